"""Ridge logistic regression on counts. Each term gives every code of a column, or of a pair, an effect."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array
from scipy.sparse.linalg import LinearOperator, cg
from scipy.special import expit

from latentpre_db import progress
from latentpre_db.counts.formulas import Floats, Formula, Ints
from latentpre_db.counts.tables import add_by
from latentpre_db.method.scoring.indicators import Indicators

FREE = 1e-3
"""The ridge of a weight that is all but free, so that an effect which it can explain does not go to other terms."""

_NEWTON_STEPS = 30
_SOLVER_STEPS = 40


@dataclass(frozen=True, eq=False)
class Term:
    """`index` computes a row's code, and `codes` holds it for each combination."""

    index: Formula
    codes: Ints
    size: int
    shapes: Floats | None = None
    """What each weight adds to each code's effect, indexed [code, weight]. By default each code has its own weight."""
    families: Ints | None = None
    """Sorts the weights into kinds of a like size. By default all are of one."""

    @property
    def family(self) -> Ints:
        return np.zeros(self.width, np.int64) if self.families is None else self.families

    @property
    def width(self) -> int:
        return self.size if self.shapes is None else self.shapes.shape[1]

    def effects(self, weights: Floats) -> Floats:
        return weights if self.shapes is None else self.shapes @ weights


def softplus(odds: Floats) -> Floats:
    """Return log(1 + exp(odds)), several times faster than `logaddexp` does."""
    return np.asarray(np.maximum(odds, 0) + np.log(1 + np.exp(-np.abs(odds))))


class Regression:
    """The log-odds of a hit are the group's effect, which is free, plus an effect from each term."""

    def __init__(self, group: Ints, n: Floats, hits: Floats) -> None:
        self._group, self.n, self._hits = group, n, hits
        self.group_effects = np.log((add_by(group, hits) + 0.5) / (add_by(group, n - hits) + 0.5))
        self.terms: list[Term] = []
        self.weights: list[Floats] = []
        self.ridges: list[Floats] = []

    def add(self, terms: Sequence[Term], ridges: Sequence[Floats | float]) -> None:
        """Add terms, each with one ridge or with one for each weight, and fit."""
        # New lists, so that a copy of the regression can gain terms alone.
        self.terms = [*self.terms, *terms]
        self.weights = [*self.weights, *(np.zeros(term.width) for term in terms)]
        self.ridges = [*self.ridges, *(np.ones(t.width) * ridge for t, ridge in zip(terms, ridges, strict=True))]
        groups = len(self.group_effects)
        # The design matrix is the product of these two.
        self._codes = Indicators([self._group, *(t.codes for t in self.terms)], [groups, *(t.size for t in self.terms)])
        blocks = [eye_array(term.size) if term.shapes is None else csr_array(term.shapes) for term in self.terms]
        self._shapes = csr_array(block_diag([eye_array(groups), *blocks]))
        # On a small table, making these anew would cost more than using them.
        self._by_shape, self._by_square = self._shapes.T, self._shapes.power(2).T
        self._ends = np.cumsum([groups, *map(len, self.weights)])
        self.fit()

    def without(self, left_out: np.ndarray) -> "Regression":
        """Return the same regression, fitted to the combinations that are not left out."""
        return self.weighted(1.0 - left_out)

    def weighted(self, factors: Floats) -> "Regression":
        """Return the same regression, fitted with each combination's rows counted so many times."""
        other = copy(self)
        other.n, other._hits = self.n * factors, self._hits * factors
        other.fit()
        return other

    def odds(self) -> Floats:
        """Return each combination's fitted log-odds."""
        return self.odds_of(self.all_weights())

    def residuals(self) -> tuple[Floats, Floats]:
        """Return each combination's observed minus expected hits, and their variance."""
        return self._residuals(self.odds())

    def determined(self) -> list[Floats]:
        """Return, for each weight, how far it is set by the rows and not by its ridge, from 0 to 1 (MacKay, 1992)."""
        information = np.split(self._information(self.residuals()[1]), self._ends[:-1])[1:]
        return [known / (known + ridge) for known, ridge in zip(information, self.ridges, strict=True)]

    def fit(self) -> None:
        """Minimise the penalised loss by Newton's method, halving a step that does not help."""
        ridge = self.all_ridges()

        def loss(weights: Floats, odds: Floats) -> float:
            return float((self.n * softplus(odds) - self._hits * odds).sum() + (ridge * weights**2).sum() / 2)

        weights = self.all_weights()
        odds = self.odds_of(weights)
        current = loss(weights, odds)
        for _ in range(_NEWTON_STEPS):
            progress.stop_if_abandoned()
            residual, variance = self._residuals(odds)
            step = self.solve(variance, ridge, self.by_weight(residual) - ridge * weights)
            move = self.odds_of(step)
            while (reached := loss(weights + step, odds + move)) > current and np.abs(step).max() > 1e-9:
                step, move = step / 2, move / 2
            weights, odds = weights + step, odds + move
            if current - reached <= 1e-6 * self.n.sum():
                break
            current = reached
        self._set(weights)

    def moved(self, change: Floats) -> "Regression":
        """Return the same regression, with a change added to `all_weights`."""
        other = copy(self)
        other._set(self.all_weights() + change)
        return other

    def all_weights(self) -> Floats:
        """Return the groups' effects and then each term's weights, end to end."""
        return np.concatenate([self.group_effects, *self.weights])

    def all_ridges(self) -> Floats:
        return np.concatenate([np.full(len(self.group_effects), FREE), *self.ridges])

    def odds_of(self, weights: Floats) -> Floats:
        """Multiply by the design matrix."""
        return self._codes.look_up(np.asarray(self._shapes @ weights))

    def by_weight(self, values: Floats) -> Floats:
        """Multiply by the design matrix's transpose."""
        return np.asarray(self._by_shape @ self._codes.add_up(values))

    def solve(
        self, variance: Floats, ridge: Floats, gradient: Floats, penalty: Callable[[Floats], Floats] | None = None
    ) -> Floats:
        """Return Newton's step, by conjugate gradients, since the Hessian can be very large.

        `penalty` multiplies a change in the log-odds by the Hessian of any further part of the loss.
        """

        def curved(weights: Floats) -> Floats:
            odds = self.odds_of(weights)
            return self.by_weight(variance * odds + penalty(odds) if penalty else variance * odds) + ridge * weights

        shape, diagonal = (len(ridge), len(ridge)), self._information(variance) + ridge
        hessian = LinearOperator(shape, curved, dtype=float)
        guess = LinearOperator(shape, lambda residual: residual / diagonal, dtype=float)
        return np.asarray(cg(hessian, gradient, rtol=0.02, maxiter=_SOLVER_STEPS, M=guess)[0], np.float64)

    def _set(self, weights: Floats) -> None:
        self.group_effects, *self.weights = np.split(weights, self._ends[:-1])

    def _residuals(self, odds: Floats) -> tuple[Floats, Floats]:
        chance = expit(odds)
        return self._hits - self.n * chance, self.n * chance * (1 - chance)

    def _information(self, variance: Floats) -> Floats:
        """Return the diagonal of the loss's Hessian, without the ridge."""
        return np.asarray(self._by_square @ self._codes.add_up(variance))
