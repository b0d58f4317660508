"""A continuous label in repair, apply, refresh, views, frames and evaluate."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

from latentpre_db import AuditError, InputError, apply, evaluate, repair, repair_frame
from latentpre_db.sklearn import FairSampler
from tests.support.pay import PAY, PAY_FLAGS, gap_given, ols_gap, payroll, trees
from tests.support.sampling import sample_small_tables

METHODS = ["latent", "relabel"]


def repaired(db, table="t_repaired"):
    return db.frame(f"SELECT id, sex, level, team, tenure, prior, leave, pay::numeric::float8 FROM {table} ORDER BY id")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("shape", "kind", "scale"),
    [
        ("salary", "numeric", np.log),
        ("skewed", "float8", np.log),
        ("at the top", "money", np.asarray),
        ("bonus", "int", np.asarray),
        ("signed", "numeric(7, 1)", np.asarray),
    ],
)
def test_the_gap_goes_and_the_type_the_scale_and_the_range_stay(db, shape, kind, scale, method):
    db.put("t", payroll(shape, 4000, gap=-0.2))
    db.run(f"ALTER TABLE t ALTER pay TYPE {kind} USING pay::numeric")
    repair(db.dsn, "t", method=method, **PAY)
    old, new = repaired(db, "t"), repaired(db)
    assert abs(ols_gap(new, scale)[0]) < 0.1 * abs(ols_gap(old, scale)[0])
    assert db.columns("t_repaired") == db.columns("t")
    assert old.pay.min() <= new.pay.min() < new.pay.max() <= old.pay.max()
    assert new.pay.equals(new.pay.round(2))
    assert (new.pay == 0).mean() == pytest.approx((old.pay == 0).mean(), abs=0.03)
    assert new.drop(columns="pay").equals(old.drop(columns="pay"))


def test_relabel_closes_gaps_that_cancel(db):
    db.put("t", payroll("cancelling"))
    repair(db.dsn, "t", method="relabel", **PAY)
    assert all(abs(ols_gap(rows, np.log)[0]) < 0.025 for _, rows in repaired(db).groupby("team"))


def test_after_relabel_trees_without_sex_keep_little_of_their_gap_and_most_of_what_the_proxy_tells(db):
    train, test, allowed = payroll(rows=6000), payroll(rows=6000, stream=1), PAY["admissible"]
    db.put("t", train)
    repair(db.dsn, "t", method="relabel", **PAY)
    (before, original), (after, kept) = (
        trees(rows, test, "pay", [*allowed, *PAY["inadmissible"]]) for rows in (train, repaired(db))
    )
    gaps = [gap_given(test.round({"tenure": 0}), allowed, test.sex == "f", predicted) for predicted in (before, after)]
    assert abs(gaps[1]) <= abs(gaps[0]) / 4
    dropped = trees(train, test, "pay", allowed)[1]
    assert kept >= (original + dropped) / 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sampled", [False, True])
def test_engines_views_apply_and_refresh_give_the_same_rows(db, monkeypatch, method, sampled):
    if sampled:
        sample_small_tables(monkeypatch, 700)
    db.put("t", payroll(rows=1500))
    db.run("UPDATE t SET pay = CASE id WHEN 1 THEN 'NaN'::float8 END WHERE id IN (1, 2)")
    assert bool(repair(db.dsn, "t", method=method, engine="memory", **PAY).sampled_rows) == sampled
    expected = db.content("t_repaired")
    assert db.rows("SELECT pay::text FROM t_repaired WHERE id IN (1, 2) ORDER BY id") == [("NaN",), (None,)]
    repair(db.dsn, "t", output="v", kind="view", no_bound=True, method=method, engine="sql", **PAY)
    assert db.content("v") == expected
    apply(db.dsn, "t", output="again", model="t_repaired")
    db.run("DELETE FROM t_repaired WHERE id < 300")
    db.run("CALL latentpre.refresh('t_repaired')")
    assert db.content("again") == db.content("t_repaired") == expected
    db.run("DELETE FROM t WHERE id > 0")
    assert apply(db.dsn, "t").rows == 1
    assert db.content("t_repaired")[0] in expected


def test_a_model_goes_on_after_a_raise_for_all_and_stops_when_the_bias_changes(db):
    def night(number, gap, factor=1.0):
        rows = payroll(rows=600, gap=gap, stream=number)
        db.put(f"night_{number}", rows.assign(id=rows.id + 10_000 * number, pay=(rows.pay * factor).round(2)))
        db.run(f"INSERT INTO t TABLE night_{number}")

    db.put("t", payroll(rows=6000))
    repair(db.dsn, "t", method="relabel", max_gap="4%", **PAY)
    night(1, -0.12, 1.1)
    db.run("CALL latentpre.refresh('t_repaired')")
    assert abs(db.value("SELECT gap_percent FROM latentpre.run_groups WHERE stage = 'new' AND NOT reference")) < 3
    night(2, 0)
    assert db.refresh_failure("t_repaired") == "stale_model"
    with pytest.raises(AuditError, match=r"has a gap of \d+ \(1\d\.\d%\) .* the bound is 4%") as caught:
        apply(db.dsn, "t")
    assert (caught.value.code, db.value("SELECT count(*) FROM t_repaired")) == ("stale_model", 6600)
    apply(db.dsn, "t", max_gap=20_000)
    night(3, 0)
    db.run("CALL latentpre.refresh('t_repaired')")
    assert db.value("SELECT max_gap FROM latentpre.runs ORDER BY id DESC LIMIT 1") == "20000.0"


def test_a_raise_of_the_whole_table_is_drift(db):
    db.put("t", payroll())
    repair(db.dsn, "t", method="relabel", **PAY)
    db.run("UPDATE t SET pay = pay * 1.3")
    assert list(apply(db.dsn, "t").drift) == ["pay"]


@pytest.mark.parametrize("method", METHODS)
def test_the_model_has_no_amount_of_one_row_and_a_copy_of_the_label_stays_out(db, method, tmp_path):
    frame = payroll(rows=1000)
    frame["pay"] = (frame.pay + 7e8).round()
    band = pd.qcut(frame.pay, 3, labels=list("ABC")).astype(str)
    db.put("t", frame.assign(monthly=frame.pay / 12, band=band, desk=frame.id % 7, senior=frame.level > 2))
    result = repair(db.dsn, "t", method=method, report=tmp_path / "page.html", **PAY)
    assert (sorted(result.left_out), result.no_role) == (["band", "monthly"], ["desk", "senior"])
    assert "Gaps by group" in (tmp_path / "page.html").read_text()
    text = db.value(f"SELECT string_agg(value, ' ') FROM {db.models()[0]}")
    remembered = {Decimal(number) for number in re.findall(r"7\d{8}(?:\.\d+)?", text)}
    assert len(remembered) > 500
    assert not remembered & set(map(Decimal, frame.pay.drop_duplicates(keep=False)))


def test_what_cannot_repair_an_amount_says_so_and_writes_nothing(db):
    db.put("t", payroll(rows=200))
    for command in (
        ("repair", "--method", "reweigh"),
        ("repair", "--preset", "paper"),
        ("evaluate", "--methods", "reweigh"),
    ):
        refusal = db.refused(*command, "--table", "t", *PAY_FLAGS)
        assert ('needs a label with classes, and "pay" is an amount' in refusal, refusal.count("\n")) == (True, 1)
    assert db.codes("repair", "--table", "t", *PAY_FLAGS, "--no-proxy-correction", "--dry-run") == ["idle_flag"]


def test_frames_and_the_sampler_give_the_tables_amounts(db):
    db.put("t", frame := payroll(rows=600).astype({"pay": "int32"}))
    repair(db.dsn, "t", method="relabel", **PAY)
    expected = db.frame("TABLE t_repaired ORDER BY id").pay.astype("int32")
    pd.testing.assert_series_equal(repair_frame(frame, connection=db.dsn, method="relabel", **PAY).frame.pay, expected)
    roles = {role: PAY[role] for role in ("admissible", "inadmissible")}
    sampler, features = FairSampler(method="relabel", connection=db.dsn, **roles), frame.iloc[:, 2:-1]
    pd.testing.assert_series_equal(sampler.fit_resample(features, frame.pay, sensitive_features=frame.sex)[1], expected)
    as_array = sampler.fit_resample(features, frame.pay.to_numpy(), sensitive_features=frame.sex)[1]
    np.testing.assert_array_equal(as_array, expected.to_numpy(), strict=True)


def test_evaluate_measures_regressors(db, tmp_path):
    db.put("t", frame := payroll(rows=2000))
    options = {"folds": 2, "without_sensitive": True, "report": tmp_path / "page.html", **PAY}
    result = evaluate(db.dsn, "t", models=["gbt", LinearRegression()], **options)
    own = result.results.query("model == 'LinearRegression'").set_index("method")
    assert list(own.index) == ["original", "dropped", "latentpre", "relabel"]
    features = pd.get_dummies(frame[["level", "team", "tenure", "prior", "leave"]])
    fitted = LinearRegression().fit(features, frame.pay)
    assert own.r2["original"] == pytest.approx(fitted.score(features, frame.pay), abs=0.01)
    assert own.gap["original"] == pytest.approx(-ols_gap(frame.assign(pay=fitted.predict(features)))[0], rel=0.15)
    assert own.gap_percent["relabel"] < own.gap_percent["original"] / 3
    assert "R²" in (tmp_path / "page.html").read_text()
    assert "R²" in result._repr_html_()
    with pytest.raises(InputError, match="give a regressor"):
        evaluate(db.dsn, "t", models=[LogisticRegression()], **PAY)
