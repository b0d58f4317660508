"""A temporary table for rows that come from Python, and what a repair made of them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from psycopg import sql

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.notices import Notice
from latentpre_db.policy import Policy
from latentpre_db.postgres import rules
from latentpre_db.postgres.connection import Connectable, connect
from latentpre_db.postgres.database import Database, compose, identifiers, joined
from latentpre_db.postgres.names import TableName, unique_name

ColumnType = str | tuple[str, ...]
"""A type's name, or the labels of an enum."""

# Each row of the output, with a row of the source that has its value: the same row, if the value has not changed.
_DONORS = """
SELECT (CASE WHEN own.{column} IS NOT DISTINCT FROM new.{column} THEN own.{position}
             WHEN new.{column} IS NULL THEN (SELECT min({position}) FROM {source} WHERE {column} IS NULL)
             ELSE coalesce(first_with_it, -number) END) AS donor,
       new.{position} AS position, {copy} AS copy
FROM {output} AS new JOIN {source} AS own USING ({position})
LEFT JOIN (SELECT {column}, min({position}) FROM {source} GROUP BY 1) AS firsts (value, first_with_it)
    ON firsts.value = new.{column}
LEFT JOIN (SELECT value, row_number() OVER (ORDER BY value DESC) AS number FROM ({new}) AS made) AS numbered
    ON numbered.value = new.{column}"""

_NEW_VALUES = "SELECT {column} AS value FROM {output} WHERE {column} IS NOT NULL EXCEPT SELECT {column} FROM {source}"

_SAMPLE = """
SELECT {position} AS position FROM {table} WHERE {label} IS NOT NULL AND {position} IN (SELECT unnest($1::float8[]))
ORDER BY hashtextextended(CAST({key} AS text) COLLATE "C", 24) LIMIT 10000"""


@contextmanager
def scratch_table(
    connection: Connectable, types: Mapping[str, ColumnType], rows: Iterable[Sequence[object]]
) -> Iterator[tuple[Database, TableName]]:
    """Yield a table with these rows. Whatever is done in the block is rolled back."""
    with connect(connection) as outer, outer.transaction(keep=False):
        db = Database(outer.connection, scratch=True)
        yield db, _filled(db, "latentpre_frame", types, rows)


def _filled(db: Database, name: str, types: Mapping[str, ColumnType], rows: Iterable[Sequence[object]]) -> TableName:
    table = sql.Identifier("pg_temp", name)
    columns = [compose("{} {}", sql.Identifier(column), _type(db, kind)) for column, kind in types.items()]
    db.execute(compose("CREATE TABLE {} ({})", table, joined(columns)))
    with db.copy(compose("COPY {} FROM STDIN", table)) as copy:
        for row in rows:
            copy.write_row(row)
    db.execute(compose("ANALYZE {}", table))
    return TableName(db.value("SELECT pg_my_temp_schema()::regnamespace::text"), name)


def _type(db: Database, kind: ColumnType) -> sql.Composable:
    if isinstance(kind, str):
        return sql.SQL(kind)
    name = sql.Identifier("pg_temp", unique_name("ordered"))
    db.execute(compose("CREATE TYPE {} AS ENUM ({})", name, joined([sql.Literal(label) for label in kind])))
    return name


def donors(
    db: Database, source: TableName, output: TableName, position: str, copy: str | None, column: str
) -> tuple[Ints, list[Any]]:
    """Return, for each row of the output in order, the position of a source row with the same value in a column.

    With them come the values that no source row has. Their positions are negative, and count from the end of that list.
    """
    names = {"column": sql.Identifier(column), "source": source.sql, "output": output.sql}
    copy_number, new = sql.Identifier("new", copy) if copy else sql.SQL("1"), compose(_NEW_VALUES, **names)
    query = compose(_DONORS, position=sql.Identifier(position), copy=copy_number, new=new, **names)
    donor, *order = db.arrays(query, ["donor", "copy", "position"])
    return donor[np.lexsort(order)], [value for (value,) in db.rows(compose("{} ORDER BY 1", new))]


def weights(db: Database, output: TableName, position: str, column: str) -> Floats:
    """Return the output's weights, in order."""
    query = compose("SELECT {} AS weight, {} AS position FROM {}", *map(sql.Identifier, (column, position)), output.sql)
    weight, order = db.arrays(query, ["weight", "position"])
    return weight[np.argsort(order)]


def sample(db: Database, table: TableName, position: str, policy: Policy, among: Ints) -> Ints:
    """Return the positions of the rows that latentpre.telling_columns would look at."""
    key = compose("ROW({})" if len(policy.key) > 1 else "{}", identifiers(policy.key))
    query = compose(
        _SAMPLE, key=key, table=table.sql, label=sql.Identifier(policy.label), position=sql.Identifier(position)
    )
    return db.arrays(query, ["position"], among.astype(float))[0]


def telling(
    db: Database, table: TableName, position: str, policy: Policy, rows: Ints, ranks: Sequence[Sequence[int | None]]
) -> list[int]:
    """Return which of some more columns give away the label. Each is given by the ranks of its values in these rows."""
    names = [f"latentpre rank {number}" for number in range(len(ranks))]
    with db.savepoint(keep=False):
        types = dict.fromkeys([position, *names], "integer")
        ranked = _filled(db, "latentpre_ranks", types, zip(rows.tolist(), *ranks, strict=True))
        both = TableName(table.schema, "latentpre_both")
        columns = identifiers([policy.label, *policy.key, *names])
        query = "CREATE TABLE {} AS SELECT {} FROM {} JOIN {} USING ({})"
        db.execute(compose(query, both.sql, columns, table.sql, ranked.sql, sql.Identifier(position)))
        saved = {"model": {"policy": {"label": policy.label}, "key": policy.key}}
        return [names.index(name) for name in rules.call(db, "telling_columns", both, saved, names)]


def warn_of_telling(db: Database, names: Sequence[str]) -> list[Notice]:
    return rules.notices(rules.call(db, "warn_of_left_out", "the repaired frame", dict.fromkeys(names, "telling"), {}))
