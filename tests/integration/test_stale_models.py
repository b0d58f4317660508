"""A saved model that no longer repairs stops the night, in `apply` and in SQL alone."""

import numpy as np
import pandas as pd
import psycopg
import pytest
import statsmodels.api as sm
from scipy.special import expit

from latentpre_db import apply, repair
from tests.support.tables import generator

ROLES = {"label": "ok", "sensitive": "sex", "admissible": ["grade", "income"], "reference": "sex=m"}
APPLY, REFRESH = ("apply", "--table", "t"), "CALL latentpre.refresh('t_repaired')"


def decisions(first, rows, bias, shift=0.0):
    """Women earn less, so the groups' plain rates differ even without a bias."""
    random = generator(92, first)
    female, grade = random.random(rows) < 0.45, random.integers(0, 4, rows)
    income = random.normal(-0.7 * female).round(2)
    ok = random.random(rows) < expit(0.4 * (grade - 1.5) + income + bias * female + 0.5 + shift)
    sex = np.where(female, "f", "m")
    return pd.DataFrame({"id": first + np.arange(rows), "sex": sex, "grade": grade, "income": income, "ok": ok})


def arrive(db, rows, bias, **more):
    db.put("batch", decisions(db.value("SELECT max(id) + 1 FROM t"), rows, bias, **more))
    db.run("INSERT INTO t TABLE batch; DROP TABLE batch")


def fitted(db, rows=6000, **options):
    db.put("t", decisions(0, rows, -0.6))
    repair(db.dsn, "t", **{**ROLES, "method": "relabel", **options})


def figures(db, stage):
    query = "SELECT odds_ratio::float8, low::float8, high::float8 FROM latentpre.run_groups WHERE NOT reference"
    return db.rows(f"{query} AND stage = %s ORDER BY run DESC", [stage])[0]


@pytest.mark.parametrize("method", ["relabel", "reweigh"])
def test_biased_new_rows_stop_the_night_although_the_whole_looks_fair(db, method):
    fitted(db, 30_000, method=method)
    good = db.checksum("t_repaired")
    arrive(db, 3000, -1.6)
    assert db.failure(*APPLY, status=3) == "stale_model"
    assert 0.8 < figures(db, "after")[0] < 1.25
    by_apply = figures(db, "new")
    assert db.refresh_failure("t_repaired") == "stale_model"
    assert figures(db, "new") == pytest.approx(by_apply)
    assert db.checksum("t_repaired") == good

    db.run("CALL latentpre.refresh('t_repaired', no_bound => true)")
    new = db.frame("SELECT * FROM t_repaired WHERE id >= 30000")
    columns = sm.add_constant(new[["grade", "income"]].assign(f=new.sex == "f").astype(float))
    fit = sm.GLM(new.ok, columns, sm.families.Binomial(), var_weights=new.get("weight")).fit(cov_type="HC0")
    assert np.log(by_apply) == pytest.approx([fit.params.f, *fit.conf_int().loc["f"]], abs=0.1)


def test_a_bias_that_no_single_night_shows_adds_up(db):
    fitted(db)
    arrive(db, 4000, -0.6, shift=-1)
    db.run(REFRESH)
    with pytest.raises(psycopg.errors.CheckViolation, match="runs brought"):
        for _ in range(15):
            arrive(db, 80, -2.2)
            db.run(REFRESH)
    db.run("DELETE FROM t WHERE id >= 10000")
    db.cli("repair", "--table", "t", "--label", "ok", "--sensitive", "sex", "--admissible", "grade,income")
    assert db.value("SELECT nights FROM latentpre.my_outputs") == []


def test_a_model_that_would_put_the_opposite_bias_in_stops_even_without_a_key(db):
    db.put("t", decisions(0, 6000, -1.2).drop(columns="id"), key=None)
    repair(db.dsn, "t", method="relabel", **ROLES)
    db.put("fair", decisions(1, 6000, 0).drop(columns="id"), key=None)
    db.run("TRUNCATE t; INSERT INTO t TABLE fair")
    assert (db.failure(*APPLY, status=3), db.refresh_failure("t_repaired")) == ("bound_missed", "stale_model")
    assert figures(db, "after")[1] > 1.25


def test_a_refresh_keeps_to_the_outputs_own_bounds(db):
    fitted(db, max_odds_ratio=4, min_impact_ratio=0.6, positive=True)
    arrive(db, 2000, -1.4)
    db.run(REFRESH)
    assert db.rows("SELECT verdict, max_odds_ratio FROM latentpre.runs WHERE command = 'refresh'") == [("pass", 4)]
    db.run("UPDATE t SET income = income - 2 * (sex = 'f')::int, ok = ok AND (sex = 'm' OR id % 3 = 0)")
    with pytest.raises(psycopg.errors.CheckViolation, match="impact ratio"):
        db.run(REFRESH)


def test_the_default_method_repairs_a_new_bias_and_every_run_records_its_drift(db):
    fitted(db, method="latent")
    arrive(db, 4000, -2)
    result = apply(db.dsn, "t")
    db.run(REFRESH)
    assert 0.8 < figures(db, "new")[0] < 1.25
    assert db.rows("SELECT drift FROM latentpre.runs WHERE id > 1") == [(result.distances,)] * 2
    assert 0 < result.distances["grade"] < 0.02 < result.distances["ok"]
    stages = "SELECT array_agg(DISTINCT stage) FROM latentpre.run_groups GROUP BY run ORDER BY run"
    assert db.rows(stages) == [(["after", "before"],), (["after", "before", "new"],), (["after"],)]
    assert db.other_role("USAGE ON SCHEMA latentpre").rows("TABLE latentpre.run_groups") == []


def test_a_view_that_nothing_can_check_has_to_be_asked_for(db):
    fitted(db, 600)
    view = (*APPLY, "--model", "t_repaired", "--output", "v", "--as", "view")
    assert db.failure(*view) == "unchecked_view"
    db.cli(*view, "--no-bound")
    db.cli(*APPLY, "--output", "v")
    db.run("CALL latentpre.refresh('v')")
    assert db.content("v") == db.content("t_repaired")
