"""`--by`: a source's rows, split by the values of a column or by the months of a date."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from psycopg import sql

from latentpre_db import limits
from latentpre_db.errors import InputError
from latentpre_db.policy import Policy
from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.conditions import Condition
from latentpre_db.postgres.database import Database, compose, identifiers
from latentpre_db.postgres.describe import Relation
from latentpre_db.postgres.names import unique_name
from latentpre_db.postgres.workspace import FEW_GROUPS, Workspace

_DATES = ("date", "timestamp", "timestamptz")
# These show at once that a column such as an id has too many values.
_FIRST_ROWS = 10_000


@dataclass(frozen=True)
class PeriodRows:
    value: str | None
    """A month is written as 2024-01. None is NULL."""
    labelled: int
    space: Workspace
    """Its source has just these rows."""


def checked_by(db: Database, source: Relation, by: str, policy: Policy) -> Column:
    """Return the column to split the rows by."""
    column = source.column_for("--by", by)
    name = column.name
    if column.value_type is None:
        raise InputError(
            "wrong_type", f'--by: "{name}" has the type {column.declared}; use a view that casts it to text or a date'
        )
    if name in (policy.label, *policy.sensitive):
        raise InputError(
            "bad_argument",
            f'--by: the audit compares the values of "{name}", so it cannot take them one at a time; '
            "give another column, such as a date",
        )
    count = "SELECT count(*) FROM (SELECT 1 FROM (SELECT {} AS period FROM {} {}) AS part GROUP BY period) AS counted"
    for limit in (compose("LIMIT {}", _FIRST_ROWS), sql.SQL("")):
        with db.settings(**FEW_GROUPS):
            found = db.value(compose(count, _period(db, column), source.rows, limit))
        if found > limits.MAX_PERIODS:
            raise InputError(
                "over_limit",
                f'--by: "{name}" has more {"months" if column.value_type in _DATES else "values"} than the limit of '
                f"{limits.MAX_PERIODS}; select some of them with --only, or group them in a view",
            )
    return column


def split(space: Workspace, by: Column, columns: Sequence[str], label: str) -> list[PeriodRows]:
    """Return the periods in their order, with NULL last.

    The columns are copied to a work table with an index, so that the source is read once and not for each period.
    """
    db, source, name = space.db, space.source, unique_name("period")
    period, hashed = sql.Identifier(name), sql.Identifier(name + "_hash")
    kept = identifiers(list(dict.fromkeys([*columns, *filter(None, [source.shard_key])])))
    monthly = by.value_type in _DATES
    kind = "date" if monthly else by.value_type or ""
    # The index is on a hash, since a text can be too long for one. In its order, a period's rows are on few pages.
    query = compose(
        "SELECT *, pg_catalog.hash_record_extended(ROW({0}), 0) AS {1}\n"
        "FROM (SELECT {2}, {3} AS {0} FROM {4}) AS part {5}",
        period,
        hashed,
        kept,
        _period(db, by),
        source.rows,
        sql.SQL("") if space.sharded else compose("ORDER BY {}", hashed),
    )
    table, _ = space.store(query, [], shard_key=source.shard_key)
    db.execute(compose("CREATE INDEX ON {} ({})", table.sql, hashed))
    space.analyse(table)
    listing = """SELECT {0}::text, {1}::text, n
        FROM (SELECT {0}, {1}, count({2}) AS n FROM {3} GROUP BY 1, 2) AS counted ORDER BY counted.{0}"""
    with db.fixed_text():
        found = db.rows(compose(listing, period, hashed, source.columns[label].as_label().value, table.sql))
    if by.enum_labels:
        found.sort(key=lambda row: [*by.enum_labels, None].index(row[0]))
    periods = []
    for text, number, labelled in found:
        only = [Condition(name + "_hash", "int8", [number]), Condition(name, kind, [text])]
        own = replace(space, source=replace(source, name=table, kind="table", only=only))
        periods.append(PeriodRows(re.sub(r"-01( BC)?$", r"\1", text) if monthly and text else text, labelled, own))
    return periods


def _period(db: Database, column: Column) -> sql.Composable:
    if column.value_type not in _DATES:
        return column.usual_spelling if column.has_spellings else column.value
    moment = compose("CAST({} AS timestamp)", column.value)
    if column.value_type == "timestamptz":
        # The session's zone is named, since Citus's workers have their own.
        moment = compose("({} AT TIME ZONE {})", column.value, db.value("SHOW TimeZone"))
    return compose("CAST(pg_catalog.date_trunc('month', {}) AS date)", moment)
