"""Removing the catalog."""

import re
from dataclasses import dataclass

from psycopg import sql

from latentpre_db.postgres.catalog import outputs
from latentpre_db.postgres.catalog.installation import MODEL_SCHEMA, SCHEMA, is_extension, schema_text
from latentpre_db.postgres.database import Database, compose, joined
from latentpre_db.postgres.names import TableName


@dataclass(frozen=True)
class Contents:
    """What goes when the catalog does."""

    policies: int
    runs: int
    views: list[TableName]
    tables: list[TableName]


def contents(db: Database) -> Contents:
    entries = [entry for entry in outputs.everyones(db) if entry.exists]
    return Contents(
        policies=db.value("SELECT count(*) FROM latentpre.stored_policies"),
        runs=db.value("SELECT count(*) FROM latentpre.run_log"),
        views=[entry.output for entry in entries if entry.kind == "view"],
        tables=[entry.output for entry in entries if entry.kind != "view"],
    )


def uninstall(db: Database) -> None:
    """Remove the catalog, the models and the views made from them. Anything else that depends on them stops it."""
    _drop(db, "VIEW", [view.sql for view in contents(db).views])
    query = "SELECT tablename FROM pg_tables WHERE schemaname = $1 AND tablename ~ '^(citus_)?models?_'"
    _drop(db, "TABLE", [sql.Identifier(MODEL_SCHEMA, name) for (name,) in db.rows(query, MODEL_SCHEMA)])
    if is_extension(db):
        db.execute("DROP EXTENSION latentpre")
        return
    for kind in ("VIEW", "TABLE"):
        ours = re.findall(rf"^CREATE [A-Z ]*{kind} latentpre\.(\w+)", schema_text(), re.MULTILINE)
        _drop(db, kind, [sql.Identifier(SCHEMA, name) for name in ours])
    routines = db.rows("SELECT oid::regprocedure::text FROM pg_proc WHERE pronamespace = 'latentpre'::regnamespace")
    _drop(db, "ROUTINE", [sql.SQL(signature) for (signature,) in routines])
    _drop(db, "SCHEMA", [sql.Identifier(SCHEMA), sql.Identifier(MODEL_SCHEMA)])


def _drop(db: Database, kind: str, names: list[sql.Composable]) -> None:
    if names:
        db.execute(compose("DROP {} {}", sql.SQL(kind), joined(names)))
