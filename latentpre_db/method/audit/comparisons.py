"""All rows, counted by the strata: the tables from which each pair's figures come."""

from collections.abc import Mapping, Sequence
from functools import cache

from latentpre_db.counts.formulas import Derived, Floats, Formula, Name
from latentpre_db.counts.tables import Counts
from latentpre_db.method.audit.gaps import VALUE
from latentpre_db.method.audit.odds_ratios import Estimate
from latentpre_db.method.audit.pairs import Pair
from latentpre_db.method.audit.strata import Strata
from latentpre_db.method.scoring.strata import ENOUGH_ROWS


class Comparisons:
    """`divisions` are formulas that are 1 in a segment and 0 elsewhere."""

    def __init__(self, counts: Counts, label: str, strata: Strata, divisions: Mapping[Derived, Formula]) -> None:
        self.strata, self._label = strata, label
        keep: dict[Name, int] = {name: counts.sizes[name] for name in (label, VALUE) if name in counts.sizes}
        keep.update((name, 2) for name in divisions)
        derived = counts.derive({**strata.steps, **divisions}, strata.sizes | keep)
        # The pairs that have no score of their own all read the same table.
        self._table, self._moments = cache(derived.table), cache(derived.moments)

    def estimate(self, pair: Pair, outcome: int) -> Estimate | None:
        if pair.is_reference or pair.rows < ENOUGH_ROWS:
            return None
        return self.strata.estimate(pair, outcome, self.cells(pair, outcome))

    def cells(self, pair: Pair, outcome: int, where: Sequence[tuple[Derived, int]] = ()) -> Floats:
        """Return the pair's rows, as `Placed.cells` does. `where` keeps those with some codes in some divisions."""
        names = (*self.strata.columns(pair, outcome), *(name for name, _ in where), self._label)
        table = self._table(names)
        columns, n = dict(zip(names, table.codes.T, strict=True)), table.n
        for name, code in where:
            n = n * (columns[name] == code)
        placed = self.strata.place(pair, outcome, columns)
        n = n[placed.chosen]
        return placed.cells(n, n * (columns[self._label][placed.chosen] == outcome))

    def moments(self, pair: Pair, outcome: int) -> tuple[Floats, Floats, Floats]:
        """Return the pair's rows, the sums of their VALUE and those of its square, each indexed [stratum, side]."""
        names = tuple(self.strata.columns(pair, outcome))
        found = self._moments(names, VALUE)
        placed = self.strata.place(pair, outcome, dict(zip(names, found.table.codes.T, strict=True)))
        n, sums, squares = (placed.add_up(part[placed.chosen]) for part in (found.table.n, found.sums, found.squares))
        return n, sums, squares
