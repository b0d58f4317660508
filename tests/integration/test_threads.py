"""Linear algebra takes one thread during a run, and a large source is audited while its model is fitted."""

import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from latentpre_db import InputError, progress, repair
from latentpre_db.commands.steps import fitting, source_audit
from latentpre_db.method.scoring.regression import Regression
from tests.support.tables import ROLES


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.fixture
def large(loans, monkeypatch):
    monkeypatch.setattr(source_audit, "LARGE_TABLE", 0)
    return loans


@pytest.mark.parametrize(
    ("table", "engine", "threads"), [("loans", "auto", 1), ("large", "auto", 2), ("large", "sql", 1)]
)
def test_every_regression_has_one_thread_and_the_caller_gets_its_number_back(
    request, monkeypatch, table, engine, threads
):
    seen, fit = set(), Regression.fit

    def watched(regression):
        seen.add((threading.get_ident(), *blas_threads()))
        fit(regression)

    monkeypatch.setattr(Regression, "fit", watched)
    with threadpool_limits(2, "blas"):
        repair(request.getfixturevalue(table).dsn, "loans", engine=engine, max_iterations=2, **ROLES)
        assert blas_threads() == {2}
    assert [limit for _, limit in seen] == [1] * threads


def test_an_audit_beside_the_fit_gives_the_same_result(large, monkeypatch):
    beside = repair(large.dsn, "loans", output="beside", **ROLES)
    monkeypatch.undo()
    in_turn = repair(large.dsn, "loans", output="in_turn", **ROLES)
    assert (beside.before.entries, beside.after.entries) == (in_turn.before.entries, in_turn.after.entries)
    assert large.content("beside") == large.content("in_turn")


def test_an_error_of_the_audit_stops_the_run(large, monkeypatch):
    def refuse(*_, **__):
        raise InputError("from the audit")

    monkeypatch.setattr(source_audit, "measure", refuse)
    with pytest.raises(InputError, match="from the audit"):
        repair(large.dsn, "loans", **ROLES)
    assert large.value("SELECT to_regclass('loans_repaired')") is None


def test_ctrl_c_in_the_fit_does_not_wait_for_the_whole_audit(large, monkeypatch):
    measure, steps = source_audit.measure, []

    def held_back(*arguments, **options):
        steps.append(progress.abandoned.get().wait(60))
        steps.append(measure(*arguments, **options))

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(source_audit, "measure", held_back)
    monkeypatch.setattr(fitting, "fit_latent", interrupt)
    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        repair(large.dsn, "loans", **ROLES)
    assert (steps, threading.active_count()) == ([True], before)
