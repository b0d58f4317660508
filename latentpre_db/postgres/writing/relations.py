"""What `load`, `demo` and `drop` do to a relation. Unlike an output's rules, these need no temporary objects."""

from psycopg import sql

from latentpre_db.errors import InputError, LatentPreError
from latentpre_db.postgres.database import Database, compose
from latentpre_db.postgres.describe import Relation
from latentpre_db.postgres.names import TableName

_KEYWORDS = {
    "partitioned table": "TABLE",
    **{k: k.upper() for k in ("table", "view", "materialized view", "foreign table")},
}


def check_owner(relation: Relation, otherwise: str) -> None:
    """Refuse another role's relation. Even a superuser does not write it: its triggers would run with those rights."""
    if not relation.mine:
        raise InputError(
            "no_privilege", f"{relation.name} belongs to {relation.owner}; connect as that role, or {otherwise}"
        )


def check_may_create(db: Database, schema: str) -> None:
    role, named, allowed = db.rows(
        "SELECT quote_ident(current_user), quote_ident($1), has_schema_privilege($1, 'CREATE')", schema
    )[0]
    if not allowed:
        raise LatentPreError(
            "no_privilege",
            f"{role} may not create anything in the schema {named}; name a schema where it may, "
            f"or ask for: GRANT CREATE ON SCHEMA {named} TO {role}",
        )


def can_lose_all_rows(db: Database, table: Relation) -> bool:
    """Return whether a DELETE would remove every row of the table, and none of any other."""
    query = "SELECT NOT (row_security_active($1::oid) OR EXISTS (SELECT FROM pg_constraint WHERE confrelid = $1::oid))"
    return bool(db.value(query, table.oid))


def comment_on(db: Database, kind: str, name: TableName, comment: str) -> None:
    db.execute(compose("COMMENT ON {} {} IS {}", sql.SQL(_KEYWORDS[kind]), name.sql, comment))


def drop_relation(db: Database, relation: Relation) -> None:
    """Drop a relation, but never what depends on it."""
    db.execute(compose("DROP {} {}", sql.SQL(_KEYWORDS[relation.kind]), relation.name.sql))
