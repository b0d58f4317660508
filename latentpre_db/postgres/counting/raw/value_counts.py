"""Each column's distinct values with their rows, from as few scans of the raw counts as will do."""

from collections.abc import Sequence

from psycopg import sql

from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts
from latentpre_db.postgres.database import compose, joined

_FIRST_ROWS = 2000
_FEW_VALUES = 200


def value_counts(raw: RawCounts, columns: Sequence[Column]) -> dict[str, sql.Composable]:
    """Store the counts, and return for each column a query for its values, v, and their labelled rows, n."""
    queries = _in_one_scan(raw, _with_few_values(raw, columns))
    for column in (column for column in columns if column.name not in queries):
        value = raw.value(column.name)
        query = compose(
            "SELECT {} AS v, sum(n) AS n FROM {} GROUP BY {}", column.spelling(value), raw.labelled_rows, value
        )
        # The choice among a value's spellings is made by their text.
        with raw.space.db.fixed_text():
            queries[column.name] = compose("SELECT v, n FROM {}", raw.space.store(query, [], shard_key=None)[0].sql)
    return queries


def _with_few_values(raw: RawCounts, columns: Sequence[Column]) -> list[Column]:
    """Return the columns that can share a table without slowing each other down. Citus has no GROUPING SETS."""
    plain = [column for column in columns if not column.has_spellings]
    if len(plain) < 2 or raw.space.sharded:
        return []
    kinds = joined([compose("count(DISTINCT {})", raw.value(column.name)) for column in plain])
    found = raw.space.db.rows(compose("SELECT {} FROM (SELECT * FROM {} LIMIT {}) AS s", kinds, raw.table, _FIRST_ROWS))
    return [column for column, count in zip(plain, found[0], strict=True) if count <= _FEW_VALUES]


def _in_one_scan(raw: RawCounts, columns: Sequence[Column]) -> dict[str, sql.Composable]:
    if not columns:
        return {}
    values = [raw.value(column.name) for column in columns]
    which = [compose("WHEN GROUPING({}) = 0 THEN {}", value, number) for number, value in enumerate(values)]
    query = compose(
        "SELECT CASE {0} END AS which, {1}, sum(n) AS n FROM {2} GROUP BY GROUPING SETS ({1})",
        joined(which, " "),
        joined(values),
        raw.labelled_rows,
    )
    table, _ = raw.space.store(query, [])
    return {
        column.name: compose("SELECT {} AS v, n FROM {} WHERE which = {}", value, table.sql, number)
        for number, (column, value) in enumerate(zip(columns, values, strict=True))
    }
