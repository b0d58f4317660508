"""What boosted trees learn from each method's output, on tables whose inadmissible columns stand in for the group."""

import numpy as np
import pytest
from scipy.special import expit

from latentpre_db import audit, evaluate, repair
from tests.support.ratios import widest_ratio
from tests.support.tables import generator, group_effect, with_opposite_effects, with_proxies
from tests.support.trained import forecast_of, measured

GROUP = ("s", "1")


def trained_on(db, test, roles, score, **options):
    result = repair(db.dsn, "t", **roles, **options)
    auc, gaps = measured(db.frame("TABLE t_repaired ORDER BY id"), test, roles, score)
    return result, auc, gaps[GROUP]


@pytest.mark.parametrize(("columns", "bias", "left"), [(2, -1.0, 0.25), (10, -0.5, 0.25)])
def test_two_methods_close_a_models_gap_and_each_forecast_comes_true(db, columns, bias, left):
    frame, roles, score = with_proxies(45_000, columns=columns, bias=bias)
    train, test, score = frame[:30_000], frame[30_000:], score[30_000:]
    db.put("t", train)
    (original, gaps), (dropped, _) = (measured(train, test, roles, score, dropped=drop) for drop in (False, True))
    assert gaps[GROUP] < -0.05
    for method in ("relabel", "reweigh", "latent"):
        result, auc, gap = trained_on(db, test, roles, score, method=method)
        forecast = forecast_of(result)[GROUP]
        assert forecast["before"] == pytest.approx(gaps[GROUP], abs=0.015)
        assert forecast["after"] / forecast["before"] == pytest.approx(gap / gaps[GROUP], abs=0.2)
        assert result.model_auc == pytest.approx({"original": original, "dropped": dropped, "repaired": auc}, abs=0.015)
        assert auc >= (original + dropped) / 2
        assert any("use --method relabel" in warning for warning in result.warnings) == (method == "latent")
        if method != "latent":
            assert abs(gap) <= left * abs(gaps[GROUP])
            assert result.changed.get("y", 0) <= 0.13
            assert widest_ratio(result.after) < 1.25


def test_the_strength_is_the_share_of_the_gap_that_goes_and_evaluate_measures_that(db):
    frame, roles, score = with_proxies(24_000)
    db.put("t", frame)
    options = {"methods": ["relabel"], "models": ["gbt"], "without_sensitive": True, "folds": 3}
    result = evaluate(db.dsn, "t", strength=[0, 0.5, 1], **options, **roles)
    original = result.references[0]
    thirds = [frame.id % 3 == third for third in range(3)]
    by_hand = np.mean([measured(frame[~test], frame[test], roles, score[test])[1][GROUP] for test in thirds])
    assert original["gaps"][0]["low"] < by_hand < original["gaps"][0]["high"] < original["gaps"][0]["low"] + 0.06
    assert result.references[1]["gap"] < 0.002
    assert (result.results.gap / original["gap"]).tolist() == pytest.approx([1, 0.5, 0], abs=0.15)
    assert result.results.impact_ratio.is_monotonic_increasing
    assert result.results.auc.is_monotonic_decreasing


@pytest.mark.parametrize("rows", [3000, 30_000])
def test_relabel_changes_next_to_nothing_in_a_table_without_bias(db, rows):
    frame, roles, _ = with_proxies(rows, bias=0, lean=0)
    db.put("t", frame)
    assert repair(db.dsn, "t", method="relabel", **roles).changed["y"] < 0.02


@pytest.mark.parametrize("method", ["relabel", "reweigh"])
def test_effects_that_cancel_go_too_although_a_proxy_is_allowed(db, method):
    frame, roles, score = with_opposite_effects(40_000, "region", proxy=True)
    db.put("t", frame)
    result = repair(db.dsn, "t", method=method, **roles)
    assert result.before.segments and not result.after.segments
    output = db.frame("TABLE t_repaired ORDER BY id")
    chance = output.get("weight", output.y * 0 + 1) / 4
    kept = (generator(62).random(len(output)) < chance) | (method == "relabel")
    for half in (output.half & kept, ~output.half & kept):
        assert abs(group_effect(output.y[half], output.s[half], score[half])) < 0.2


def test_the_weighted_audit_holds_the_truth_as_often_as_it_says_and_is_no_wider_than_it_must_be(db):
    """The weights undo a bias of -1.5 and leave one of 0.3, and they also vary for no reason."""
    found = []
    for stream in range(60):
        random = generator(63, stream)
        group, grade = random.integers(0, 2, 3000), random.integers(0, 5, 3000)
        current, target = (expit(0.6 * grade - 1 + effect * group) for effect in (-1.5, 0.3))
        label = random.random(3000) < current
        weight = np.where(label, target / current, (1 - target) / (1 - current)) * random.lognormal(0, 0.6, 3000)
        db.run(
            f"CREATE TABLE t{stream} AS SELECT * FROM unnest(%s, %s, %s, %s) AS u (s, a, y, w)",
            [part.tolist() for part in (group, grade, label, weight * 50)],
        )
        roles = {"label": "y", "sensitive": ["s"], "admissible": ["a"], "reference": "s=0"}
        ratio = audit(db.connection, f"t{stream}", weight="w", **roles).judged[0].ratio
        found.append(np.log([ratio.low, ratio.value, ratio.high]))
    low, value, high = np.array(found).T
    assert ((low < 0.3) & (high > 0.3)).sum() >= 53
    assert value.mean() == pytest.approx(0.3, abs=0.05)
    assert (high - low).mean() / 2 / 1.96 == pytest.approx(value.std(), rel=0.25)
