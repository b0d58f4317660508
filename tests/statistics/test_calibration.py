"""A slice of the calibration study, and the same checks on many groups and classes and on a model's scores."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import binom

from experiments import calibration_codes
from experiments.calibration import Tally, tally
from experiments.made_up import Shape, coded, generate
from latentpre_db import Policy, Settings, audit
from latentpre_db.commands.steps.auditing import audit_task
from latentpre_db.criteria import Criteria
from tests.support.tables import generator


@pytest.mark.parametrize(
    ("shape", "tables", "power"),
    [
        (Shape(500, 2, "numbers", 0.03, True), 60, 0),
        (Shape(500, 150, "mixed", 0.4, False), 10, 0),
        (Shape(2000, 20, "factors", 0.03, False), 30, 0),
        (Shape(2000, 100, "factors", 0.4, True), 15, 0.9),
        (Shape(10_000, 20, "mixed", 0.4, False), 10, 0.9),
        (Shape(100_000, 2, "factors", 0.03, False), 10, 0.9),
    ],
    ids=str,
)
def test_intervals_hold_the_truth_and_fair_tables_pass(shape, tables, power):
    found = tally(shape, tables)
    assert found.holds()
    assert found.judged >= 0.9 * found.compared
    assert found.bias_found >= power * tables


def test_a_sampled_table_with_many_small_levels_passes_if_fair_and_fails_if_not(db):
    found = tally(Shape(250_000, 4, "levels", 0.4, True), 1, db.dsn)
    assert (found.judged, found.fair_failed, found.bias_found) == (2, 0, 1)
    assert found.holds()


@pytest.mark.parametrize("of_scores", [False, True])
def test_segregated_codes_leave_the_intervals_true_and_about_as_narrow_as_a_regressions(db, of_scores):
    cell = calibration_codes.Codes(2000, 400, 2, as_text=False, of_scores=of_scores)
    found, width = calibration_codes.tally(cell, 8, db.dsn)
    assert found.holds() and found.judged == found.compared
    assert found.bias_found >= 7 and width < 1.25


def test_the_check_of_a_cell_fails_on_short_intervals_and_on_false_alarms():
    assert Tally(100, 200, 200, 178, 7, 0).holds()
    assert not Tally(100, 200, 200, 165, 0, 0).holds()
    assert not Tally(100, 200, 200, 200, 12, 0).holds()


@pytest.mark.parametrize(("rows", "columns", "share"), [(500, 150, 0), (1000, 40, 0.8)])
def test_a_group_is_apart_if_a_column_gives_most_of_it_away_and_not_by_noise(rows, columns, share):
    random = generator(61)
    for _ in range(3):
        frame, policy = generate(Shape(rows, columns, "mixed", 0.4, True), 0, random)
        frame["a2"] += 8 * frame.s * (random.random(rows) < share)
        found = audit_task(coded(frame, policy), policy, Settings(), "t", Criteria(max_odds_ratio=1.25)).run()
        assert any("cannot judge s = 1" in reason for reason in found.failures) == bool(share)


def test_the_study_counts_a_table_as_the_server_does(db):
    frame, policy = generate(Shape(2000, 9, "mixed", 0.4, False), -1, generator(53))
    db.put("t", frame, key=None)
    ours = audit_task(coded(frame, policy), policy, Settings(), "t", Criteria()).run()
    assert ours.entries == audit(db.dsn, "t", policy=policy).entries


@pytest.mark.parametrize(("groups", "classes", "rate"), [(40, 2, 0.5), (40, 2, 0.02), (12, 5, 0.5)])
def test_a_fair_table_rarely_fails_the_tightest_bound_however_many_groups_and_classes_it_has(groups, classes, rate):
    random, failed = generator(54, groups, classes), 0
    policy = Policy(label="y", sensitive=["s"], admissible=["grade", "income"])
    for _ in range(40):
        group = random.integers(0, groups, 4500)
        frame = pd.DataFrame(
            {"s": group, "grade": random.integers(0, 4, 4500), "income": random.normal(group / groups)}
        )
        odds = np.outer(
            0.3 * frame.grade + 0.5 * frame.income - 0.7 + np.log(rate / (1 - rate)), np.linspace(0, 1, classes)
        )
        frame["y"] = (odds + random.gumbel(size=odds.shape)).argmax(axis=1)
        found = audit_task(coded(frame, policy), policy, Settings(), "t", Criteria(max_odds_ratio=1)).run()
        failed += found.verdict == "fail"
    assert binom.sf(failed - 1, 40, 0.05) > 0.01


@pytest.mark.parametrize(("noise", "gap"), [(0, 0), (0.05, -0.03)])
def test_the_gap_in_a_models_scores_is_near_the_truth_although_the_columns_differ_between_the_groups(db, noise, gap):
    random, covered, failed = generator(55), 0, 0
    for number in range(12):
        frame, policy = generate(Shape(3000, 6, "numbers", 0.4, True), 0, random)
        fair = expit(frame[list(policy.admissible)].sum(axis=1) / 2)
        frame["score"] = fair + gap * frame.s + random.normal(0, noise, len(frame))
        db.put(f"t{number}", frame, key=None)
        entry = audit(db.dsn, f"t{number}", policy=policy, score="score").entries[1]
        assert entry.scores.smd < -0.5
        assert entry.scores.gap == pytest.approx(gap, abs=0.012)
        covered += entry.scores.gap_low <= gap <= entry.scores.gap_high
        failed += entry.verdict == "beyond"
    assert binom.cdf(covered, 12, 0.9) > 0.01
    assert failed >= 9 if gap else binom.sf(failed - 1, 12, 0.05) > 0.01
