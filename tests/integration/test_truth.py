"""`audit --truth`, against Fairlearn, scikit-learn and statsmodels."""

import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from fairlearn.metrics import MetricFrame, false_negative_rate, false_positive_rate
from scipy.special import expit
from sklearn.calibration import calibration_curve
from sklearn.metrics import roc_auc_score
from statsmodels.stats.proportion import proportion_confint

from latentpre_db import InputError, audit, audit_frame
from tests.support.sampling import sample_small_tables
from tests.support.tables import generator

FIGURES = ["false_positive_rate", "false_negative_rate", "auc", "calibration"]
AUDIT = ("audit", "--table", "t", "--sensitive", "sex")


def scored(rows=3000):
    random = generator(91)
    women, risk = random.random(rows) < 0.4, random.normal(size=rows)
    frame = pd.DataFrame({"id": range(rows), "sex": np.where(women, "f", "m"), "age": random.choice(["a", "b"], rows)})
    frame["bad"] = random.random(rows) < expit(1.5 * risk - 0.5)
    frame["p"] = expit(1.5 * risk - 0.5 + women * random.normal(0.6, 1, rows))
    return frame.assign(flag=frame.p >= 0.5, w=random.lognormal(0.7 * (women & frame.bad), 0.6))


@pytest.fixture
def frame(db):
    db.put("t", made := scored())
    return made


def by_hand(frame, columns, decided, score, weight=None):
    def figure(metric, predicted):
        given = {"sample_params": {"sample_weight": frame[weight]}} if weight else {}
        groups = frame[columns]
        return MetricFrame(
            metrics=metric, y_true=frame.bad, y_pred=predicted, sensitive_features=groups, **given
        ).by_group

    def excess(real, predicted, sample_weight=None):
        return np.average(predicted * 1.0 - real, weights=sample_weight)

    found = [figure(false_positive_rate, decided), figure(false_negative_rate, decided)]
    return pd.concat([*found, figure(roc_auc_score, score), figure(excess, score)], axis=1).to_numpy()


def figures(groups, columns):
    own = groups[groups["columns"].map(columns.__eq__)]
    return own.sort_values("values")[FIGURES].to_numpy(float)


def test_a_scores_figures_are_fairlearns_on_both_engines_and_change_no_others(db, frame):
    given = {"score": "p", "sensitive": ["sex", "age"], "admissible": "w"}
    found, in_sql = (audit(db.dsn, "t", truth="bad", threshold=0.3, engine=e, **given) for e in ("memory", "sql"))
    assert found.entries == in_sql.entries
    for columns in (["sex"], ["age"], ["sex", "age"]):
        ours, theirs = figures(found.groups, columns), by_hand(frame, columns, frame.p >= 0.3, frame.p)
        assert ours[:, [0, 1, 3]] == pytest.approx(theirs[:, [0, 1, 3]], abs=1e-12)
        assert ours[:, 2] == pytest.approx(theirs[:, 2], abs=1e-4)
    good = frame[(frame.sex == "m") & ~frame.bad]
    wilson = proportion_confint((good.p >= 0.3).sum(), len(good), method="wilson")
    assert tuple(found.groups.loc[0, ["false_positive_rate_low", "false_positive_rate_high"]]) == pytest.approx(wilson)
    plain = audit(db.dsn, "t", **given).groups
    assert found.groups[plain.columns].equals(plain)


def test_the_bands_are_scikit_learns_calibration_curve(db, frame):
    men = frame[frame.sex == "m"]
    (group,) = db.json(*AUDIT, "--score", "p", "--truth", "bad", "--only", "sex=m")["groups"]
    curve = calibration_curve(men.bad, men.p, n_bins=10, strategy="quantile")
    bands = pd.DataFrame(group["calibration_bands"])
    assert pytest.approx(np.array(curve), abs=0.01) == bands[["rate", "score"]].to_numpy().T
    assert bands.rows.sum() == len(men)


@pytest.mark.parametrize("weight", [None, "w"])
def test_decisions_count_by_their_weights_whichever_is_favourable(db, frame, weight):
    found = audit(db.dsn, "t", label="flag", positive="false", sensitive="sex", truth="bad", weight=weight)
    assert figures(found.groups, ["sex"]) == pytest.approx(by_hand(frame, ["sex"], frame.flag, frame.flag, weight))


def test_a_large_table_is_counted_whole(db, frame, monkeypatch):
    given = {"score": "p", "sensitive": "sex", "truth": "bad"}
    whole = audit(db.dsn, "t", **given)
    sample_small_tables(monkeypatch, 500)
    large = audit(db.dsn, "t", **given)
    assert large.sampled_rows and [e.errors for e in large.entries] == [e.errors for e in whole.entries]


def test_points_are_cut_above_their_median_and_calibrated_against_all_rows(db, frame):
    db.run("CREATE VIEW v AS SELECT sex, 10 - floor(10 * p)::int AS points, bad::int FROM t")
    frame["points"], given = 10 - np.floor(10 * frame.p), {"score": "points", "sensitive": "sex"}
    with pytest.raises(InputError) as reversed_truth:
        audit(db.dsn, "v", truth="bad", **given)
    assert reversed_truth.value.code == "ambiguous_outcome"
    assert audit(db.dsn, "v", truth="bad=1", **given).groups.auc.max() < 0.5
    found = audit(db.dsn, "v", truth="bad=0", **given)
    assert (found.truth.threshold, found.truth.chances, found.notices) == (frame.points.median() + 1, False, [])
    frame["bad"] = ~frame.bad
    expected = by_hand(frame, ["sex"], frame.points > frame.points.median(), frame.points)
    expected[:, 3] = (frame.groupby("points").bad.transform("mean") - frame.bad).groupby(frame.sex).mean()
    assert figures(found.groups, ["sex"]) == pytest.approx(expected)


