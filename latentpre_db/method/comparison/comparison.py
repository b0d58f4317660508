"""The gap of any quantity between a group and its reference, among rows with the same allowed values.

Each row of the two has d, 1 in the group and 0 in the reference, and a residual r = d - P(d = 1 | allowed columns).
Then

    gap(q) = sum(r q) / sum(r d)

as in a partially linear model (Robinson, 1988). Where a few rows share all their values, P is their share of the
group, and the gap is their mean difference. For the other rows P is fitted so that r adds up to 0 within each level of
each column, each cell of a pair that tells the group, and each band of a score. So whatever a level adds to q cancels,
however few rows it has.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from hashlib import sha256
from math import sqrt

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints, Name
from latentpre_db.counts.tables import add_by, distinct_rows
from latentpre_db.method.comparison.membership import affordable_bins, backfitted
from latentpre_db.method.scoring.regression import Term
from latentpre_db.method.scoring.shares import segregating_pairs
from latentpre_db.method.scoring.strata import ENOUGH_ROWS
from latentpre_db.method.weights import variance

MOST_PAIRS = 50
"""Each contrast costs a fit, so only the largest groups get one."""

BANDS = 30

# A stratum loses one row's worth of evidence to its own share.
_EXACT_ROWS = 5
_BINS_IN_A_PAIR = 10


@dataclass(frozen=True)
class Gap:
    value: float
    error: float
    """The standard error, as far as it comes from which rows the table happens to have."""


@dataclass(frozen=True)
class Contrast:
    """A group against its reference. `chosen` has the positions of their combinations, and the rest follows it."""

    chosen: Ints
    n: Floats
    squares: Floats
    member: Floats
    residual: Floats
    cell: Ints
    """A row's exact stratum, or else its band."""
    cluster: Ints | None = None

    def gap(self, values: Floats, among: np.ndarray | None = None) -> Gap | None:
        """Return the gap of a value of each combination, unless too few rows can be compared. `among` is a mask."""
        part = 1.0 if among is None else among[self.chosen]
        weights, squares, values = self.n * part, self.squares * part, values[self.chosen]
        evidence = float(weights @ (self.residual * self.member))
        # Two sides of ENOUGH_ROWS that match perfectly have half of that.
        if evidence**2 <= ENOUGH_ROWS / 2 * float(squares @ self.residual**2):
            return None
        # What the cell says of a value is taken off first. That changes only the noise.
        rows = add_by(self.cell, self.n)
        own, member = (x - (add_by(self.cell, self.n * x) / rows)[self.cell] for x in (values, self.member))
        gap = float(weights @ (self.residual * own)) / float(weights @ (self.residual * member))
        spared = np.maximum(1 - add_by(self.cell, self.squares) / rows**2, 0.5)[self.cell]
        influence = self.residual * (own - gap * member) / np.sqrt(spared)
        return Gap(gap, sqrt(variance(influence, weights, squares, self.cluster)) / evidence)


class Comparison:
    """Compares groups over combinations of the allowed columns' codes. No repair changes it.

    `ordered` names the columns that are bins of a number. `score` is any function of the columns that predicts the
    quantities to be compared. Each combination has `n` rows, or that weight; `squares` is the sum of its rows' squared
    weights.
    """

    def __init__(
        self,
        columns: Mapping[Name, Ints],
        ordered: Collection[Name],
        score: Floats,
        n: Floats,
        squares: Floats,
        cluster: Ints | None = None,
    ) -> None:
        self._columns, self._ordered, self.n, self.squares, self._cluster = columns, ordered, n, squares, cluster
        self._stratum = distinct_rows(np.column_stack([np.zeros(len(n), np.int64), *columns.values()]))[1]
        bounds = np.quantile(score, np.arange(1, BANDS) / BANDS, weights=n, method="inverted_cdf")
        self.band = np.searchsorted(bounds, score)
        self._contrasts: dict[bytes, Contrast] = {}

    def contrast(self, group: np.ndarray, reference: np.ndarray) -> Contrast:
        """Return the contrast of the combinations in one mask with those in the other. It is fitted once."""
        key = np.packbits([group, reference]).tobytes()
        if key not in self._contrasts:
            chosen = np.flatnonzero((group | reference) & (self.n > 0))
            self._contrasts[key] = self._fitted(chosen, group[chosen].astype(float))
        return self._contrasts[key]

    def contrast_by_chances(self, chances: Floats) -> Contrast:
        """Return the contrast of a group with its reference, given chances that are indexed [combination, group].

        Those two come first. d is then the group's chance, and r is also uncorrelated with each further group's.
        """
        chosen = np.flatnonzero(chances.any(axis=1) & (self.n > 0))
        own, *others = (self._of_chance(chosen, chance) for chance in np.delete(chances[chosen], 1, axis=1).T)
        if not others:
            return own
        residuals, root = np.column_stack([other.residual for other in others]), np.sqrt(own.n)
        slopes = np.linalg.lstsq(residuals * root[:, None], own.residual * root)[0]
        return replace(own, residual=own.residual - residuals @ slopes)

    def _of_chance(self, chosen: Ints, chance: Floats) -> Contrast:
        if (key := sha256(chosen.tobytes() + chance.tobytes()).digest()) not in self._contrasts:
            self._contrasts[key] = self._fitted(chosen, chance)
        return self._contrasts[key]

    def _fitted(self, chosen: Ints, member: Floats) -> Contrast:
        n, squares, stratum = self.n[chosen], self.squares[chosen], self._stratum[chosen]
        pooled = (add_by(stratum, n**2 / squares) < _EXACT_ROWS - 0.5)[stratum]
        cell = np.unique(np.where(pooled, self.band[chosen], BANDS + stratum), return_inverse=True)[1]
        chance = (add_by(cell, n * member) / add_by(cell, n))[cell]
        if pooled.any():
            fewer = min(float((n**2 / squares)[pooled] @ side[pooled]) for side in (member, 1 - member))
            bins = affordable_bins(fewer, len(self._columns))
            coarse = {name: self._levels(name, _BINS_IN_A_PAIR)[chosen] for name in self._columns}
            terms = [Term(name, codes, int(codes.max()) + 1) for name, codes in coarse.items()]
            levels = [pair.codes[pooled] for pair in segregating_pairs(terms, member, n**2 / squares)]
            levels += [self._levels(name, bins)[chosen[pooled]] for name in self._columns]
            chance[pooled], _ = backfitted([*levels, cell[pooled]], member[pooled], n[pooled], chance[pooled])
        return Contrast(
            chosen, n, squares, member, member - chance, cell, None if self._cluster is None else self._cluster[chosen]
        )

    def _levels(self, name: Name, bins: int) -> Ints:
        codes = self._columns[name].astype(np.intp)
        return codes * bins // (codes.max() + 1) if name in self._ordered else codes
