"""A table's role columns, as the counts from which all others are made.

Those are a work table, from one GROUP BY. Where that would be about as long as the table, they are the table itself.
"""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

from psycopg import sql

from latentpre_db.method import sample_design
from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.counting.coding import Coding
from latentpre_db.postgres.counting.row_hash import row_hash, value_hash
from latentpre_db.postgres.database import compose, identifiers, joined
from latentpre_db.postgres.formulas import Constants
from latentpre_db.postgres.names import TableName
from latentpre_db.postgres.workspace import FEW_GROUPS, SHARD, Workspace

LARGE_TABLE = 100_000
"""From this many rows on, a look at the first few is worth its time."""

Coder = Callable[[Constants], sql.Composable]
"""Gives the expression for a code, over the values of raw counts."""

_FIRST_ROWS = 10_000
_MANY_REPEATS = 10

_IN_FIRST_ROWS = """
SELECT count(*) AS n FROM (SELECT {columns} FROM {table} LIMIT {rows}) AS first_rows GROUP BY {values}"""
# Equal rows have one hash, so this never counts too many. It takes half the time of a GROUP BY.
_HASHES_IN_FIRST_ROWS = """
SELECT count(DISTINCT pg_catalog.hash_record_extended(ROW({0}), 0)) FROM (SELECT {0} FROM {1} LIMIT {2}) AS part"""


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
    nan_is_a_class: bool = False,
) -> RawCounts:
    """Count the source, or a table with its columns.

    With `sample_by`, one with many combinations is to be sampled: by that key or, if it is empty, by its values.
    """
    source = space.source
    described = [source.columns[name] for name in columns]
    described = [c.as_label(nan_is_a_class=nan_is_a_class) if c.name == label else c for c in described]
    items = [compose("{} AS {}", column.value, _value(position)) for position, column in enumerate(described)]
    items += [compose("{} AS hash", row_hash([source.columns[name] for name in sample_by]))] if sample_by else []
    items += [compose("{} AS {}", sql.Identifier(source.shard_key), sql.Identifier(SHARD))] if source.shard_key else []
    query = compose(
        "SELECT {}, 1::float8 AS n\nFROM {}", joined(items), source.rows if table == source.name else table.sql
    )
    rows = RawCounts(space, compose("({}) AS selected", query), described, label)
    repeats = (_shrinkage(space, table, described) or 0) > _MANY_REPEATS
    if sample_by and not repeats:
        if table == source.name and not _same_at_each_read(space):
            rows = replace(rows, table=space.store(query, [])[0].sql)
        rows = _with_totals(rows)
        if _plainly_many(rows):
            return replace(rows, hashed=rows.table)
    grouped, stored = _grouped(rows, repeats=repeats)
    if sample_by is None or stored <= sample_design.MOST_COMBINATIONS or not _many(grouped, sql.SQL("")):
        return grouped
    return replace(grouped, hashed=rows.table if sample_by else _hashed_by_values(grouped))


def count_repeats(space: Workspace, counted: sql.Composable) -> tuple[int, int, int]:
    """Return how many groups a query has, how many of them have one row, n, and how many have two."""
    query = "SELECT count(*), count(*) FILTER (WHERE n = 1), count(*) FILTER (WHERE n = 2) FROM ({}) AS counted"
    groups, once, twice = space.db.rows(compose(query, counted))[0]
    return groups, once, twice


def thinned(raw: RawCounts) -> RawCounts | None:
    """Return about a sample's worth of the counts, if they have too many combinations for a joint count table."""
    if raw.labelled <= sample_design.MOST_COMBINATIONS or not _many(raw, sql.SQL("")):
        return None
    hashed, step = row_hash(_as_stored(raw)), sample_design.usual_weight(raw.labelled)
    kept, _ = raw.space.store(compose("SELECT * FROM {} AND {} % {} = 0", raw.labelled_rows, hashed, step), [])
    return _with_totals(replace(raw, table=kept.sql))


def _same_at_each_read(space: Workspace) -> bool:
    """Whether the source is cheap to read again, and then has the same rows."""
    return space.source.kind not in ("view", "foreign table") and space.db.has_one_snapshot()


