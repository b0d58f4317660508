"""A table that is too large for a joint count table: every count of all rows is a pass over the rows themselves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from psycopg import sql

from latentpre_db.counts.formulas import Name, Steps, names_in
from latentpre_db.counts.rewriting import without_searches
from latentpre_db.counts.tables import Contingency, Counts, Moments, Sample, Totals
from latentpre_db.errors import LatentPreError
from latentpre_db.postgres.counting.engine.cross_tables import cross_tables
from latentpre_db.postgres.counting.raw.raw_counts import Coder, RawCounts
from latentpre_db.postgres.database import compose, joined
from latentpre_db.postgres.formulas import Constants, aliases
from latentpre_db.postgres.layers import once_per_row


def changed_meanwhile(source: object) -> LatentPreError:
    return LatentPreError(
        "source_changed",
        f"the rows of {source} changed between two reads, in a way that no snapshot covers, as when a remote table is "
        "written to or an enum's value is renamed; run again when nothing changes it, or copy it into a table first",
    )


@dataclass(frozen=True)
class SourceCounts:
    """Answers `Totals`."""

    raw: RawCounts
    coders: Mapping[Name, Coder]
    simplify: Callable[[Steps], Steps]
    census: Counts
    """All rows by group and class, which is asked for again and again."""
    sample: Sample
    narrow: Totals | None = None
    """All rows by some of the columns. What it can answer takes no pass over the table."""

    @property
    def rows(self) -> int:
        return self.raw.labelled

    @property
    def sizes(self) -> Mapping[Name, int]:
        return self.sample.kept.sizes

    def table(self, columns: Sequence[Name]) -> Contingency:
        if all(name in self.census.sizes for name in columns):
            return self.census.table(columns)
        return self.cross_tables({}, {}, [columns])[0].table

    def cross_tables(
        self, steps: Steps, sizes: Mapping[Name, int], requests: Sequence[Sequence[Name]], value: Name | None = None
    ) -> list[Moments]:
        columns = _read(steps, requests, value) - steps.keys()
        if self.narrow and columns <= self.narrow.sizes.keys():
            found = self.narrow.cross_tables(steps, sizes, requests, value)
        else:
            found = self._in_one_pass(steps, sizes, requests, value)
        if any(moments.table.n.sum() != self.rows for moments in found):
            raise changed_meanwhile(self.raw.space.source.name)
        return found

    def _in_one_pass(
        self, steps: Steps, sizes: Mapping[Name, int], requests: Sequence[Sequence[Name]], value: Name | None
    ) -> list[Moments]:
        space, constants, alias = self.raw.space, Constants(), aliases([column.name for column in self.raw.columns])
        steps = without_searches(self.simplify(steps))
        read = _read(steps, requests, value)
        # A value that has appeared since the codings were chosen gets no code, so that its rows are missed.
        codes = [
            compose("nullif({}, {}) AS {}", coder(constants), self.sizes[name], sql.Identifier(alias(name)))
            for name, coder in self.coders.items()
            if name in read
        ]
        coded = once_per_row(compose("{}, n", joined(codes)), self.raw.labelled_rows, sharded=space.sharded)
        return cross_tables(space, coded, constants, alias, steps, {**self.sizes, **sizes}, requests, value)


def _read(steps: Steps, requests: Sequence[Sequence[Name]], value: Name | None) -> set[Name]:
    return set[Name]().union(*requests, *map(names_in, steps.values()), [] if value is None else [value])
