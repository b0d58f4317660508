"""The target: the regression nearest to a given one whose gaps are within their limits.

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
_PENALTIES = (0.3, 1.0, 3.0, 10.0, 30.0, *[100.0] * 5)
_RIDGE = 3.0
_NEAR_ENOUGH = 0.1
_NEWTON_STEPS = 12
# The root mean square of a step's change in the log-odds: the most that is tried, and what counts as having arrived.
_LONGEST_STEP, _SHORT_STEP = 0.5, 0.02


class Target:
    """A regression whose weights move until its gaps are within the limits."""

    def __init__(self, start: Regression, n: Floats, gaps: Gaps, limits: Floats) -> None:
        self._model, self._n, self._gaps, self._limits = start, n, gaps, limits
        self._odds = start.odds()
        self._old = expit(self._odds)
        self._ridge = np.where(start.all_ridges() > FREE, _RIDGE, FREE)
        self._penalty, self._multipliers = 0.0, np.zeros(len(gaps.limit_of))
        self._kept, self._change = np.zeros(len(gaps.limit_of)), np.zeros(len(self._ridge))

    def reach(self, kept: Floats) -> Regression:
        """Return the target for a learner whose gaps exceed the target's own by `kept`. It can be called again."""
        self._kept, penalties = kept, [penalty for penalty in _PENALTIES if penalty >= self._penalty]
        for done, penalty in enumerate(penalties, 1):
            settled = self._advance(penalty)
            progress.advance(done, len(penalties))
            if settled:
                break
        return self._model.moved(self._change)

    def _advance(self, penalty: float) -> bool:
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
            downhill - self._ridge * self._change,
            lambda move: penalty * slope * gaps.back(gaps.of(slope * move) * (beyond != 0)),
        )
        move, current = model.odds_of(step), self._loss(self._change, self._odds)
        length = float(np.sqrt(np.average(move**2, weights=self._n)))
        share = min(1, _LONGEST_STEP / (length + 1e-12))
        while share > 1e-6 and self._loss(self._change + share * step, self._odds + share * move) > current:
            share /= 2
        self._change, self._odds = self._change + share * step, self._odds + share * move
        return length

    def _excess(self, odds: Floats) -> Floats:
        """Return the part of the gaps, shifted by the multipliers, that is beyond the limits."""
        shifted = self._gaps.of(expit(odds)) + self._kept + self._multipliers / self._penalty
        beyond = np.maximum(1 - self._limits / (self._gaps.lengths(shifted) + 1e-12), 0)
        return np.asarray(shifted * beyond[self._gaps.limit_of])

    def _loss(self, change: Floats, odds: Floats) -> float:
        divergence = (self._n * (softplus(odds) - self._old * odds)).sum()
        return float(
            divergence + ((self._ridge * change**2).sum() + self._penalty * (self._excess(odds) ** 2).sum()) / 2
        )
