"""Rows for an evaluation, the only reading of rows there is. They are numbered in a work table."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from psycopg import sql

from latentpre_db.counts.formulas import Name
from latentpre_db.policy import Policy
from latentpre_db.postgres import rules
from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.counting.values.coding import Coding
from latentpre_db.postgres.database import compose, identifiers, joined
from latentpre_db.postgres.drawing.draw import Draw
from latentpre_db.postgres.formulas import Constants, array_text
from latentpre_db.postgres.names import unique_name
from latentpre_db.postgres.workspace import Workspace


def numbered(space: Workspace, policy: Policy, key: Sequence[str], most: int) -> tuple[Workspace, int]:
    """Copy the labelled rows, or a sample by hash, numbered from 0 in key order. Also return how many there are."""
    db, source, names = space.db, space.source, policy.read_for(policy.counted)
    labelled = compose("{} WHERE {} IS NOT NULL", source.rows, source.columns[policy.label].as_label().value)
    total = db.value(compose("SELECT count(*) FROM {}", labelled))
    # Without a key there is no order of the rows, so that of their values serves.
    columns = [source.columns[name] for name in key or names]
    number = Column(unique_name("number"), "bigint", False, "int8", "N", [])
    rows = compose("SELECT {} FROM {}", identifiers(list(dict.fromkeys([*names, *key]))), labelled)
    if total > most:
        texts = joined([column.stable_text(column.value) for column in columns])
        if not key:
            texts = compose("{}, (row_number() OVER (PARTITION BY {}))::text", texts, texts)
        rows = compose("{} ORDER BY sha256(convert_to(ARRAY[{}]::text, 'UTF8')) LIMIT {}", rows, texts, most)
    query = compose(
        "SELECT row_number() OVER (ORDER BY {}) - 1 AS {}, {} FROM ({}) AS s",
        joined([column.value for column in columns]),
        sql.Identifier(number.name),
        identifiers(names),
        rows,
    )
    kept = {number.name: number, **{name: source.columns[name] for name in names}}
    local = replace(space, source=replace(source, columns=kept, primary_key=(number.name,), shard_key=None, only=()))
    return _stored(local, query, []), total


def subset(space: Workspace, numbers: Sequence[int]) -> Workspace:
    """Copy some of the numbered rows."""
    query = compose("SELECT * FROM {} WHERE {} = ANY($1::int8[])", space.source.name.sql, _number(space))
    return _stored(space, query, [array_text(numbers)])


def read_values(space: Workspace, names: Sequence[str], draw: Draw | None = None) -> list[tuple[Any, ...]]:
    """Return each column's values, or what a draw makes of them: as text, and equal values as equal text."""
    constants = Constants()
    rows: sql.Composable = space.source.name.sql
    order = _number(space)
    if draw:
        copy = rules.call(space.db, "copy_column", space.source.name, draw.model.settings.copies)
        rows = compose("({}) AS s", draw.query(space.db, constants, [*space.source.columns, *filter(None, [copy])]))
        order = compose("{}, {}", order, sql.Identifier(copy)) if copy else order
    texts = joined([_text(space.source.role(name)) for name in names])
    with space.db.fixed_text():
        return list(
            zip(
                *space.db.rows(compose("SELECT {} FROM {} ORDER BY {}", texts, rows, order), *constants.values),
                strict=True,
            )
        )


def read_codes(space: Workspace, codings: dict[Name, Coding]) -> dict[Name, tuple[int, ...]]:
    constants = Constants()
    codes = joined([coding.code(space.source.role(coding.column).value, constants) for coding in codings.values()])
    rows = space.db.rows(
        compose("SELECT {} FROM {} ORDER BY {}", codes, space.source.name.sql, _number(space)), *constants.values
    )
    return dict(zip(codings, zip(*rows, strict=True), strict=True))


def _text(column: Column) -> sql.Composable:
    """Return a value's text. That of a number, a date or a time can be read as a float."""
    if column.value_type == "numeric":
        return compose("trim_scale({})::text", column.value)
    if column.value_type in ("float4", "float8"):
        return compose("({}::float8 + 0)::text", column.value)
    if column.ordered and column.value_type != "int8":
        return compose("trim_scale(extract(epoch FROM {}))::text", column.value)
    return compose("{}::text", column.value)


def _number(space: Workspace) -> sql.Composable:
    return identifiers(space.source.primary_key)


def _stored(space: Workspace, query: sql.Composable, parameters: list[Any]) -> Workspace:
    name, _ = space.store(query, parameters)
    return replace(space, source=replace(space.source, name=name))
