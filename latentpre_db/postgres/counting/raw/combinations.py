"""How many combinations of values some rows have: estimates that spare or steer a GROUP BY, and the exact answer."""

import re
from collections.abc import Sequence

from psycopg import sql

from latentpre_db.method import sample_design
from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.database import Database, compose, identifiers, joined
from latentpre_db.postgres.names import TableName
from latentpre_db.postgres.workspace import FEW_GROUPS, Workspace

LARGE_TABLE = 100_000
"""From this many rows on, a look at the first few is worth its time."""

_FIRST_ROWS = 10_000
_MANY_REPEATS = 10
_PARTS = 2**30

_IN_FIRST_ROWS = """
SELECT count(*) AS n FROM (SELECT {values} FROM {table} LIMIT {rows}) AS first_rows ({names}) GROUP BY {names}"""
# Equal rows have one hash. It can differ between servers, so only speed may depend on it.
_HASH = "pg_catalog.hash_record_extended(ROW({0}), 0)"
# This takes half the time of a GROUP BY, and never counts too many.
_HASHES_IN_FIRST_ROWS = f"SELECT count(DISTINCT {_HASH}) FROM (SELECT {{0}} FROM {{1}} LIMIT {{2}}) AS part"
_COMBINATIONS = "SELECT count(*) FROM (SELECT 1 FROM (SELECT {0} FROM {1}) AS part GROUP BY {0}) AS counted"


def too_many(db: Database, values: sql.Composable, rows: sql.Composable) -> bool:
    """Whether the rows have too many combinations for a joint count table."""
    return _combinations(db, values, rows) > sample_design.MOST_COMBINATIONS


def plainly_too_many(space: Workspace, values: sql.Composable, rows: sql.Composable, count: int) -> bool:
    """Whether a part of the rows already has `too_many`, which spares a GROUP BY of them all.

    If not, all of them have hardly more than that. `rows` ends in a WHERE clause, and `count` is their number.
    """
    db, most = space.db, sample_design.MOST_COMBINATIONS
    enough = most + most // 4 + 1
    # The first rows need no pass over the others, but in a sorted table they can be much alike. On Citus, each shard
    # would send its own.
    if (
        count > 2 * enough
        and not space.sharded
        and db.value(compose(_HASHES_IN_FIRST_ROWS, values, rows, enough)) > most
    ):
        return True
    share = enough / max(count, 1)
    while share < 1:
        part = compose("{} AND {} & {} < {}", rows, compose(_HASH, values), _PARTS - 1, round(share * _PARTS))
        if (found := _combinations(db, values, part)) > most:
            return True
        share *= enough / max(found, 1)
    return False


def repeat_much(db: Database, table: TableName, columns: Sequence[Column]) -> bool:
    """Guess from a large table's first rows whether each combination has many. Only speed depends on it."""
    plan = db.value(compose("EXPLAIN SELECT FROM {}", table.sql))
    rows = int(re.findall(r" rows=(\d+) ", plan)[-1])
    if rows < LARGE_TABLE:
        return False
    names, values = identifiers([column.name for column in columns]), joined([column.value for column in columns])
    query = compose(_IN_FIRST_ROWS, names=names, table=table.sql, rows=_FIRST_ROWS, values=values)
    seen, once, twice = count_repeats(db, query)
    # Chao's estimate of the number of species, from those seen once and twice.
    combinations = seen + once * (once - 1) / (2 * (twice + 1))
    # Without any repeat, that is only the most that so few rows can show.
    return seen > once and rows > _MANY_REPEATS * combinations


def count_repeats(db: Database, counted: sql.Composable) -> tuple[int, int, int]:
    """Return how many groups a query has, how many of them have one row, n, and how many have two."""
    query = "SELECT count(*), count(*) FILTER (WHERE n = 1), count(*) FILTER (WHERE n = 2) FROM ({}) AS counted"
    groups, once, twice = db.rows(compose(query, counted))[0]
    return groups, once, twice


def _combinations(db: Database, values: sql.Composable, rows: sql.Composable) -> int:
    with db.settings(**FEW_GROUPS):
        found: int = db.value(compose(_COMBINATIONS, values, rows))
    return found
