"""A table's role columns, as the counts from which all others are made.

Those are a work table, from one GROUP BY. Where that would be about as long as the table, they are the table itself.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

from psycopg import sql

from latentpre_db.method import sample_design
from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.counting.raw.combinations import plainly_too_many, repeat_much, too_many
from latentpre_db.postgres.counting.raw.row_hash import row_hash, value_hash
from latentpre_db.postgres.counting.values.coding import Coding
from latentpre_db.postgres.database import compose, joined
from latentpre_db.postgres.formulas import Constants
from latentpre_db.postgres.names import TableName
from latentpre_db.postgres.workspace import FEW_GROUPS, SHARD, Workspace

Coder = Callable[[Constants], sql.Composable]
"""Gives the expression for a code, over the values of raw counts."""


@dataclass(frozen=True)
class RawCounts:
    """Combinations of some columns' real values, each with its rows, n. It stays on the server."""

    space: Workspace
    table: sql.Composable
    """A FROM item."""
    columns: Sequence[Column]
    label: str
    rows: int = 0
    labelled: int = 0
    distinct: bool = False
    """Whether each combination stands only once."""
    hashed: sql.Composable | None = None
    """If the table is to be sampled, a FROM item for the same rows that also has their `hash`."""
    with_unlabelled: sql.Composable | None = None
    """If `table` lacks the rows without a label, a FROM item that has them."""

    def value(self, name: str) -> sql.Identifier:
        return _value([column.name for column in self.columns].index(name))

    def coder(self, coding: Coding) -> Coder:
        return partial(coding.code, self.value(coding.column))

    def hash_of(self, name: str) -> sql.Composable:
        return value_hash(_as_stored(self)[[column.name for column in self.columns].index(name)])

    def spelling_marks(self, names: Collection[str]) -> list[sql.Composable]:
        """Return what keeps these columns' spellings apart, so that the choice is made once, under fixed settings."""
        stored = zip(self.columns, _as_stored(self), strict=True)
        return [mark for column, own in stored if column.name in names and (mark := own.spelling_mark)]

    @property
    def labelled_rows(self) -> sql.Composable:
        return compose("{} WHERE {} IS NOT NULL", self.table, self.value(self.label))

    @property
    def values(self) -> sql.Composable:
        return joined([_value(position) for position in range(len(self.columns))])


def count_raw(
    space: Workspace,
    table: TableName,
    columns: Sequence[str],
    label: str,
    *,
    sample_by: Sequence[str] | None = None,
) -> RawCounts:
    """Count the source, or a table with its columns.

    With `sample_by`, one with many combinations is to be sampled: by that key or, if it is empty, by its values.
    """
    source = space.source
    described = [source.role(name) for name in columns]
    described = [c.as_label() if c.name == label else c for c in described]
    items = [compose("{} AS {}", column.value, _value(position)) for position, column in enumerate(described)]
    items += [compose("{} AS hash", row_hash([source.columns[name] for name in sample_by]))] if sample_by else []
    items += [compose("{} AS {}", sql.Identifier(source.shard_key), sql.Identifier(SHARD))] if source.shard_key else []
    query = compose(
        "SELECT {}, 1::float8 AS n\nFROM {}", joined(items), source.rows if table == source.name else table.sql
    )
    rows = RawCounts(space, compose("({}) AS selected", query), described, label)
    # A second read of a view, a remote table or a selection of rows can cost as much as the first.
    rereadable = table != source.name or _same_at_each_read(space)
    repeats = rereadable and not space.sharded and not source.only and repeat_much(space.db, table, described)
    if sample_by and not rereadable:
        rows = replace(rows, table=space.store(query, [])[0].sql)
    if space.sharded:
        return _on_shards(_with_totals(rows), sample_by)
    if sample_by is not None and not repeats and (sample_by or rereadable):
        rows = _with_totals(rows)
        if plainly_too_many(space, rows.values, rows.labelled_rows, rows.labelled):
            return _to_be_sampled(rows, sample_by)
    grouped, stored = _grouped(rows, rows.table, repeats=repeats)
    if sample_by is None or stored <= sample_design.MOST_COMBINATIONS or not _too_many(grouped):
        return grouped
    return replace(grouped, hashed=rows.table if sample_by else _hashed_by_values(grouped))


