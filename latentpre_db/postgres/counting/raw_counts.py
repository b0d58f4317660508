"""Read a table's role columns once, into a work table from which all other counts are made."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from psycopg import sql

from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.database import compose, identifiers, joined
from latentpre_db.postgres.names import TableName
from latentpre_db.postgres.workspace import SHARD, Workspace

LARGE_TABLE = 100_000
"""From this many rows on, a look at the first few is worth its time."""

FEW_GROUPS = {"parallel_tuple_cost": "0", "enable_sort": "off"}
"""The settings for a GROUP BY whose rows repeat much.

The planner expects a group for every ten rows. So it would do without parallel workers, or else sort the whole table.
"""

_FIRST_ROWS = 10_000

_REPEATS = """
SELECT count(*), count(*) FILTER (WHERE n = 1), count(*) FILTER (WHERE n = 2) FROM (
    SELECT count(*) AS n FROM (SELECT {columns} FROM {table} LIMIT {rows}) AS first_rows GROUP BY {values}
) AS counted"""


@dataclass(frozen=True)
class RawCounts:
    """Combinations of some columns' real values, each with its rows, n. It stays on the server."""

    space: Workspace
    table: TableName
    columns: Sequence[Column]
    label: str
    rows: int
    labelled: int
    distinct: bool
    """Whether each combination stands only once."""

    def value(self, name: str) -> sql.Identifier:
        return _value([column.name for column in self.columns].index(name))

    @property
    def labelled_rows(self) -> sql.Composable:
        return compose("{} WHERE {} IS NOT NULL", self.table.sql, self.value(self.label))


def count_raw(
    space: Workspace, table: TableName, columns: Sequence[str], label: str, *, nan_is_a_class: bool = False
) -> RawCounts:
    """Count the source, or a table with its columns, in one scan."""
    db, described = space.db, [space.source.columns[name] for name in columns]
    described = [c.as_label(nan_is_a_class=nan_is_a_class) if c.name == label else c for c in described]
    shrinkage = _shrinkage(space, table, described)
    # Where hardly a row repeats, grouping would cost several times the copy that it would end up with.
    grouped = shrinkage is None or shrinkage > 1
    # Spellings stay apart here, so that the choice among them is made once, under fixed settings.
    marks = [mark for column in described if (mark := column.spelling_mark)]
    groups = [*(column.value for column in described), *marks]
    items = [compose("{} AS {}", column.value, _value(position)) for position, column in enumerate(described)]
    if space.source.shard_key:
        groups.append(sql.Identifier(space.source.shard_key))
        items.append(compose("{} AS {}", groups[-1], sql.Identifier(SHARD)))
    template = (
        "SELECT {0}, count(*)::float8 AS n\nFROM {1}\nGROUP BY {2}"
        if grouped
        else "SELECT {0}, 1::float8 AS n\nFROM {1}"
    )
    with db.settings(**FEW_GROUPS if shrinkage and shrinkage > 10 else {}):
        read = space.source.rows if table == space.source.name else table.sql
        counted, _ = space.store(compose(template, joined(items), read, joined(groups)), [])
    totals = "SELECT coalesce(sum(n), 0)::int8, coalesce(sum(n) FILTER (WHERE {} IS NOT NULL), 0)::int8 FROM {}"
    rows, labelled = db.rows(compose(totals, _value(columns.index(label)), counted.sql))[0]
    return RawCounts(space, counted, described, label, rows, labelled, grouped and not marks and not space.sharded)


def _shrinkage(space: Workspace, table: TableName, columns: Sequence[Column]) -> float | None:
    """Estimate the rows for each distinct combination. Only speed depends on it.

    There is no estimate for a small table, nor for a view, a remote table or a selection of rows, where a second read
    can cost as much as the first.
    """
    if (
        space.sharded
        or space.source.only
        or (table == space.source.name and space.source.kind in ("view", "foreign table"))
    ):
        return None
    plan = space.db.value(compose("EXPLAIN SELECT FROM {}", table.sql))
    rows = int(re.findall(r" rows=(\d+) ", plan)[-1])
    if rows < LARGE_TABLE:
        return None
    names, values = identifiers([column.name for column in columns]), joined([column.value for column in columns])
    query = compose(_REPEATS, columns=names, table=table.sql, rows=_FIRST_ROWS, values=values)
    seen, once, twice = space.db.rows(query)[0]
    # Chao's estimate of the number of species, from those seen once and twice.
    combinations: float = seen + once * (once - 1) / (2 * (twice + 1))
    # Without any repeat, that is only the most that so few rows can show.
    return None if seen == once and rows > combinations else rows / max(combinations, 1)


def _value(position: int) -> sql.Identifier:
    return sql.Identifier(f"value_{position}")
