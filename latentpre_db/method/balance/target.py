"""The target: the model nearest to the one without the sensitive columns whose gaps are within their limits.

Nearest means by Kullback-Leibler divergence, plus a ridge on the change in the weights. The limits are met by the
method of multipliers (Hestenes, 1969; Powell, 1969), with one Gauss-Newton step for each update of the multipliers.
"""

import numpy as np
from scipy.special import expit

from latentpre_db import progress
from latentpre_db.counts.formulas import Floats
from latentpre_db.method.balance.gaps import Gaps
from latentpre_db.method.scoring.regression import FREE, Regression

# Their product bounds how hard a gap is pushed, so one that the columns cannot close is left, at a bounded cost.
_PENALTY, _ROUNDS = 50.0, 20
_RIDGE = 10.0
_NEAR_ENOUGH = 0.02


def fair_target(unaware: Regression, n: Floats, gaps: Gaps, strength: float) -> Regression:
    """Return the regression with its weights moved until `strength` of each gap is gone."""
    start = unaware.odds()
    old = expit(start)
    limits = gaps.limits(old, strength)
    ridge = np.where(unaware.all_ridges() > FREE, _RIDGE, FREE)
    change, multipliers = np.zeros(len(ridge)), np.zeros(len(gaps.limit_of))

    def excess(odds: Floats) -> Floats:
        """Return the part of the gaps, shifted by the multipliers, that is beyond the limits."""
        shifted = gaps.of(expit(odds)) + multipliers
        return np.asarray(shifted * np.maximum(1 - limits / (gaps.lengths(shifted) + 1e-12), 0)[gaps.limit_of])

    def loss(weights: Floats) -> float:
        odds = start + unaware.odds_of(weights)
        divergence = (n * (np.logaddexp(0, odds) - old * odds)).sum()
        return float(divergence + (ridge * weights**2).sum() / 2 + _PENALTY * (excess(odds) ** 2).sum() / 2)

    def newton_step(odds: Floats) -> Floats:
        chance, beyond = expit(odds), excess(odds)
        slope = chance * (1 - chance)
        downhill = unaware.by_weight(n * (old - chance) - _PENALTY * slope * gaps.back(beyond)) - ridge * change
        return unaware.solve(
            n * slope, ridge, downhill, lambda move: _PENALTY * slope * gaps.back(gaps.of(slope * move) * (beyond != 0))
        )

    for done in range(_ROUNDS):
        step, current = newton_step(start + unaware.odds_of(change)), loss(change)
        while loss(change + step) > current and np.abs(step).max() > 1e-9:
            step /= 2
        change += step
        earlier, multipliers = multipliers, excess(start + unaware.odds_of(change))
        progress.advance(done + 1, _ROUNDS)
        if (gaps.lengths(multipliers - earlier) <= _NEAR_ENOUGH * limits).all():
            break
    return unaware.moved(change)
