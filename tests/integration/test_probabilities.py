"""A trait that is known only by probabilities. Each table also has the true groups, in a column without a role."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

from experiments.calibration_probabilities import Hidden, generate
from latentpre_db import AuditError, InputError, apply, audit, audit_frame, evaluate, repair, repair_frame
from tests.support.catalog import notices
from tests.support.sampling import sample_small_tables
from tests.support.tables import generator

EFFECTS = {2: [0, -0.7], 5: [0, -0.7, -0.4, 0.3, 0]}
FLAGS = ["--table", "t", "--label", "y", "--admissible", "income", "--sensitive-probabilities", "race=p0,p1"]


def table(rows, groups=2, **options):
    return generate(Hidden(rows, groups, **options), EFFECTS[groups], generator(91, rows, groups))


def by_name(result):
    return {entry.values[0]: entry for entry in result.entries if entry.columns == ("race",)}


def true_ratios(frame):
    """Return the true groups' odds ratios against the first, from a regression that is told who is in them."""
    columns = np.column_stack([pd.get_dummies(frame.truth, drop_first=True), frame.fair])
    return np.exp(LogisticRegression(C=1e9, tol=1e-8).fit(columns, frame.y).coef_[0][:-1])


@pytest.mark.parametrize("groups", [2, 5])
def test_the_audit_finds_the_true_groups_figures_and_a_repair_removes_their_bias(db, groups):
    frame, roles = table(12_000 * groups + 10_000, groups)
    # It tells the true group, so a rank in it would carry the bias into the new labels.
    frame["shop"] = np.digitize(frame.y - 2 * (frame.truth > 0) + generator(92).normal(size=len(frame)), [-1, 0, 1])
    db.put("t", frame)
    result = repair(db.dsn, "t", inadmissible=["shop"], **roles)
    found, rates = by_name(result.before), frame.groupby("truth").y.mean()
    for group, truth in enumerate(true_ratios(frame), 1):
        entry, rows = found[f"p{group}"], (frame.truth == group).sum()
        assert entry.ratio.value == pytest.approx(truth, rel=0.1)
        assert entry.rates["true"] == pytest.approx(rates[group], abs=0.025)
        assert entry.impact_ratio == pytest.approx(rates[group] / rates.max(), abs=0.05)
        assert entry.rows == pytest.approx(rows, rel=0.03)
        assert entry.to_dict()["effective_rows"] < 0.8 * rows
    assert found["p1"].verdict == "beyond"
    after = true_ratios(db.frame("SELECT truth, fair, y FROM t_repaired"))
    assert 0.88 < after.min() <= after.max() < 1.14
    assert result.no_role == ["truth", "fair", "sex"]


def test_a_scores_gap_is_that_of_a_regression_on_the_probabilities_and_less_sure_than_a_known_one(db):
    frame, roles = table(8000, 5, of_scores=True)
    found = by_name(audit_frame(frame, connection=db.dsn, **roles))
    known = audit_frame(frame, connection=db.dsn, score="y", sensitive="truth", admissible=roles["admissible"])
    slopes = LinearRegression().fit(frame[["p1", "p2", "p3", "p4", "fair"]], frame.y).coef_
    for exact in known.entries[1:]:
        group, sure = int(exact.values[0]), exact.scores
        own = found[f"p{group}"].scores
        assert own.gap == pytest.approx(slopes[group - 1], abs=0.08)
        assert own.mean == pytest.approx(sure.mean, abs=0.2)
        assert 1.1 < (own.gap_high - own.gap_low) / (sure.gap_high - sure.gap_low) < 2


def test_a_continuous_labels_gap_is_the_true_groups_and_is_gone_after_a_repair(db):
    frame, roles = table(8000, of_scores=True)
    frame["shop"] = frame.y - 4 * frame.truth + generator(97).normal(size=len(frame))
    db.put("t", frame)
    roles = {"label": roles.pop("score"), **roles, "inadmissible": ["shop"]}
    result = repair(db.dsn, "t", **roles)
    before = result.to_dict()["audit"]["before"][1]
    assert before["gap_low"] < -0.7 < before["gap_high"]
    assert before["verdict"] == "beyond"
    after = db.frame("SELECT truth, fair, y FROM t_repaired")
    assert LinearRegression().fit(after[["truth", "fair"]], after.y).coef_[0] == pytest.approx(0, abs=0.1)
    flags = ["--methods", "relabel", "--models", "gbt", "--folds", 2, "--max-rows", 1000]
    assert "not run" in db.cli("evaluate", *FLAGS, *flags).stdout


