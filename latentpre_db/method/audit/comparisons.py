"""All rows, counted by the strata: the tables from which each pair's figures come."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from latentpre_db.counts.formulas import Derived, Floats, Formula, Name
from latentpre_db.counts.tables import Counts
from latentpre_db.method.audit.gaps import VALUE
from latentpre_db.method.audit.odds_ratios import Estimate, as_plain_rows
from latentpre_db.method.audit.pairs import GROUP_SIDE, Pair
from latentpre_db.method.audit.strata import Strata
from latentpre_db.method.scoring.strata import ENOUGH_ROWS
from latentpre_db.method.weights import ROW_WEIGHT


class Comparisons:
    """`divisions` are formulas that are 1 in a segment and 0 elsewhere."""

    def __init__(self, counts: Counts, label: str, strata: Strata, divisions: Mapping[Derived, Formula]) -> None:
        self.strata, self._label, self._weighted = strata, label, ROW_WEIGHT in counts.sizes
        keep: dict[Name, int] = {
            name: counts.sizes[name] for name in (label, VALUE, ROW_WEIGHT) if name in counts.sizes
        }
        keep.update((name, 2) for name in divisions)
        derived = counts.derive({**strata.steps, **divisions}, strata.sizes | keep)
        # The pairs that have no score of their own all read the same table.
        self._table, self._moments = cache(derived.table), cache(derived.moments)

    def estimate(self, pair: Pair, outcome: int) -> Estimate | None:
        if pair.is_reference or pair.rows < ENOUGH_ROWS:
            return None
        return self.strata.estimate(pair, outcome, self.cells(pair, outcome))

    def cells(self, pair: Pair, outcome: int, where: Sequence[tuple[Derived, int]] = ()) -> Floats:
        """Return the pair's rows, as `Placed.cells` does. `where` keeps those with some codes in some divisions.

        Rows with weights are given as the plain rows that would have the same ratio, and be as sure of it.
        """
        _, *weights = sums = self._sums(pair, outcome, where)
        return as_plain_rows(*weights) if weights else sums[0]

    def comparable_rate(self, pair: Pair, outcome: int) -> float:
        """Return the group's rate, less the mean difference from the reference's within the strata that have both."""
        cells = self.cells(pair, outcome)
        shared = cells[(cells.sum(axis=2) > 0).all(axis=1)]
        n = shared.sum(axis=2)
        group, reference = (shared[:, :, 0] / n).T
        return float(np.clip(pair.rates[outcome] - np.average(group - reference, weights=n[:, GROUP_SIDE]), 0, 1))

    def rows(self, pair: Pair, outcome: int, where: Sequence[tuple[Derived, int]]) -> int:
        """Return how many of the group's rows have these codes."""
        return int(self._sums(pair, outcome, where)[0][:, GROUP_SIDE].sum())

    def _sums(self, pair: Pair, outcome: int, where: Sequence[tuple[Derived, int]]) -> list[Floats]:
        """Return the cells' rows and, if they have weights, the sums of those and of their squares."""
        names = (*self.strata.columns(pair, outcome), *(name for name, _ in where), self._label)
        if self._weighted:
            found = self._moments(names, ROW_WEIGHT)
            table, parts = found.table, [found.table.n, found.sums, found.squares]
        else:
            table = self._table(names)
            parts = [table.n]
        columns = dict(zip(names, table.codes.T, strict=True))
        for name, code in where:
            parts = [part * (columns[name] == code) for part in parts]
        placed = self.strata.place(pair, outcome, columns)
        hit = columns[self._label][placed.chosen] == outcome
        return [placed.cells(part[placed.chosen], part[placed.chosen] * hit) for part in parts]

    def moments(self, pair: Pair, outcome: int) -> tuple[Floats, Floats, Floats]:
        """Return the pair's rows, the sums of their VALUE and those of its square, each indexed [stratum, side]."""
        names = tuple(self.strata.columns(pair, outcome))
        found = self._moments(names, VALUE)
        placed = self.strata.place(pair, outcome, dict(zip(names, found.table.codes.T, strict=True)))
        n, sums, squares = (placed.add_up(part[placed.chosen]) for part in (found.table.n, found.sums, found.squares))
        return n, sums, squares
