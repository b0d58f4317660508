"""A pair's part of a count table, with each combination in its stratum."""

from dataclasses import dataclass

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import add_by
from latentpre_db.method.audit.groups.pairs import GROUP_SIDE, Pair
from latentpre_db.method.audit.matching.mixtures import Mixed


@dataclass(frozen=True)
class Placed:
    """The combinations of a table that belong to a pair, each with its stratum and its side."""

    chosen: Ints
    """Their positions, which select several times faster than a mask does."""
    stratum: Ints
    side: Ints

    @property
    def member(self) -> Floats:
        """1 for each chosen combination that is the group's."""
        return np.asarray(self.side == GROUP_SIDE, float)

    def add_up(self, values: Floats) -> Floats:
        """Return the sums of a value of each chosen combination, indexed [stratum, side]."""
        strata = int(self.stratum.max(initial=0)) + 1
        return add_by(self.stratum * 2 + self.side, values, strata * 2).reshape(-1, 2)

    def cells(self, n: Floats, hits: Floats) -> Floats:
        """Return the rows, indexed [stratum, side, 0 for a hit or 1 for none]."""
        return np.stack([self.add_up(hits), self.add_up(n - hits)], axis=2)

    def split(self, codes: Ints) -> "Placed":
        """Return the same, with each stratum divided by a code of each chosen combination."""
        keys = self.stratum * (int(codes.max(initial=0)) + 1) + codes
        return Placed(self.chosen, np.unique(keys, return_inverse=True)[1], self.side)


def place_in(pair: Pair, chosen: Ints, stratum: Ints, group: Ints) -> Placed | Mixed:
    """Return some combinations that the pair takes, given each one's stratum and GROUP."""
    if pair.estimated:
        return Mixed(chosen, stratum, group, pair.estimated.chances)
    return Placed(chosen, stratum, pair.side[group])
