"""The groups behind cells of probabilities, and their rates and means with nothing held equal.

A cell's mean is the sum of the groups' means, each times the cell's chance of it. So a regression on the chances gives
the groups' means. To count each row towards each group by its chance would pull them all together.
"""

from collections.abc import Sequence

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints


class TrueGroups:
    """`kinds` has combinations of codes, and `chances` each column's `Levels.chances`."""

    def __init__(self, kinds: Ints, chances: Sequence[Sequence[Sequence[float]]]) -> None:
        kind, chance, codes = np.arange(len(kinds)), np.ones(len(kinds)), kinds.copy()
        for position, table in enumerate(chances):
            if table:
                each = np.asarray(table)[codes[:, position]]
                at, code = np.nonzero(each)
                kind, chance, codes = kind[at], chance[at] * each[at, code], codes[at]
                codes[:, position] = code
        self.codes, group = np.unique(codes, axis=0, return_inverse=True)
        self.chances = np.zeros((len(kinds), len(self.codes)))
        """Indexed [kind, group]."""
        self.chances[kind, group.ravel()] = chance
        self._known = self.codes[:, [not table for table in chances]]

    def unmixing(self, n: Floats) -> Floats:
        """Return what a row of each kind adds to each group's mean, indexed [group, kind]. `n` has the kinds' rows."""
        fitted = self._inverse(n) @ self.chances.T
        # A group of which the chances tell nothing has the mean of all rows.
        return np.asarray(fitted + (1 - fitted @ n)[:, None] / n.sum())

    def effective_rows(self, n: Floats) -> Floats:
        """Return how many rows that are known to be in each group would give its mean as closely."""
        return 1 / np.diag(self._inverse(n))

    def by_class(self, counted: Floats) -> Floats:
        """Turn rows that are indexed [kind, class] into rows that are indexed [group, class]."""
        n = counted.sum(axis=1)
        rates = np.maximum(self.unmixing(n) @ counted, 0)
        return np.asarray(rates / rates.sum(axis=1, keepdims=True) * (n @ self.chances)[:, None])

    def rate_errors(self, weights: Floats, squares: Floats) -> Floats:
        """Return the standard errors of the rates, indexed [group, class], given the sums of the rows' weights."""
        unmixing = self.unmixing(weights.sum(axis=1))
        rates = self.chances @ np.clip(unmixing @ weights, 0, 1)
        residuals = squares * (1 - rates) ** 2 + (squares.sum(axis=1, keepdims=True) - squares) * rates**2
        return np.asarray(np.sqrt(unmixing**2 @ residuals))

    def around(self, group: int, reference: int) -> Floats:
        """Return the chances of these two, and then of each group that their rows could be in instead."""
        alike = (self._known[:, None] == self._known[[group, reference]]).all(axis=2).any(axis=1)
        return self.chances[:, list(dict.fromkeys([group, reference, *np.flatnonzero(alike).tolist()]))]

    def _inverse(self, n: Floats) -> Floats:
        products = self.chances.T @ (self.chances * n[:, None])
        return np.asarray(np.linalg.inv(products + 1e-9 * n.sum() * np.eye(len(products))))
