"""Linear algebra takes one thread during a run, and the caller gets its own number back."""

from threadpoolctl import threadpool_info, threadpool_limits

from latentpre_db import repair
from latentpre_db.method.scoring.regression import Regression
from tests.support.tables import ROLES


def threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_every_regression_of_a_repair_runs_on_one_thread(loans, monkeypatch):
    seen, fit = set(), Regression.fit

    def watched(regression):
        seen.update(threads())
        fit(regression)

    monkeypatch.setattr(Regression, "fit", watched)
    with threadpool_limits(2, "blas"):
        repair(loans.dsn, "loans", **ROLES)
        assert threads() == {2}
    assert seen == {1}