def _with_totals(raw: RawCounts) -> RawCounts:
    totals = "SELECT coalesce(sum(n), 0)::int8, coalesce(sum(n) FILTER (WHERE {} IS NOT NULL), 0)::int8 FROM {}"
    rows, labelled = raw.space.db.rows(compose(totals, raw.value(raw.label), raw.table))[0]
    return replace(raw, rows=rows, labelled=labelled)


def _plainly_many(rows: RawCounts) -> bool:
    """Whether a part of the rows already has enough combinations, which spares a GROUP BY of them all."""
    if rows.labelled <= sample_design.MOST_COMBINATIONS:
        return False
    enough = 5 * sample_design.MOST_COMBINATIONS // 4
    # The first rows need no pass over the others, but in a sorted table they can be much alike.
    if rows.labelled > 2 * enough:
        hashes = rows.space.db.value(compose(_HASHES_IN_FIRST_ROWS, rows.values, rows.labelled_rows, enough))
        if hashes > sample_design.MOST_COMBINATIONS:
            return True
    return _many(rows, compose("AND hash % 1024 < {}", 1 + 1024 * enough // rows.labelled))


def _many(raw: RawCounts, part: sql.Composable) -> bool:
    """Whether the labelled rows, as `part` narrows them, have too many combinations for a joint count table."""
    query = "SELECT count(*) FROM (SELECT 1 FROM (SELECT {0} FROM {1} {2}) AS part GROUP BY {0}) AS counted"
    with raw.space.db.settings(**FEW_GROUPS):
        found: int = raw.space.db.value(compose(query, raw.values, raw.labelled_rows, part))
    return found > sample_design.MOST_COMBINATIONS


def _grouped(rows: RawCounts, *, repeats: bool) -> tuple[RawCounts, int]:
    """Store the combinations, and return them with their number."""
    space = rows.space
    marks = rows.spelling_marks([column.name for column in rows.columns])
    kept = joined([rows.values, sql.Identifier(SHARD)]) if space.sharded else rows.values
    query = compose("SELECT {}, count(*)::float8 AS n\nFROM {}\nGROUP BY {}", kept, rows.table, joined([kept, *marks]))
    with space.db.settings(**FEW_GROUPS if repeats else {}):
        counted, stored = space.store(query, [])
    return _with_totals(replace(rows, table=counted.sql, distinct=not marks and not space.sharded)), stored


def _hashed_by_values(raw: RawCounts) -> sql.Composable:
    columns = _as_stored(raw)
    spelled = [compose("{} AS {}", c.spelling(sql.Identifier(c.name)), sql.Identifier(c.name)) for c in columns]
    rows = compose("SELECT {}, sum(n) AS n FROM {} GROUP BY {}", joined(spelled), raw.table, raw.values)
    return compose("(SELECT *, {} AS hash FROM ({}) AS spelled) AS selected", row_hash(columns), rows)


def _as_stored(raw: RawCounts) -> list[Column]:
    return [replace(column, name=f"value_{position}") for position, column in enumerate(raw.columns)]


def _shrinkage(space: Workspace, table: TableName, columns: Sequence[Column]) -> float | None:
    """Estimate the rows for each distinct combination. Only speed depends on it.

    There is no estimate for a small table, nor for a view, a remote table or a selection of rows, where a second read
    can cost as much as the first.
    """
    if space.sharded or space.source.only or (table == space.source.name and not _same_at_each_read(space)):
        return None
    plan = space.db.value(compose("EXPLAIN SELECT FROM {}", table.sql))
    rows = int(re.findall(r" rows=(\d+) ", plan)[-1])
    if rows < LARGE_TABLE:
        return None
    names, values = identifiers([column.name for column in columns]), joined([column.value for column in columns])
    query = compose(_IN_FIRST_ROWS, columns=names, table=table.sql, rows=_FIRST_ROWS, values=values)
    seen, once, twice = count_repeats(space, query)
    # Chao's estimate of the number of species, from those seen once and twice.
    combinations: float = seen + once * (once - 1) / (2 * (twice + 1))
    # Without any repeat, that is only the most that so few rows can show.
    return None if seen == once and rows > combinations else rows / max(combinations, 1)


def _value(position: int) -> sql.Identifier:
    return sql.Identifier(f"value_{position}")
