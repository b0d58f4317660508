"""All rows, counted by the strata: the tables from which each pair's figures come."""

from collections.abc import Mapping, Sequence

import numpy as np

from latentpre_db.counts.formulas import Derived, Floats, Formula, Ints, Name
from latentpre_db.counts.tables import Moments, Totals
from latentpre_db.method.audit.gaps import VALUE
from latentpre_db.method.audit.odds_ratios import Estimate, as_plain_rows
from latentpre_db.method.audit.pairs import GROUP_SIDE, Pair
from latentpre_db.method.audit.strata import Strata
from latentpre_db.method.scoring.strata import ENOUGH_ROWS
from latentpre_db.method.weights import ROW_WEIGHT


class Comparisons:
    """Each of the `divisions` is a pair, an outcome, and a formula that is 1 in their segment and 0 elsewhere."""

    def __init__(
        self,
        counts: Totals,
        label: str,
        strata: Strata,
        pairs: Sequence[Pair],
        outcomes: Sequence[int],
        divisions: Mapping[Derived, tuple[Pair, int, Formula]],
    ) -> None:
        self.strata, self._label, self._weighted = strata, label, ROW_WEIGHT in counts.sizes
        # The pairs that have no score of their own all read the same table.
        requests = [*dict.fromkeys(self._names(pair, outcome) for pair in pairs for outcome in outcomes)]
        requests += [self._names(pair, outcome, name) for name, (pair, outcome, _) in divisions.items()]
        steps = strata.steps | {name: formula for name, (_, _, formula) in divisions.items()}
        value = next((name for name in (VALUE, ROW_WEIGHT) if name in counts.sizes), None)
        tables = counts.cross_tables(steps, strata.sizes | dict.fromkeys(divisions, 2), requests, value)
        self._tables = dict(zip(requests, tables, strict=True))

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
        found, columns = self._table(self._names(pair, outcome, *(name for name, _ in where)))
        parts = [found.table.n, *(found.sums if self._weighted else ())]
        for name, code in where:
            parts = [part * (columns[name] == code) for part in parts]
        placed = self.strata.place(pair, outcome, columns)
        hit = columns[self._label][placed.chosen] == outcome
        return [placed.cells(part[placed.chosen], part[placed.chosen] * hit) for part in parts]

    def moments(self, pair: Pair, outcome: int) -> tuple[Floats, Floats, Floats]:
        """Return the pair's rows, the sums of their VALUE and those of its square, each indexed [stratum, side]."""
        found, columns = self._table(self._names(pair, outcome))
        placed = self.strata.place(pair, outcome, columns)
        n, sums, squares = (placed.add_up(part[placed.chosen]) for part in (found.table.n, *found.sums))
        return n, sums, squares

    def _names(self, pair: Pair, outcome: int, *divisions: Derived) -> tuple[Name, ...]:
        return (*self.strata.columns(pair, outcome), *divisions, self._label)

    def _table(self, names: tuple[Name, ...]) -> tuple[Moments, dict[Name, Ints]]:
        found = self._tables[names]
        return found, dict(zip(names, found.table.codes.T, strict=True))
