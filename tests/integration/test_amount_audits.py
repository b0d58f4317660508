"""The audit of a continuous label, and --max-gap for it and for a score."""

import numpy as np
import pytest

from latentpre_db import audit
from tests.support.pay import PAY, PAY_FLAGS, ols_gap, payroll
from tests.support.tables import generator

AUDIT = ("audit", "--table", "t", *PAY_FLAGS)
OF_SCORES = ("audit", "--table", "t", "--score", "pay", "--sensitive", "sex", "--admissible", "level")


@pytest.mark.parametrize("engine", ["memory", "sql"])
def test_the_gap_is_that_of_a_regression_and_the_percentage_is_the_planted_one(db, engine):
    db.put("t", frame := payroll())
    result = db.json(*AUDIT, "--engine", engine)
    male, female = result["groups"]
    gap, error = ols_gap(frame)
    assert female["gap"] == pytest.approx(gap, abs=error)
    assert (female["gap_high"] - female["gap"]) / 1.96 == pytest.approx(error, rel=0.2)
    assert [female["gap_percent"], *(part["gap_percent"] for part in female["parts"][:5])] == pytest.approx(
        [100 * np.expm1(-0.12)] * 6, abs=2
    )
    assert male["mean"] == pytest.approx(frame.pay[frame.sex == "m"].mean())
    assert (female["verdict"], female["odds_ratio"], female["rate"], result["notices"]) == ("beyond", None, None, [])


def test_the_bound_is_in_units_or_in_percent_and_a_fair_table_meets_it(db, tmp_path):
    db.put("t", payroll())
    for bound, status in (("5%", 3), ("15%", 0), (3000, 3), (15_000, 0)):
        db.cli(*AUDIT, "--max-gap", bound, "--report", tmp_path / "page.html", status=status)
    assert "Gaps across the range" in (tmp_path / "page.html").read_text()
    db.put("fair", payroll(gap=0))
    fair = audit(db.dsn, "fair", max_gap="3%", strict=True, **PAY)
    assert (fair.verdict, fair.entries[1].verdict) == ("pass", "within")
    assert "Gap" in fair._repr_html_()


@pytest.mark.parametrize(("shape", "part"), [("at the top", "fifth"), ("cancelling", "team is")])
def test_a_gap_that_the_mean_hides_misses_the_bound(db, shape, part):
    db.put("t", payroll(shape))
    female = (result := db.json(*AUDIT, "--max-gap", "8%", status=3))["groups"][1]
    assert abs(female["gap_percent"]) < 8
    assert any(part in own["where"] and own["gap_percent"] < -8 and own["verdict"] for own in female["parts"])
    assert "sex = f" in result["error"]


def test_one_outlier_does_not_hide_a_gap(db):
    db.put("t", payroll())
    db.run("UPDATE t SET pay = 1e9 WHERE id = (SELECT min(id) FROM t WHERE sex = 'f')")
    assert db.failure(*AUDIT, "--max-gap", "5%", status=3) == "bound_missed"


@pytest.mark.parametrize("bound", [("--max-gap", 0.1), ("--max-gap", "20%"), ("--max-odds-ratio", 1.25)])
def test_either_bound_on_a_score_sees_a_cap_above_the_median(db, bound):
    frame = payroll().assign(pay=generator(72).random(3000))
    db.put("t", frame)
    db.cli(*OF_SCORES, *bound)
    db.run("UPDATE t SET pay = least(pay, 0.6) WHERE sex = 'f'")
    female = db.json(*OF_SCORES, *bound, status=3)["groups"][1]
    assert female["low"] < 1 < female["high"]
    assert (female["verdict"], female["parts"][4]["gap"]) == ("beyond", pytest.approx(-0.3, abs=0.02))


def test_a_period_with_a_gap_fails_and_one_with_few_values_is_still_of_amounts(db):
    db.put("t", payroll(gap=0).assign(year=np.arange(3000) % 3))
    db.run("UPDATE t SET pay = round(pay / 5000) * 5000 WHERE year = 0")
    db.run("UPDATE t SET pay = 0.88 * pay WHERE year = 2 AND sex = 'f'")
    command = (*AUDIT, "--by", "year", "--max-gap", "7%")
    assert [period["verdict"] for period in db.json(*command, status=3)["periods"]] == ["pass", "pass", "fail"]
    assert "in %" in db.cli(*command, status=3).stdout


def test_a_handful_has_no_mean_and_an_allowed_copy_of_the_label_fails_the_bound(db):
    frame = payroll(rows=1000)
    db.put("t", frame.assign(monthly=frame.pay / 12, sex=frame.sex.where(frame.id > 2, "x")))
    result = db.json(*AUDIT, "--additional", "monthly", "--max-gap", "50%", status=3)
    assert (result["groups"][2]["mean"], result["notices"][0]["code"]) == (None, "records_decision")


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        ("pay", ("--max-gap", "0%"), "give an amount above 0"),
        ("pay", ("--max-gap", "much"), "give an amount above 0"),
        ("pay", ("--max-odds-ratio", 1.25), "is an amount; give --max-gap"),
        ("pay", ("--min-impact-ratio", 0.8), "is an amount; give --max-gap"),
        ("pay", ("--positive", "above"), "no favourable class"),
        ("pay", ("--truth", "team"), "give it as --score"),
        ("pay", ("--categorical", "pay"), "the limit is 50 classes"),
        ("pay - 60000", ("--max-gap", "5%"), "give --max-gap in its units"),
        ("(pay > 60000)::int", ("--max-gap", "5%"), "has 2 classes"),
        ("CASE WHEN id = 1 THEN 'Infinity' ELSE pay END", (), "has an infinite value"),
        ("CASE WHEN id = 1 THEN 1e15 ELSE pay END", (), "outliers"),
    ],
)
def test_what_does_not_suit_an_amount_gets_one_clear_message(db, change, flags, message):
    db.put("t", payroll(rows=200))
    db.run(f"UPDATE t SET pay = {change}")
    refusal = db.refused(*AUDIT, *flags)
    assert message in refusal
    assert refusal.count("\n") == 1
