"""A table that is too large for a joint count table: every count of all rows is a pass over the rows themselves."""

from collections.abc import Mapping, Sequence

from psycopg import sql

from latentpre_db.counts.formulas import Name, Steps
from latentpre_db.counts.tables import Contingency, Counts, Moments, Sample
from latentpre_db.errors import LatentPreError
from latentpre_db.postgres.counting.cross_tables import cross_tables
from latentpre_db.postgres.counting.raw_counts import Coder, RawCounts
from latentpre_db.postgres.database import compose, joined
from latentpre_db.postgres.formulas import Constants, aliases, once_per_row


def changed_meanwhile(source: object) -> LatentPreError:
    return LatentPreError(
        f"the rows of {source} changed between two reads, so no snapshot covers it; "
        "copy it into a table first, or run when nothing writes to it"
    )


def count_all(
    raw: RawCounts,
    coders: Mapping[Name, Coder],
    steps: Steps,
    sizes: Mapping[Name, int],
    requests: Sequence[Sequence[Name]],
    value: Name | None = None,
) -> list[Moments]:
    """Code the labelled rows, and answer `Totals.cross_tables` from them."""
    constants, alias = Constants(), aliases([column.name for column in raw.columns])
    codes = [compose("{} AS {}", coder(constants), sql.Identifier(alias(name))) for name, coder in coders.items()]
    coded = once_per_row(compose("{}, n", joined(codes)), raw.labelled_rows, sharded=raw.space.sharded)
    found = cross_tables(raw.space, coded, constants, alias, steps, sizes, requests, value)
    if any(moments.table.n.sum() != raw.labelled for moments in found):
        raise changed_meanwhile(raw.space.source.name)
    return found


class SourceCounts:
    """Answers `Totals`. The `census` counts all rows by group and class, which is asked for again and again."""

    def __init__(self, raw: RawCounts, coders: Mapping[Name, Coder], census: Counts, sample: Sample) -> None:
        self._raw, self._coders, self._census = raw, coders, census
        self.rows, self.sizes, self.sample = raw.labelled, sample.kept.sizes, sample

    def table(self, columns: Sequence[Name]) -> Contingency:
        if all(name in self._census.sizes for name in columns):
            return self._census.table(columns)
        return self.cross_tables({}, {}, [columns])[0].table

    def cross_tables(
        self, steps: Steps, sizes: Mapping[Name, int], requests: Sequence[Sequence[Name]], value: Name | None = None
    ) -> list[Moments]:
        return count_all(self._raw, self._coders, steps, {**self.sizes, **sizes}, requests, value)
