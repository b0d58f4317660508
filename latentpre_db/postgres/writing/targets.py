"""Decide, before any work is done, whether an output may be written, and how."""

from collections.abc import Sequence
from dataclasses import dataclass

from psycopg import sql

from latentpre_db.errors import InputError, LatentPreError, quoted
from latentpre_db.postgres.catalog import saved_models
from latentpre_db.postgres.catalog.installation import MODEL_SCHEMA, SCHEMA, Access
from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.database import Database, compose
from latentpre_db.postgres.describe import Relation, describe
from latentpre_db.postgres.names import TableName

_MARK = "Training data, not records about people. Repaired by latentpre-db from "
_KEYWORDS = {
    "partitioned table": "TABLE",
    **{k: k.upper() for k in ("table", "view", "materialized view", "foreign table")},
}

# The relations that hold the source's rows: itself, what its views read, their partitions, and what they are part of.
_HOLDS_SOURCE_ROWS = """
WITH RECURSIVE links (reader, part) AS (
    SELECT ev_class, refobjid FROM pg_rewrite r
    JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = r.oid AND refclassid = 'pg_class'::regclass
    UNION SELECT inhparent, inhrelid FROM pg_inherits
), below (relation) AS (
    SELECT $1::oid UNION SELECT part FROM below JOIN links ON reader = relation
), above (relation) AS (
    SELECT relation FROM below UNION SELECT inhparent FROM above JOIN pg_inherits ON inhrelid = relation
)
SELECT $2::oid IN (SELECT relation FROM above)"""


@dataclass(frozen=True)
class Target:
    name: TableName
    kind: str
    existing: Relation | None
    in_place: bool
    """Whether the existing relation stays, with its grants, indexes and dependents. If not, it is dropped."""


def mark(source: TableName) -> str:
    """Return the comment of an output. Where there is no catalog, it is how a later run knows the output."""
    return f"{_MARK}{source}"


def plan_output(
    db: Database,
    source: Relation,
    name: TableName,
    kind: str | None,
    columns: Sequence[Column],
    access: Access,
    *,
    replace: bool,
) -> Target:
    """Return how to write the output. With no kind given, a view stays a view and anything else is a table."""
    if kind not in (None, "table", "view"):
        raise InputError(f"an output cannot be a {kind!r}; give table or view")
    if name.schema in (SCHEMA, MODEL_SCHEMA):
        raise InputError(f"the schema {name.schema} is the catalog's; give another --output")
    existing = describe(db, name)
    ours = False
    if existing:
        if db.value(_HOLDS_SOURCE_ROWS, source.oid, existing.oid):
            raise InputError(f"{name} holds the source's own rows, which are only ever read; give another --output")
        check_owner(existing, "give another --output")
        saved = saved_models.find(db, name) if access.readable else None
        ours = saved.source == source.name if saved else existing.comment == mark(source.name)
        if not ours and not replace:
            raise InputError(
                f"{name} exists, and is not an output that latentpre-db made from {source.name}; "
                "give another --output, or --replace to drop it"
            )
    kind = kind or ("view" if ours and existing and existing.kind == "view" else "table")
    if kind == "view" and not access.writable:
        raise LatentPreError(f"a view needs a saved model, and this role cannot save one; {access.remedy}")
    obstacle = _obstacle(db, existing, kind, columns) if existing and ours else None
    if obstacle and not replace:
        raise InputError(
            f"{name} cannot be refreshed, because {obstacle}; give --replace to build it anew, "
            "without its grants and indexes"
        )
    target = Target(name, kind, existing, ours and not obstacle)
    if not target.in_place or kind == "view":
        check_may_create(db, name.schema)
    return target


def check_owner(relation: Relation, otherwise: str) -> None:
    """Refuse another role's relation. Even a superuser does not write it: its triggers would run with those rights."""
    if not relation.mine:
        raise InputError(f"{relation.name} belongs to {relation.owner}; connect as that role, or {otherwise}")


def check_may_create(db: Database, schema: str) -> None:
    role, named, allowed = db.rows(
        "SELECT quote_ident(current_user), quote_ident($1), has_schema_privilege($1, 'CREATE')", schema
    )[0]
    if not allowed:
        raise LatentPreError(
            f"{role} may not create anything in the schema {named}; name a schema where it may, "
            f"or ask for: GRANT CREATE ON SCHEMA {named} TO {role}"
        )


def is_output(db: Database, relation: Relation, access: Access) -> bool:
    return (relation.comment or "").startswith(_MARK) or bool(access.readable and saved_models.find(db, relation.name))


def can_lose_all_rows(db: Database, table: Relation) -> bool:
    """Return whether a DELETE would remove every row of the table, and none of any other."""
    query = "SELECT NOT (row_security_active($1::oid) OR EXISTS (SELECT FROM pg_constraint WHERE confrelid = $1::oid))"
    return bool(db.value(query, table.oid))


def comment_on(db: Database, kind: str, name: TableName, comment: str) -> None:
    db.execute(compose("COMMENT ON {} {} IS {}", sql.SQL(_KEYWORDS[kind]), name.sql, comment))


def drop_relation(db: Database, relation: Relation) -> None:
    """Drop a relation, but never what depends on it."""
    if relation.kind not in _KEYWORDS:
        raise InputError(f"{relation.name} is not a table or a view; give another name")
    db.execute(compose("DROP {} {}", sql.SQL(_KEYWORDS[relation.kind]), relation.name.sql))


def _obstacle(db: Database, output: Relation, kind: str, columns: Sequence[Column]) -> str | None:
    """Return why an output of ours cannot simply be given new rows."""
    if output.kind != kind:
        return f"it is a {output.kind}, not a {kind}"
    # Changing a column's type rewrites the table, and a reader with an older snapshot would find it empty.
    if changed := [c.name for c in columns if output.columns.get(c.name, c).declared != c.declared]:
        return f"the type of {quoted(changed)} has changed"
    if kind == "view" and (gone := set(output.columns) - {column.name for column in columns}):
        return f"a view cannot lose the column {quoted(sorted(gone))}"
    if not can_lose_all_rows(db, output):
        return "a foreign key refers to its rows, or row-level security is forced on it"
    return None