def test_certain_probabilities_give_the_known_groups_figures_beside_sex_with_weights_and_unknown_rows(db):
    frame, roles = table(4000)
    frame = frame.assign(p0=1.0 - frame.truth, p1=1.0 * frame.truth, w=1 + frame.id % 4, grade=frame.income // 1)
    frame["race"] = "p" + frame.truth.astype(str)
    frame.loc[frame.id % 10 == 0, ["p0", "p1", "race"]] = None
    given = {"connection": db.dsn, "label": "y", "admissible": ["grade"], "weight": "w", "reference": "sex=f"}
    known = audit_frame(frame, sensitive=["sex", "race"], **given)
    ours = audit_frame(frame, sensitive="sex", sensitive_probabilities=roles["sensitive_probabilities"], **given)
    assert [(e.key, e.rows, e.unknown) for e in ours.entries] == [(e.key, e.rows, e.unknown) for e in known.entries]
    for own, exact in zip(ours.entries, known.entries, strict=True):
        assert own.rates == pytest.approx(exact.rates, abs=1e-6)
        if exact.ratio:
            assert vars(own.ratio) == pytest.approx(vars(exact.ratio), rel=0.06)


def test_an_allowed_column_that_tells_the_true_group_widens_the_interval_to_the_truth(db):
    frame, roles = table(20_000)
    frame["club"] = (frame.truth == 1) ^ (generator(93).random(len(frame)) < 0.2)
    ratio = by_name(audit_frame(frame, connection=db.dsn, **roles | {"admissible": ["income", "club"]}))["p1"].ratio
    assert ratio.low < np.exp(-0.7) < ratio.value


def test_probabilities_that_tell_nothing_pass_no_bound(db):
    frame, roles = table(2000)
    with pytest.raises(AuditError, match="no group has enough comparable rows"):
        audit_frame(frame.assign(p0=0.7, p1=0.3), connection=db.dsn, max_odds_ratio=1.25, **roles)
    with pytest.raises(AuditError, match="the probabilities say little"):
        audit_frame(frame.assign(p0=0.7, p1=0.3), connection=db.dsn, min_impact_ratio=0.8, **roles)


def test_a_bias_in_a_segment_is_found(db):
    frame, roles = table(16_000)
    frame["branch"] = np.where(frame.id % 2, "east", "west")
    odds = frame.fair + np.where(frame.id % 2, 1, -1) * frame.truth
    frame["y"] = generator(94).random(len(frame)) < expit(odds)
    found = audit_frame(frame, connection=db.dsn, **roles | {"admissible": ["income", "place", "branch"]})
    ratios = {segment.segment: np.log(segment.ratio.value) for segment in found.segments}
    assert ratios == pytest.approx({"branch is east": 1, "branch is west": -1}, abs=0.25)


def test_a_true_group_that_lacks_its_labels_is_named(db):
    frame, roles = table(3000)
    frame["y"] = frame.y.astype(object).where((frame.truth == 0) | (frame.id % 2 == 0), None)
    (notice,) = [n for n in audit_frame(frame, connection=db.dsn, **roles).notices if n.code == "unlabelled_group"]
    assert "race = p1" in notice.message


@pytest.mark.parametrize("sampled", [False, True])
def test_both_engines_a_view_apply_refresh_and_a_frame_give_the_same_rows(db, monkeypatch, sampled):
    if sampled:
        sample_small_tables(monkeypatch, 500)
    frame, roles = table(1500, 5)
    roles |= {"sensitive": ["sex"], "key": ["id"], "admissible": ["income"]}
    db.put("t", frame)
    db.run("ALTER TABLE t " + ", ".join(f"ALTER p{group} TYPE numeric(5, 4)" for group in range(5)))
    first = repair(db.dsn, "t", engine="memory", **roles)
    second = repair(db.dsn, "t", engine="sql", output="v", kind="view", **roles)
    assert first.to_dict()["audit"] == second.to_dict()["audit"]
    assert bool(first.sampled_rows) == sampled
    written = db.content("t_repaired")
    assert db.content("v") == written
    labels = db.frame("SELECT y FROM v ORDER BY id").y.tolist()
    assert repair_frame(frame, connection=db.dsn, **roles).frame.y.tolist() == labels
    db.run("INSERT INTO t (id, y, sex, income, place) VALUES (-1, true, 'f', 0, 'place 1')")
    db.run("CALL latentpre.refresh('t_repaired')")
    assert db.content("t_repaired") == db.content("v") != written
    assert apply(db.dsn, "t").written == {"inserted": 0, "updated": 0, "deleted": 0}


def test_a_stored_policy_serves_every_command_and_sql_says_what_it_has_not_judged(db, tmp_path):
    db.put("t", table(1200)[0])
    db.cli("install")
    db.run("""SELECT latentpre.set_policy('t', 'y', '{}', admissible => '{income}',
        sensitive_probabilities => '{"race": ["p0", "p1"]}')""")
    db.cli("repair", "--table", "t", "--max-odds-ratio", 2, "--reference", "race=p1", "--report", tmp_path / "r.html")
    assert "race = p0" in (tmp_path / "r.html").read_text()
    assert any('cannot hold "race"' in text for text in notices(db, "CALL latentpre.refresh('t_repaired')"))
    assert db.value("SELECT verdict FROM latentpre.runs ORDER BY id DESC LIMIT 1") is None
    assert [len(period.entries) for period in audit(db.dsn, "t_repaired", by="sex").periods] == [2, 2]
    assert "p0" not in db.cli("policy", "suggest", "--table", "t").stdout
    assert audit(db.dsn, "t", sensitive="sex").policy.sensitive == ("sex", "race")
    db.cli("policy", "set", "--table", "t", "--sensitive", "sex")
    assert audit(db.dsn, "t", sensitive_probabilities={}).policy.sensitive == ("sex",)
    db.run("ALTER TABLE t DROP p1")
    assert db.refresh_failure("t_repaired") == "model_misfit"


def test_bad_probabilities_are_refused_by_every_command_and_nothing_is_written(db):
    db.put("t", table(400)[0])
    db.cli("repair", *FLAGS)
    written = db.content("t_repaired")
    for values in ["-0.1, 1.1", "0.5, 0.4", "60, 40", "1, NULL", "'NaN', 1", "'Infinity', '-Infinity'"]:
        db.run(f"UPDATE t SET (p0, p1) = ({values}) WHERE id = 7")
        assert db.refresh_failure("t_repaired") == db.failure("audit", *FLAGS) == "bad_probabilities"
    for command in (["repair", *FLAGS], ["apply", *FLAGS[:2]], ["evaluate", *FLAGS]):
        assert 'in 1 of the rows of public.t, the probabilities of "race"' in db.refused(*command)
    assert db.content("t_repaired") == written


def test_what_has_to_know_each_rows_group_is_refused(db):
    db.put("t", table(400)[0])
    for method in ("relabel", "reweigh"):
        assert "use --method latent" in db.refused("repair", *FLAGS, "--method", method)
    assert "only probabilities" in db.refused("audit", *FLAGS, "--truth", "truth")
    for given in ["p0,p1", "race=p0", "race=p0,p0", "race=p0,p9", "race=p0,place", "race=p0,income", {"race": "p0"}]:
        with pytest.raises(InputError) as caught:
            audit(db.dsn, "t", label="y", admissible=["income"], sensitive_probabilities=given)
        assert caught.value.code == "bad_policy"


def test_evaluate_and_the_forecast_measure_the_true_groups_gap(db):
    frame, roles = table(6000)
    db.put("t", frame)
    # A model that is told the true group has all of its gap.
    roles |= {"inadmissible": ["truth"], "admissible": ["income"]}
    result = evaluate(db.dsn, "t", methods=["original", "latentpre", "relabel"], models=["gbt"], folds=2, **roles)
    original, repaired, relabelled = result.records
    whole = LinearRegression().fit(frame[["truth", "income"]], frame.y).coef_[0]
    assert original["gaps"][0]["gap"] == pytest.approx(whole, abs=0.03)
    assert repair(db.dsn, "t", dry_run=True, **roles).model_gaps[0]["before"] == pytest.approx(whole, abs=0.03)
    assert repaired["gap"] < 0.03
    assert original["impact_ratio"] < repaired["impact_ratio"]
    assert original["rod"] is relabelled["auc"] is None