def thinned(raw: RawCounts) -> RawCounts | None:
    """Return about a sample's worth of the counts, if they have too many combinations for a joint count table."""
    if raw.labelled <= sample_design.MOST_COMBINATIONS or not _too_many(raw):
        return None
    hashed, step = row_hash(_as_stored(raw)), sample_design.usual_weight(raw.labelled)
    kept, _ = raw.space.store(compose("SELECT * FROM {} AND {} % {} = 0", raw.labelled_rows, hashed, step), [])
    return _with_totals(replace(raw, table=kept.sql))


def _on_shards(rows: RawCounts, sample_by: Sequence[str] | None) -> RawCounts:
    """Gather few combinations on the coordinator. Beside the source they would stand once for each distribution value.

    Rows without a label can have any number of combinations, so they stay where they are.
    """
    space = rows.space
    if not plainly_too_many(space, rows.values, rows.labelled_rows, rows.labelled):
        gathered, stored = _grouped(replace(rows, space=space.local), rows.labelled_rows, repeats=True)
        if sample_by is None or stored <= sample_design.MOST_COMBINATIONS or not _too_many(gathered):
            return replace(gathered, rows=rows.rows, with_unlabelled=rows.table)
    return _grouped(rows, rows.table, repeats=False)[0] if sample_by is None else _to_be_sampled(rows, sample_by)


def _to_be_sampled(rows: RawCounts, key: Sequence[str]) -> RawCounts:
    return replace(rows, hashed=rows.table if key else _hashed_by_values(rows))


def _same_at_each_read(space: Workspace) -> bool:
    """Whether the source is cheap to read again, and then has the same rows."""
    return space.source.kind not in ("view", "foreign table") and space.db.has_one_snapshot()


def _with_totals(raw: RawCounts) -> RawCounts:
    totals = "SELECT coalesce(sum(n), 0)::int8, coalesce(sum(n) FILTER (WHERE {} IS NOT NULL), 0)::int8 FROM {}"
    rows, labelled = raw.space.db.rows(compose(totals, raw.value(raw.label), raw.table))[0]
    return replace(raw, rows=rows, labelled=labelled)


def _too_many(raw: RawCounts) -> bool:
    return too_many(raw.space.db, raw.values, raw.labelled_rows)


def _grouped(rows: RawCounts, among: sql.Composable, *, repeats: bool) -> tuple[RawCounts, int]:
    """Store the combinations among some of the rows, and return them with their number."""
    space = rows.space
    marks = rows.spelling_marks([column.name for column in rows.columns])
    kept = joined([rows.values, sql.Identifier(SHARD)]) if space.sharded else rows.values
    query = compose("SELECT {}, count(*)::float8 AS n\nFROM {}\nGROUP BY {}", kept, among, joined([kept, *marks]))
    with space.db.settings(**FEW_GROUPS if repeats else {}):
        counted, stored = space.store(query, [])
    return _with_totals(replace(rows, table=counted.sql, distinct=not marks and not space.sharded)), stored


def _hashed_by_values(raw: RawCounts) -> sql.Composable:
    columns = _as_stored(raw)
    spelled = [compose("{} AS {}", c.spelling(sql.Identifier(c.name)), sql.Identifier(c.name)) for c in columns]
    rows = compose("SELECT {}, sum(n) AS n FROM {} GROUP BY {}", joined(spelled), raw.table, raw.values)
    return compose("(SELECT *, {} AS hash FROM ({}) AS spelled) AS selected", row_hash(columns), rows)


def _as_stored(raw: RawCounts) -> list[Column]:
    return [replace(column, name=f"value_{position}", expression=None) for position, column in enumerate(raw.columns)]


def _value(position: int) -> sql.Identifier:
    return sql.Identifier(f"value_{position}")
