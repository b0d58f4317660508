"""Linear algebra takes one thread during a run, and on a large table a second thread works beside the first."""

import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from latentpre_db import AuditError, InputError, limits, progress, repair
from latentpre_db.commands.steps import auditing, fitting, threads
from latentpre_db.method.scoring.regression import Regression
from latentpre_db.postgres.database import Database
from tests.support.sampling import sample_small_tables
from tests.support.tables import ROLES


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.fixture
def large(loans, monkeypatch):
    monkeypatch.setattr(threads, "LARGE_TABLE", 0)
    return loans


@pytest.mark.parametrize(
    ("table", "engine", "number"), [("loans", "auto", 1), ("large", "auto", 2), ("large", "sql", 1)]
)
def test_every_regression_has_one_thread_and_the_caller_gets_its_number_back(
    request, monkeypatch, table, engine, number
):
    seen, fit = set(), Regression.fit

    def watched(regression):
        seen.add((threading.current_thread() is threading.main_thread(), *blas_threads()))
        fit(regression)

    monkeypatch.setattr(Regression, "fit", watched)
    with threadpool_limits(2, "blas"):
        repair(request.getfixturevalue(table).dsn, "loans", engine=engine, max_iterations=2, **ROLES)
        assert blas_threads() == {2}
    assert [limit for _, limit in seen] == [1] * number


@pytest.mark.parametrize(("sampled", "method"), [(False, "latent"), (True, "latent"), (True, "reweigh")])
def test_a_second_thread_changes_no_result_and_never_uses_the_connection(large, monkeypatch, sampled, method):
    users, execute = set(), Database.execute

    def watched(*arguments, **options):
        users.add(threading.current_thread())
        return execute(*arguments, **options)

    def run(output):
        result = repair(large.dsn, "loans", output=output, method=method, max_iterations=5, **ROLES)
        key = large.value(f"SELECT conname FROM pg_constraint WHERE conrelid = '{output}'::regclass AND contype = 'p'")
        assert (key, bool(result.sampled_rows)) == (f"{output}_pkey", sampled)
        return result.before.entries, result.after.entries, result.model_gaps, result.changed, large.content(output)

    monkeypatch.setattr(Database, "execute", watched)
    if sampled:
        sample_small_tables(monkeypatch)
    beside = run("beside")
    monkeypatch.setattr(threads, "LARGE_TABLE", 10**9)
    assert beside == run("in_turn")
    assert users == {threading.current_thread()}


@pytest.mark.parametrize("output", ["taken", "é" * 31])
def test_a_new_output_gets_its_key_even_if_the_usual_name_will_not_do(large, output):
    large.run("CREATE TABLE taken_pkey ()")
    repair(large.dsn, "loans", output=output, max_iterations=2, **ROLES)
    assert large.value(f"SELECT latentpre.primary_key('\"{output}\"')") == ["id"]


def test_a_key_that_was_built_beside_a_failed_audit_is_not_left_behind(large):
    with pytest.raises(AuditError):
        repair(large.dsn, "loans", max_iterations=2, min_impact_ratio=1, **ROLES)
    assert large.value("SELECT count(*) FROM pg_class WHERE relname ~ 'loans_repaired|latentpre_work'") == 0


def test_an_error_of_the_audit_stops_the_run(large, monkeypatch):
    def refuse(*_, **__):
        raise InputError("bad_argument", "from the audit")

    monkeypatch.setattr(auditing, "plan_audit", refuse)
    with pytest.raises(InputError, match="from the audit"):
        repair(large.dsn, "loans", **ROLES)
    assert large.value("SELECT to_regclass('loans_repaired')") is None


def test_ctrl_c_in_the_fit_does_not_wait_for_the_whole_audit(large, monkeypatch):
    plan, steps = auditing.plan_audit, []

    def held_back(*arguments, **options):
        steps.append(progress.abandoned.get().wait(60))
        steps.append(plan(*arguments, **options))

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(auditing, "plan_audit", held_back)
    monkeypatch.setattr(fitting, "fit_latent", interrupt)
    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        repair(large.dsn, "loans", **ROLES)
    assert (steps, threading.active_count()) == ([True], before)


def test_an_error_of_a_fit_beside_the_audit_stops_the_run(large, monkeypatch):
    sample_small_tables(monkeypatch)
    monkeypatch.setattr(limits, "MAX_PARAMETERS", 10)
    with pytest.raises(InputError, match="parameters, and the limit is 10"):
        repair(large.dsn, "loans", **ROLES)
    assert large.value("SELECT to_regclass('loans_repaired')") is None