def test_a_score_that_equals_the_threshold_meets_it_in_every_type(db, frame):
    expected = by_hand(frame, ["sex"], frame.p.round(1) >= 0.7, frame.p.round(1))
    for kind in ("real", "numeric"):
        db.run(f"CREATE VIEW as_{kind} AS SELECT sex, bad, round(p::numeric, 1)::{kind} AS p FROM t")
        found = audit(db.dsn, f"as_{kind}", score="p", sensitive="sex", truth="bad", threshold=0.7)
        assert figures(found.groups, ["sex"]) == pytest.approx(expected, abs=1e-6)


def test_each_period_has_the_wholes_threshold_and_rows_without_a_truth_are_left_out(db, frame):
    db.run("UPDATE t SET p = 100 * p + 20 * (age = 'b')::int; UPDATE t SET age = 'c' WHERE id < 99")
    db.run("UPDATE t SET bad = NULL WHERE age = 'c' OR id % 10 = 0")
    found, known = audit(db.dsn, "t", score="p", sensitive="sex", truth="bad", by="age"), db.frame("TABLE t").dropna()
    assert "truth_missing" in [notice.code for notice in found.notices]
    for period in found.periods[:2]:
        own = known[known.age == period.value].astype({"bad": bool})
        expected = by_hand(own, ["sex"], own.p >= found.truth.threshold, own.p)
        assert figures(period.groups, ["sex"])[:, :3] == pytest.approx(expected[:, :3], abs=1e-4)
    assert found.periods[2].groups[FIGURES].isna().all(axis=None)


def test_outcomes_of_the_granted_alone_give_no_error_rates(db, frame):
    db.run("UPDATE t SET bad = NULL WHERE flag")
    for flags, left in ((("--label", "flag"), []), (("--score", "p"), ["auc", "calibration"])):
        for group in db.json(*AUDIT, *flags, "--truth", "bad")["groups"]:
            assert [name for name in FIGURES if group[name] is not None] == left


def test_what_cannot_be_read_is_refused_and_words_are_paired_when_they_can_be(db, frame):
    db.run("ALTER TABLE t ADD said text, ADD ended text, ADD same text, ADD day date, ADD three int, ADD one int")
    db.run(
        """UPDATE t SET said = CASE WHEN flag THEN 'deny' ELSE 'grant' END, three = id % 3, one = 1,
        ended = CASE WHEN bad THEN 'lost' ELSE 'repaid' END, same = CASE WHEN bad THEN 'deny' ELSE 'grant' END"""
    )
    for flags, code in {
        "--score p --truth w": "unusable_truth",
        "--score p --truth one": "unusable_truth",
        "--score p --truth ended": "ambiguous_outcome",
        "--label said --truth bad": "ambiguous_outcome",
        "--score p --truth ended=won": "no_such_value",
        "--score p --truth bda": "no_such_column",
        "--score p --truth day": "wrong_type",
        "--label three --truth bad": "unusable_label",
        "--label bad --truth bad": "bad_argument",
        "--score p --threshold 0.5": "bad_argument",
        "--label flag --truth bad --threshold 0.5": "bad_argument",
        "--score p --truth bad --threshold nan": "bad_argument",
    }.items():
        assert db.failure(*AUDIT, *flags.split()) == code, flags
    expected = by_hand(frame, ["sex"], frame.flag, frame.flag)
    for flags in ("flag --truth ended=lost", "said --truth same=deny", "said --positive deny --truth bad"):
        found = pd.DataFrame(db.json(*AUDIT, "--label", *flags.split())["groups"])
        assert figures(found, ["sex"]) == pytest.approx(expected)


def test_a_frame_the_terminal_the_page_and_a_notebook_have_the_same_figures(db, frame, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame.loc[:4, "sex"] = "x"
    db.run("UPDATE t SET sex = 'x' WHERE id < 5")
    given = {"score": "p", "sensitive": "sex", "truth": "bad=true", "threshold": np.float64(0.4)}
    found = audit_frame(frame, connection=db.dsn, **given)
    assert found.groups.loc[2, ["truth_rate", *FIGURES]].isna().all()
    shown = db.cli(*AUDIT, "--score", "p", "--truth", "bad", "--threshold", 0.4, "--report", "page.html").stdout
    page, women = (tmp_path / "page.html").read_text(), found.groups.iloc[1]
    for text in (shown, page, found._repr_html_()):
        assert f"{100 * women.false_positive_rate:.1f} (" in text and f"{women.auc:.3f} (" in text
    assert 'aria-label="Error rates' in page and 'aria-label="The real rate at each score' in page
    policy, line = map(html.unescape, re.findall(r"<pre>(.*?)</pre>", page, re.DOTALL))
    (tmp_path / "policy.toml").write_text(policy)
    assert db.json(*shlex.split(line)[1:])["groups"] == found.to_dict()["groups"]
