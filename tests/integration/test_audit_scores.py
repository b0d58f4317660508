"""`audit --score`, against statsmodels and NumPy."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

from latentpre_db import audit
from tests.support.tables import FLAGS, generator, loans_frame

COMMAND = ("audit", "--table", "t", "--sensitive", "sex", "--admissible", "grade", "--score", "score")


@pytest.fixture
def scored(db):
    frame, random = loans_frame(), generator(58)
    female = frame.sex == "f"
    frame["grade"] = np.maximum(frame.grade - female * random.integers(0, 2, len(frame)), 0)
    frame["score"] = 600 + 30 * frame.grade - 12 * female + random.normal(0, 20 + 15 * female)
    db.put("t", frame)
    return frame


@pytest.mark.parametrize("engine", ["memory", "sql"])
def test_the_gap_the_standardised_difference_and_the_share_above_the_median(db, scored, engine):
    db.run("INSERT INTO t (id, sex, grade, score) VALUES (0, 'f', 1, 'NaN'), (-1, 'f', 1, NULL)")
    result = db.json(*COMMAND, "--engine", engine)
    male, female = result["groups"]
    fit = smf.ols("score ~ I(1 * (sex == 'f')) + C(grade)", scored).fit(cov_type="HC1")
    assert female["gap"] == pytest.approx(fit.params.iloc[-1], rel=1e-5)
    assert [female["gap_low"], female["gap_high"]] == pytest.approx(list(fit.conf_int().iloc[-1]), rel=1e-5)
    by_sex = scored.groupby("sex").score
    pooled = np.sqrt(np.average(by_sex.var(), weights=by_sex.size() - 1))
    assert female["smd"] == pytest.approx((by_sex.mean().f - by_sex.mean().m) / pooled, rel=1e-5)
    assert (male["mean"], male["gap"], male["smd"]) == (pytest.approx(by_sex.mean().m), None, None)
    above = (scored.score > scored.score.median()).groupby(scored.sex).mean()
    assert (female["rate"], female["impact_ratio"]) == pytest.approx((above.f, above.f / above.m))
    assert (result["rows"], result["outcome"], female["verdict"]) == (len(scored), "above", "beyond")
    assert result["median"] == scored.score.quantile(0.5, "lower")
    assert db.relations() == {"public.t"}


def test_the_bounds_hold_for_scores_and_a_low_score_can_be_the_favourable_one(db, scored):
    text = db.cli(*COMMAND, "--max-odds-ratio", 1.25, status=3).stdout
    assert "gap among comparable rows" in text
    assert "a score above the median" in text
    failed = db.cli(*COMMAND, "--min-impact-ratio", 0.8, "--positive", "below", status=3)
    assert "sex = m has an impact ratio of 0." in failed.stderr


def test_a_score_that_follows_from_the_allowed_columns_passes(db, scored):
    db.run("UPDATE t SET score = 0.2 * grade")
    result = db.json(*COMMAND, "--max-odds-ratio", 1.25, "--strict")
    assert (result["groups"][1]["gap"], result["warnings"]) == (pytest.approx(0, abs=1e-9), [])


def test_a_gap_that_the_median_does_not_show_is_in_the_summary(db, scored):
    db.run("UPDATE t SET score = id % 100, grade = 1; UPDATE t SET score = least(score, 60) WHERE sex = 'f'")
    printed = " ".join(db.cli(*COMMAND).stdout.split())
    assert "--max-gap bounds this: sex = f has a gap in the score of -" in printed


def test_a_stored_policy_serves_and_the_score_loses_the_role_that_it_has_there(db, scored):
    db.cli("policy", "set", "--table", "t", *FLAGS, "--positive", "true")
    result = audit(db.dsn, "t", score="Income")
    assert (result.policy.label, result.policy.fair_columns, result.outcome) == ("income", ("grade",), "above")
    assert result.entries[1].scores.gap == pytest.approx(-2700, abs=700)


@pytest.mark.parametrize("kind", ["int", "numeric(6, 1)", "real", "money"])
def test_ties_at_the_median_are_not_above_it(db, scored, kind):
    db.run(f"ALTER TABLE t ALTER score TYPE {kind} USING round(score / 40)::numeric")
    rounded = (scored.score / 40).round()
    above = (rounded > rounded.median()).groupby(scored.sex).mean()
    assert [group["rate"] for group in db.json(*COMMAND)["groups"]] == pytest.approx([above.m, above.f])


def test_if_most_rows_have_the_highest_score_those_count_as_above(db, scored):
    db.run("UPDATE t SET score = least(score, 620)")
    result = db.json(*COMMAND)
    assert result["groups"][1]["rate"] == pytest.approx((scored.score[scored.sex == "f"] >= 620).mean())
    assert "over half of the rows have the highest score" in result["warnings"][-1]


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        ("score", ("--score", "area"), 'the score "area" has the type text, which is not numeric'),
        ("score", ("--score", "approved"), "or audit decisions with --label"),
        ("score", ("--score", "scor"), 'has no column "scor"; did you mean "score"?'),
        ("score", ("--positive", "true"), "with --score, give above or below"),
        ("1", (), "is the same in every row"),
        ("CASE WHEN id = 1 THEN 'Infinity' ELSE score END", (), "has an infinite value"),
        ("CASE WHEN id = 1 THEN 1e12 ELSE score END, sex = CASE WHEN id > 1 THEN sex END", (), "outliers are NULL"),
        ("NULL", (), '0 of them with a value in "score"'),
    ],
)
def test_a_score_that_cannot_be_audited_gets_one_clear_message(db, scored, change, flags, message):
    db.run(f"UPDATE t SET score = {change}")
    refusal = db.refused(*COMMAND, *flags)
    assert message in refusal
    assert refusal.count("\n") == 1
