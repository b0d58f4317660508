"""The same regression for a number in place of a chance, so that its terms, ridges and tests serve an amount too."""

from latentpre_db import progress
from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import add_by
from latentpre_db.method.scoring.regression import Regression

SPREAD = 2.0
"""Values should have about this standard deviation. A row then tells as much as one with even odds does."""

# Each of the solver's steps leaves a fiftieth of the error.
_STEPS = 3
_LEAST_NOISE = 1e-3 * SPREAD**2


class LeastSquares(Regression):
    """`hits` is the sum of a combination's values, which are all the same. The "odds" are the fitted values."""

    def __init__(self, group: Ints, n: Floats, hits: Floats) -> None:
        super().__init__(group, n, n / 2)
        self._hits, self._noise = hits, SPREAD**2
        self.group_effects = add_by(group, hits) / add_by(group, n)

    def fit(self) -> None:
        """Minimise the penalised squares, and estimate the noise that the ridges are weighed against."""
        ridge, weights = self.all_ridges(), self.all_weights()
        odds = self.odds_of(weights)
        for _ in range(_STEPS):
            progress.stop_if_abandoned()
            residual, variance = self._residuals(odds)
            step = self.solve(variance, ridge, self.by_weight(residual) - ridge * weights)
            move, information = self.odds_of(step), self._information(variance)
            weights, odds = weights + step, odds + move
            spare = max(self.n.sum() - (information / (information + ridge)).sum(), self.n.sum() / 10)
            self._noise = max(float(((self._hits - self.n * odds) ** 2 / self.n).sum() / spare), _LEAST_NOISE)
            if variance @ move**2 < 1:
                break
        self._set(weights)

    def _residuals(self, odds: Floats) -> tuple[Floats, Floats]:
        return (self._hits - self.n * odds) / self._noise, self.n / self._noise
