"""Saved models. Each is one table of named texts in `latentpre_models`, which only its owner can read."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

from psycopg import DataError, IntegrityError, errors, sql

from latentpre_db.errors import refuse
from latentpre_db.postgres import citus
from latentpre_db.postgres.catalog.installation import MODEL_SCHEMA
from latentpre_db.postgres.catalog.policies import stored_policy
from latentpre_db.postgres.columns import type_name
from latentpre_db.postgres.counting.raw_counts import RawCounts
from latentpre_db.postgres.database import Database, as_json, compose, joined
from latentpre_db.postgres.describe import Relation
from latentpre_db.postgres.drawing import model_format
from latentpre_db.postgres.drawing.draw import Draw
from latentpre_db.postgres.drawing.model import Model
from latentpre_db.postgres.formulas import Constants
from latentpre_db.postgres.names import TableName, unique_name


@dataclass(frozen=True)
class Saved:
    """An output's entry in the catalog."""

    table: TableName
    source: TableName


def find(db: Database, output: TableName) -> Saved | None:
    """Return the entry of an output that this role made."""
    rows = db.rows(
        "SELECT model, source_schema, source_name FROM latentpre.my_outputs "
        "WHERE (output_schema, output_name) = ($1, $2)",
        *output,
    )
    return Saved(TableName(MODEL_SCHEMA, rows[0][0]), TableName(*rows[0][1:])) if rows else None


def load(db: Database, table: TableName) -> Model:
    parts: dict[str, str] = dict(db.rows(compose("SELECT name, value FROM {}", table.sql)))
    return model_format.decode(json.loads(parts["model"]), parts)


def inherited_policy(db: Database, output: TableName) -> dict[str, Any]:
    """Return the policy that an output was repaired with or, for another role's output, its source's stored one."""
    if saved := find(db, output):
        summary = json.loads(db.value("SELECT (latentpre.model_part($1, 'draw') -> 'summary')::text", saved.table.name))
        return {**summary["policy"], "bins": summary["settings"]["bins"]}
    sources = db.rows(
        "SELECT source_schema, source_name FROM latentpre.outputs WHERE (output_schema, output_name) = ($1, $2) "
        "AND latentpre.owner_of(latentpre.find($3, model)) = latentpre.owner_of(latentpre.find($1, $2))",
        *output,
        MODEL_SCHEMA,
    )
    return stored_policy(db, TableName(*sources[0])) if sources else {}


def save(db: Database, draw: Draw) -> Constants:
    """Save the draw's model in a new table, and return the constants through which SQL reads it."""
    table = TableName(MODEL_SCHEMA, unique_name("model"))
    constants = Constants(table)
    parts = {
        "model": model_format.encode(draw.model, constants),
        "draw": _draw_part(db, draw, constants),
        "check": _check_part(draw.model),
    }
    rows = [(name, as_json(part)) for name, part in parts.items()]
    rows += [(str(number), text) for number, text in enumerate(constants.values, 1)]
    try:
        # Frozen rows are visible to every snapshot, so a view that moves to this model never looks empty.
        _create(db, table, rows, "COPY {} FROM STDIN (FREEZE)")
    except errors.InvalidTransactionState:
        # A cursor is open in the caller's transaction.
        _create(db, table, rows, "COPY {} FROM STDIN")
    if draw.source.shard_key:
        citus.replicate(db, table)
    return constants


def attach(db: Database, table: TableName, output: TableName, source: TableName) -> None:
    """Make a saved model the output's own."""
    detach(db, output)
    db.execute(
        "INSERT INTO latentpre.outputs VALUES ($1, latentpre.find($2, $3), $2, $3, $4, $5)",
        table.name,
        *output,
        *source,
    )


def detach(db: Database, output: TableName) -> None:
    db.execute(
        "DELETE FROM latentpre.outputs WHERE (output_schema, output_name) = ($1, $2) "
        "AND latentpre.owner_of(latentpre.find($3, model)) = current_user",
        *output,
        MODEL_SCHEMA,
    )


