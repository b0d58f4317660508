"""Wide, numeric and proxy-laden tables, where the method as printed leaves the bias in."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from latentpre_db import AuditError, audit, repair
from tests.support.ratios import widest_ratio
from tests.support.tables import generator, group_effect, planted


def repaired_labels(db, frame, roles, **options):
    db.put("t", frame)
    result = repair(db.dsn, "t", **roles, **options)
    return result, db.frame("SELECT y FROM t_repaired ORDER BY id").y


@pytest.mark.parametrize("proxy", [False, True])
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("columns", [2, 6, 12, 30])
def test_at_most_a_tenth_of_a_planted_bias_is_left_and_the_fair_signal_survives(db, columns, continuous, proxy):
    frame, score, roles = planted(columns, continuous=continuous, proxy=proxy)
    result, labels = repaired_labels(db, frame, roles)
    left, lost = (
        group_effect(labels, frame.s, score) / -0.9,
        roc_auc_score(frame.y, score) - roc_auc_score(labels, score),
    )
    assert abs(left) <= 0.1
    assert abs(lost) <= 0.03
    assert np.log(result.before.judged[0].ratio.value) == pytest.approx(-0.9, abs=0.12)
    assert widest_ratio(result.after) < 1.1


def with_hidden_merit(columns, continuous, rows):
    """Return a planted table whose label also depends on a merit that shows only in three inadmissible columns.

    Those columns reflect the group too. Also return the true score of the admissible columns, and labels without bias.
    """
    frame, score, roles = planted(columns, continuous=continuous, rows=rows)
    random = generator(41, columns)
    merit = random.choice([-1, 1], rows)
    for name, lean in (("i0", -0.6), ("i1", -0.4), ("i2", 0.5)):
        frame[name] = np.digitize(merit + lean * frame.s + random.normal(size=rows), [-1, 0, 1])
    luck = random.random(rows)
    frame["y"] = (luck < expit(score + merit - 0.9 * frame.s + 0.3)).astype(int)
    fair = luck < expit(score + merit - 0.9 * frame.s.mean() + 0.3)
    return frame, score, fair, {**roles, "inadmissible": ["i0", "i1", "i2"]}


@pytest.mark.parametrize(("columns", "continuous"), [(2, False), (6, True)])
def test_the_latent_attribute_keeps_a_hidden_merit_and_none_of_the_planted_bias(db, columns, continuous):
    frame, score, fair, roles = with_hidden_merit(columns, continuous, rows=40_000)
    train, test = frame[:30_000], frame[30_000:]
    result, labels = repaired_labels(db, train, roles, latent_states=2)
    assert sorted(name for block in result.blocks for name in block) == roles["inadmissible"]
    left = group_effect(labels, train.s, score[:30_000]) / group_effect(train.y, train.s, score[:30_000])
    assert abs(left) <= 0.1

    def auc(rows, labels, features):
        """Train on these rows, and score real rows that were held back against their labels without bias."""
        model = LogisticRegression().fit(rows[features], labels)
        return roc_auc_score(fair[30_000:], model.decision_function(test[features]))

    features = ["s", *roles["inadmissible"], *roles["admissible"]]
    ideal, dropped = (auc(train, fair[:30_000], names) for names in (features, roles["admissible"]))
    ours = auc(db.frame("TABLE t_repaired ORDER BY id"), labels, features)
    assert ideal - dropped > 0.05
    assert (ours - dropped) / (ideal - dropped) >= 0.9


@pytest.mark.parametrize(("columns", "continuous"), [(3, False), (12, True)])
def test_a_table_without_bias_comes_out_with_none(db, columns, continuous):
    frame, score, roles = planted(columns, continuous=continuous, proxy=True, bias=0)
    result, labels = repaired_labels(db, frame, roles, max_odds_ratio=1.1)
    assert abs(group_effect(labels, frame.s, score)) < 0.07
    assert widest_ratio(result.before) < 1.1


def test_the_audit_exposes_a_paper_run_that_left_the_bias_in(db):
    frame, _, roles = planted(12, rows=20_000)
    result, labels = repaired_labels(db, frame, roles, preset="paper")
    assert (labels == frame.y).mean() > 0.99
    assert any("100% of the labels cannot change" in warning for warning in result.warnings)
    assert any("the audit still finds a difference: s = 1" in warning for warning in result.warnings)
    with pytest.raises(AuditError, match=r"s = 1 has an odds ratio of 0\.[34]"):
        audit(db.dsn, "t_repaired", max_odds_ratio=1.25)


def test_without_the_proxy_correction_the_bias_moves_into_the_proxy_and_the_admissible_ratio_shows_it(db):
    frame, score, roles = planted(2, proxy=True)
    result, labels = repaired_labels(db, frame, roles, proxy_correction=False)
    assert group_effect(labels, frame.s, score) / -0.9 > 0.5
    assert result.after.judged[0].admissible_ratio.high < 0.7


def test_many_useless_columns_on_a_small_table_do_not_carry_the_bias_through(db):
    frame, score, roles = planted(2, rows=5000)
    noise = pd.DataFrame(generator(13).integers(0, 50, (5000, 20))).add_prefix("noise")
    _, labels = repaired_labels(db, frame.join(noise), {**roles, "additional": list(noise)})
    assert abs(group_effect(labels, frame.s, score)) < 0.2
    assert roc_auc_score(labels, score) > roc_auc_score(frame.y, score) - 0.05


def test_each_of_four_classes_loses_its_bias_and_keeps_its_own_signal_and_share(db):
    random = generator(14)
    group = (random.random(50_000) < 0.4).astype(int)
    values = random.normal(size=(50_000, 8)) - 0.2 * group[:, None]
    scores = (values[:, :4] + values[:, 4:]) * 0.8
    odds = scores + np.outer(group, [0.9, 0, 0, -0.9]) + [0.5, 0, 0, -0.5]
    frame = pd.DataFrame(values).add_prefix("a").assign(id=np.arange(50_000), s=group)
    frame["y"] = (odds + random.gumbel(size=odds.shape)).argmax(axis=1)
    # A perfect repair would draw from the true model, with each row's group taken from a random other row.
    shuffled = np.outer(random.permutation(group) - group, [0.9, 0, 0, -0.9])
    ideal = (odds + shuffled + random.gumbel(size=odds.shape)).argmax(axis=1)
    result, labels = repaired_labels(db, frame, {"label": "y", "sensitive": ["s"], "admissible": list(frame)[:8]})
    for y in range(4):
        assert abs(group_effect(labels == y, group, *scores.T)) < 0.1
        assert roc_auc_score(labels == y, scores[:, y]) > roc_auc_score(ideal == y, scores[:, y]) - 0.02
        assert (labels == y).mean() == pytest.approx((frame.y == y).mean(), abs=0.015)
    assert {entry.outcome for entry in result.before.judged if entry.ratio.outside(1.5)} == {"0", "3"}
    assert widest_ratio(result.after) < 1.1
