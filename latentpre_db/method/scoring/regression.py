"""Ridge logistic regression on counts, with sparse one-hot terms."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import expit

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import add_by

# The group and the slopes are all but free, so an effect that either could explain does not go to the one-hot terms.
_FREE = 1e-3
_NEWTON_STEPS = 30
_SOLVER_STEPS = 40


class Regression:
    """The log-odds of a hit are the group's effect, plus a slope times each number, plus a weight from each term."""

    def __init__(self, group: Ints, numbers: Sequence[Floats], n: Floats, hits: Floats) -> None:
        self._group, self._numbers, self._n, self._hits = group, numbers, n, hits
        self._codes: list[Ints] = []
        self._ridges: list[float] = []
        self.group_effects = np.log((add_by(group, hits) + 0.5) / (add_by(group, n - hits) + 0.5))
        self.slopes = np.zeros(len(numbers))
        self.weights: list[Floats] = []

    def add(self, terms: Sequence[tuple[Ints, int]], ridge: float) -> None:
        """Add terms, each as its codes and their number, and fit."""
        self._codes += [codes for codes, _ in terms]
        self._ridges += [ridge] * len(terms)
        self.weights += [np.zeros(size) for _, size in terms]
        self._ends = np.cumsum([len(self.group_effects), len(self.slopes), *map(len, self.weights)])
        width = 1 + len(self.slopes) + len(self._codes)
        columns, values = np.empty((len(self._n), width), np.int32), np.ones((len(self._n), width))
        columns[:, 0] = self._group
        for position, number in enumerate(self._numbers):
            columns[:, 1 + position], values[:, 1 + position] = self._ends[0] + position, number
        for position, codes in enumerate(self._codes):
            columns[:, 1 + len(self.slopes) + position] = self._ends[1 + position] + codes
        pointers = np.arange(0, columns.size + 1, width, dtype=np.int32)
        self._design = csr_array((values.ravel(), columns.ravel(), pointers), shape=(len(self._n), self._ends[-1]))
        self._fit()

    def residuals(self) -> tuple[Floats, Floats]:
        """Return each combination's observed minus expected hits, and their variance."""
        chance = expit(self._design @ np.concatenate([self.group_effects, self.slopes, *self.weights]))
        return self._hits - self._n * chance, self._n * chance * (1 - chance)

    def adapt_ridges(self) -> None:
        """Set each term's ridge to the inverse of its weights' estimated variance (MacKay's update), and refit."""
        _, variance = self.residuals()
        for term, codes in enumerate(self._codes):
            information = add_by(codes, variance)
            determined = (information / (information + self._ridges[term])).sum()
            self._ridges[term] = float(np.clip(determined / ((self.weights[term] ** 2).sum() + 1e-9), 0.05, 1e5))
        self._fit()

    def _fit(self) -> None:
        """Minimise the penalised loss by Newton's method, halving a step that does not help."""
        ridge = np.repeat([_FREE, _FREE, *self._ridges], np.diff(self._ends, prepend=0))

        def loss(weights: Floats) -> float:
            odds = self._design @ weights
            return float((self._n * np.logaddexp(0, odds) - self._hits * odds).sum() + (ridge * weights**2).sum() / 2)

        weights = np.concatenate([self.group_effects, self.slopes, *self.weights])
        current = loss(weights)
        for _ in range(_NEWTON_STEPS):
            residual, variance = self.residuals()
            step = self._solve(variance, ridge, self._design.T @ residual - ridge * weights)
            while (reached := loss(weights + step)) > current and np.abs(step).max() > 1e-9:
                step /= 2
            weights += step
            self.group_effects, self.slopes, *self.weights = np.split(weights, self._ends[:-1])
            if current - reached < 1e-6 * self._n.sum():
                break
            current = reached

    def _solve(self, variance: Floats, ridge: Floats, gradient: Floats) -> Floats:
        """Return Newton's step, by conjugate gradients. The Hessian is never formed: it can be very large."""
        transposed = self._design.T
        shape = (len(ridge), len(ridge))
        hessian = LinearOperator(shape, lambda v: transposed @ (variance * (self._design @ v)) + ridge * v, dtype=float)
        diagonal = transposed @ variance
        diagonal[self._ends[0] : self._ends[1]] = [(variance * number**2).sum() for number in self._numbers]
        step, _ = cg(hessian, gradient, rtol=0.02, maxiter=_SOLVER_STEPS, M=diags_array(1 / (diagonal + ridge)))
        return np.asarray(step, np.float64)