def remove_unused(db: Database) -> None:
    """Drop this role's models that no output uses. One that is being read, by a backup say, waits for the next run."""
    unused = db.rows(
        """SELECT tablename FROM pg_tables
        WHERE schemaname = $1 AND tableowner = current_user AND tablename ~ '^model_[0-9a-f]{16}$'
        AND tablename NOT IN (SELECT model FROM latentpre.outputs JOIN pg_class c ON c.oid = output::oid)""",
        MODEL_SCHEMA,
    )
    in_use = (errors.LockNotAvailable, errors.DependentObjectsStillExist, errors.UndefinedTable)
    for (name,) in unused:
        with suppress(*in_use), db.savepoint(), db.settings(lock_timeout="200ms"):
            db.execute("DELETE FROM latentpre.outputs WHERE model = $1", name)
            db.execute(compose("DROP TABLE {}", sql.Identifier(MODEL_SCHEMA, name)))


def check_rows(raw: RawCounts, model: Model, table: TableName) -> dict[str, Any]:
    """Return the rows' unseen values and their drift from the model's fit, with the warnings that they call for."""
    db, constants = raw.space.db, Constants()
    codes = joined([coding.code(raw.value(name), constants) for name, coding in model.codings.items()])
    coded, _ = raw.space.count([(compose("ARRAY[{}]", codes), "codes")], raw.labelled_rows, constants.values)
    query = db.text(compose("SELECT codes, n FROM {}", coded.sql))
    return dict(json.loads(db.value("SELECT latentpre.check_rows($1, $2)::text", table.name, query)))


def check_columns(db: Database, model: Model, source: Relation) -> None:
    """Refuse a source whose columns are not those that the model was fitted on."""
    mistakes = []
    for name, coding in model.codings.items():
        column = source.columns.get(name)
        if column is None:
            mistakes.append(f'there is no column "{name}"')
        elif column.value_type != coding.value_type or not _can_hold(db, model, name, column.declared):
            mistakes.append(f'"{name}" has the type {column.declared}, which does not hold the values of the fit')
    advice = ["give it the columns of the fit, or run latentpre-db repair to fit again"]
    refuse(f"the saved model does not fit {source.name}", mistakes and mistakes + advice)


def _can_hold(db: Database, model: Model, name: str, declared: str) -> bool:
    """Return whether each value that can be drawn survives a cast to the column's type."""
    values = [value for pool in model.pools.get(name, []) for value in pool if value is not None]
    query = compose(
        "SELECT FROM pg_catalog.unnest($1::text[]) AS v WHERE CAST(CAST(v::{0} AS {1}) AS {0}) <> v::{0}",
        type_name(model.codings[name].value_type),
        sql.SQL(declared),
    )
    with suppress(DataError, IntegrityError), db.savepoint():
        return not db.rows(query, values)
    return False


def _create(db: Database, table: TableName, rows: list[tuple[str, str]], copy_statement: str) -> None:
    with db.savepoint():
        db.execute(compose("CREATE TABLE {} (name text NOT NULL, value text NOT NULL)", table.sql))
        with db.copy(compose(copy_statement, table.sql)) as copy:
            for row in rows:
                copy.write_row(row)
        # Default privileges may have opened the table to others.
        grantees = db.rows(
            "SELECT DISTINCT CASE WHEN grantee <> 0 THEN pg_get_userbyid(grantee) END "
            "FROM pg_class, aclexplode(relacl) WHERE oid = $1::regclass AND grantee <> relowner",
            db.text(table.sql),
        )
        for (role,) in grantees:
            db.execute(compose("REVOKE ALL ON {} FROM {}", table.sql, sql.Identifier(role or "public")))


def _draw_part(db: Database, draw: Draw, constants: Constants) -> dict[str, Any]:
    """Return what latentpre.refresh needs. It fills the two gaps in `rows` with the source's columns and name."""
    model, gap = draw.model, sql.SQL("\0")
    codes = [coding.code(draw.source.columns[name].value, constants) for name, coding in model.codings.items()]
    return {
        "rows": db.text(draw.rows(constants, gap, gap)).split("\0"),
        "codes": db.text(compose("ARRAY[{}]", joined(codes))),
        "redrawn": {name: position for position, name in enumerate(model.pools)},
        "copy": draw.copy_column and draw.copy_column.name,
        "needs": list(dict.fromkeys([*model.codings, *draw.identifying_columns])),
        "summary": {**model.summary, "policy": asdict(model.policy), "settings": asdict(model.settings)},
    }


def _check_part(model: Model) -> dict[str, Any]:
    """Return what latentpre.check_rows needs. The sensitive columns come first among the codes."""
    counts = [coding.counts for coding in model.codings.values()]
    return {"columns": list(model.codings), "counts": counts, "groups": model.groups}
