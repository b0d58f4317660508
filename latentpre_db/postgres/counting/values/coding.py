"""How one role column's values become small whole numbers, and how a drawn number becomes a value again."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from psycopg import sql

from latentpre_db.counts.formulas import Formula, Name, Steps, Take
from latentpre_db.counts.rewriting import simplified
from latentpre_db.method.scoring.rows import finer
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.values.bins import bin_of
from latentpre_db.postgres.database import compose
from latentpre_db.postgres.formulas import Constants, switch

POOL = 256
"""How many observed values stand for a bin, or for the merged rare levels, when a row is drawn into it.

One byte of a hash picks among them.
"""

_SHORT_LIST, _LONG_LIST = 24, 48


@dataclass(frozen=True)
class Coding:
    """A column is coded by its levels, most frequent first, or else by bins. Values are held as text.

    After the levels comes one code for all the rare ones, if they are merged. After the bins comes one for NULL, if
    it occurs. The code `size` is for a value that the fit never saw.
    """

    column: str
    value_type: str
    counts: list[int]
    """The rows that had each code."""
    levels: list[str | None] = field(default_factory=list)
    edges: list[str] | None = None
    distinct: int = 0
    ranks: list[int] = field(default_factory=list)
    """Where each level stands in the column's natural order."""
    finer_edges: list[str] | None = None
    """Narrower bins, for the scores. With the bins alone they would miss what differs within them."""
    chances: list[list[float]] = field(default_factory=list)
    """If the levels are cells of probabilities, each one's chance of each group and then of an unknown one."""

    @property
    def size(self) -> int:
        return len(self.counts)

    @property
    def merged(self) -> bool:
        return self.edges is None and self.size > len(self.levels)

    @property
    def hides_values(self) -> bool:
        """Whether several values share a bin, even among the narrower ones."""
        return self.edges is not None and self.distinct > (self.finer or self).size

    @property
    def finer(self) -> "Coding | None":
        """The coding by the narrower bins. It has no counts of its own."""
        if self.finer_edges is None:
            return None
        counts = [0] * (len(self.finer_edges) + 2)
        return Coding(self.column, self.value_type, counts, edges=self.finer_edges)

    def code(self, value: sql.Composable, constants: Constants) -> sql.Composable:
        """Return the SQL that codes a value of the column's value type."""
        if self.edges is not None:
            edges = constants.array(self.edges, self.value_type)
            place = bin_of(value, edges, self.value_type)
            return compose("coalesce({}, {})", place, len(self.edges) + 1)
        if self.chances:
            # A cell takes long to work out, and this reads it only once.
            cells = {int(level or 0): code for code, level in enumerate(self.levels)}
            table = [str(cells.get(cell, self.size)) for cell in range(max(cells) + 1)]
            return compose("coalesce({}[{} + 1], {})", constants.array(table, "int4"), value, self.size)
        # A few comparisons cost less than setting up a search, so the levels that most rows have are tried first.
        common = self.levels[:_SHORT_LIST] if 2 * sum(self.counts[:_SHORT_LIST]) > sum(self.counts) else []
        cases = [
            (constants.add(level, self.value_type), sql.Literal(code))
            for code, level in enumerate(common)
            if level is not None
        ]
        rest = sql.Literal(len(cases)) if len(cases) == len(self.levels) else self._search(value, constants)
        return switch(value, cases, rest) if cases else rest

    def _search(self, value: sql.Composable, constants: Constants) -> sql.Composable:
        if self.value_type in ("text", "int8") and len(self.levels) > _LONG_LIST:
            # A list is searched from its start, a JSON object by bisection.
            codes = constants.json({level: code for code, level in enumerate(self.levels) if level is not None})
            null = self.levels.index(None) if None in self.levels else len(self.levels)
            return compose(
                "CASE WHEN {0} IS NULL THEN {1} ELSE coalesce(({2} -> {0}::text)::int4, {3}) END",
                value,
                null,
                codes,
                len(self.levels),
            )
        array = constants.array(self.levels, self.value_type)
        return compose("coalesce(pg_catalog.array_position({}, {}) - 1, {})", array, value, len(self.levels))

    def names(self) -> list[str | None]:
        """Return what to call each code. None is NULL."""
        if self.edges is None:
            return [*self.levels, "(rare values)"][: self.size]
        inner = [f"{low} to under {high}" for low, high in zip(self.edges, self.edges[1:], strict=False)]
        bins = [f"under {self.edges[0]}", *inner, f"{self.edges[-1]} or more"] if self.edges else ["(any value)"]
        return [*bins, None][: self.size]


def with_finer(codings: Mapping[str, Coding], policy: Policy) -> dict[Name, Coding]:
    """Return every coding that the method reads, by the name under which it reads it."""
    named: dict[Name, Coding] = {}
    named.update(codings.items())
    named.update((finer(policy, name), coding.finer) for name, coding in codings.items() if coding.finer)
    return named


def for_the_server(steps: Steps, codings: Mapping[str, Coding], policy: Policy, *, unseen: bool) -> Steps:
    """Return steps with the same values that cost less. `unseen` is for steps that will also meet new rows."""
    sizes: dict[Name, int] = {name: coding.size + unseen for name, coding in codings.items()}
    implied: dict[Name, Formula] = {}
    for name, coding in codings.items():
        if coding.edges is not None and coding.finer_edges is not None:
            sizes[finer(policy, name)] = len(coding.finer_edges) + 2
            # Where each finer bin lies within one bin, a look-up spares the second search.
            if set(coding.edges) <= set(coding.finer_edges):
                bins = np.cumsum([0, *np.isin(coding.finer_edges, coding.edges), 1])
                implied[name] = Take(np.minimum(bins, sizes[name] - 1), finer(policy, name))
    return simplified(steps, sizes, implied)
