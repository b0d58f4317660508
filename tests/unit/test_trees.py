"""Our boosted trees, against the log-odds that made the labels and against scikit-learn's."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score

from latentpre_db.method.scoring.trees import boosted_odds
from tests.support.tables import generator


def trained(columns, label, ordered=()):
    """Train on the first half, and return the log-odds of the second."""
    half = len(label) // 2
    train, asked = ({name: codes[part] for name, codes in columns.items()} for part in (slice(half), slice(half, None)))
    return boosted_odds(train, ordered, np.ones(half), label[:half] * 1.0, asked)


@pytest.mark.parametrize("base", [0, -5])
def test_they_predict_as_well_as_scikit_learns(base):
    random = generator(96, -base)
    number, level, flag = (random.integers(size, size=20_000) for size in (40, 30, 2))
    odds = base + np.abs(number - 20) / 8 + random.normal(size=30)[level] + 1.5 * (flag ^ (number > 12)) - 2
    label, matrix = random.random(20_000) < expit(odds), np.column_stack([number, level, flag])
    theirs = HistGradientBoostingClassifier(max_depth=5, early_stopping=False, categorical_features=[1])
    chance = theirs.fit(matrix[:10_000], label[:10_000]).predict_proba(matrix[10_000:])[:, 1]
    ours = trained({"number": number, "level": level, "flag": flag}, label, ["number"])
    assert roc_auc_score(label[10_000:], ours) > roc_auc_score(label[10_000:], chance) - 0.01
    assert expit(ours).mean() == pytest.approx(label[:10_000].mean(), rel=0.1)


def test_they_learn_thousands_of_levels():
    random = generator(97)
    code, effects = random.integers(2000, size=80_000), random.normal(size=2000)
    odds = trained({"code": code}, random.random(80_000) < expit(effects[code]))
    assert np.corrcoef(odds, effects[code[40_000:]])[0, 1] > 0.85
