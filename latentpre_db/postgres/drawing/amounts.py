"""A continuous label in a model: from a row's amount to its place, and from a new place to an amount."""

from dataclasses import dataclass

import numpy as np
from psycopg import sql

from latentpre_db.counts.formulas import Floats
from latentpre_db.method.amounts.ruler import edges_of
from latentpre_db.postgres.counting.coded_counts import CodedCounts
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts
from latentpre_db.postgres.counting.values import bins
from latentpre_db.postgres.counting.values.coding import Coding
from latentpre_db.postgres.database import compose
from latentpre_db.postgres.formulas import Constants

_BINS_FOR_DRIFT = 10


@dataclass(frozen=True)
class Points:
    values: Floats
    decimals: int
    """The most that the source's amounts have."""

    @property
    def text(self) -> str:
        return _array(self.values)

    def between(self, low: float, high: float) -> list[float]:
        """Return a range that holds these two. Unlike them, its ends are nobody's amount."""
        ends = np.concatenate([self.values[:1], edges_of(self.values), self.values[-1:]])
        around = np.searchsorted(ends, [low, high]) - [1, 0]
        return [float(end) for end in ends[around.clip(0, len(ends) - 1)]]

    def place(self, amount: sql.Composable, constants: Constants) -> sql.Composable:
        return compose(
            "pg_catalog.width_bucket({}, {})", amount, constants.add(_array(edges_of(self.values)), "float8[]")
        )

    def amount(self, place: sql.Composable, constants: Constants) -> sql.Composable:
        return compose("pg_catalog.round({}::numeric, {})", self._point(place, constants), self.decimals)

    def differs(self, place: sql.Composable, amount: sql.Composable, constants: Constants) -> sql.Composable:
        half = sql.Literal(f"5e{-self.decimals - 1}")
        return compose("pg_catalog.abs({} - {}) >= {}::float8", self._point(place, constants), amount, half)

    def _point(self, place: sql.Composable, constants: Constants) -> sql.Composable:
        return compose("{}[{} + 1]", constants.add(self.text, "float8[]"), place)


def decimals_of(raw: RawCounts, coded: CodedCounts) -> int:
    query = "SELECT least(max(pg_catalog.scale(v::numeric)), 300) FROM ({}) AS counted"
    return int(raw.space.db.value(compose(query, coded.values[raw.label])))


def label_bins(raw: RawCounts, coded: CodedCounts) -> Coding:
    """Return the label's tenths. A model holds later rows against those of its fit by them."""
    db, column = raw.space.db, raw.space.source.columns[raw.label]
    with db.fixed_text():
        (cut,) = bins.at_quantiles(db, column, coded.values[raw.label], [_BINS_FOR_DRIFT])
    return Coding(raw.label, column.value_type or "", cut.counts, edges=cut.edges)


def _array(numbers: Floats) -> str:
    return "{" + ",".join(map(repr, np.asarray(numbers).tolist())) + "}"
