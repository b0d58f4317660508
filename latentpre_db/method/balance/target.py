"""The target: the model nearest to the one without the sensitive columns whose gaps are within their limits.

Nearest means by Kullback-Leibler divergence, plus a ridge on the change in the weights. The limits are met by the
method of multipliers (Hestenes, 1969; Powell, 1969). The problem is not convex: a model that gives every row the same
extreme chance has no gap either. So the penalty starts low, and the weights follow its rise in short steps.
"""

import numpy as np
from scipy.special import expit

from latentpre_db import progress
from latentpre_db.counts.formulas import Floats
from latentpre_db.method.balance.gaps import Gaps
from latentpre_db.method.scoring.regression import FREE, Regression, softplus

# The last ones bound how hard a gap is pushed, so one that the columns cannot close is left, at a bounded cost.
_PENALTIES = (0.3, 1.0, 3.0, 10.0, 30.0, *[100.0] * 9)
_RIDGE = 10.0
_NEAR_ENOUGH = 0.03
_NEWTON_STEPS = 12
# The root mean square of a step's change in the log-odds: the most that is tried, and what counts as having arrived.
_LONGEST_STEP, _SHORT_STEP = 0.5, 0.02


def fair_target(unaware: Regression, n: Floats, gaps: Gaps, strength: float) -> Regression:
    """Return the regression with its weights moved until `strength` of each gap is gone."""
    search = _Search(unaware, n, gaps, strength)
    for done, penalty in enumerate(_PENALTIES, 1):
        settled = search.advance(penalty)
        progress.advance(done, len(_PENALTIES))
        if settled:
            break
    return unaware.moved(search.change)


class _Search:
    """`change` is what has been added to the unaware model's weights so far."""

    def __init__(self, unaware: Regression, n: Floats, gaps: Gaps, strength: float) -> None:
        self._model, self._n, self._gaps = unaware, n, gaps
        self._odds = unaware.odds()
        self._old = expit(self._odds)
        self._limits = gaps.limits(self._old, strength)
        self._ridge = np.where(unaware.all_ridges() > FREE, _RIDGE, FREE)
        self._penalty, self._multipliers = 1.0, np.zeros(len(gaps.limit_of))
        self.change = np.zeros(len(self._ridge))

    def advance(self, penalty: float) -> bool:
        """Minimise under this penalty, and update the multipliers. Return whether the limits are met."""
        self._penalty = penalty
        for _ in range(_NEWTON_STEPS):
            if self._step() < _SHORT_STEP:
                break
        earlier, self._multipliers = self._multipliers, penalty * self._excess(self._odds)
        return bool((self._gaps.lengths(self._multipliers - earlier) <= penalty * _NEAR_ENOUGH * self._limits).all())

    def _step(self) -> float:
        """Take a Gauss-Newton step, shortened until it helps. Return its full length."""
        model, gaps, penalty = self._model, self._gaps, self._penalty
        chance, beyond = expit(self._odds), self._excess(self._odds)
        slope = chance * (1 - chance)
        downhill = model.by_weight(self._n * (self._old - chance) - penalty * slope * gaps.back(beyond))
        step = model.solve(
            self._n * slope,
            self._ridge,
            downhill - self._ridge * self.change,
            lambda move: penalty * slope * gaps.back(gaps.of(slope * move) * (beyond != 0)),
        )
        move, current = model.odds_of(step), self._loss(self.change, self._odds)
        length = float(np.sqrt(np.average(move**2, weights=self._n)))
        share = min(1, _LONGEST_STEP / (length + 1e-12))
        while share > 1e-6 and self._loss(self.change + share * step, self._odds + share * move) > current:
            share /= 2
        self.change, self._odds = self.change + share * step, self._odds + share * move
        return length

    def _excess(self, odds: Floats) -> Floats:
        """Return the part of the gaps, shifted by the multipliers, that is beyond the limits."""
        shifted = self._gaps.of(expit(odds)) + self._multipliers / self._penalty
        beyond = np.maximum(1 - self._limits / (self._gaps.lengths(shifted) + 1e-12), 0)
        return np.asarray(shifted * beyond[self._gaps.limit_of])

    def _loss(self, change: Floats, odds: Floats) -> float:
        divergence = (self._n * (softplus(odds) - self._old * odds)).sum()
        return float(
            divergence + ((self._ridge * change**2).sum() + self._penalty * (self._excess(odds) ** 2).sum()) / 2
        )
