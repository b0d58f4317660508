"""Read a relation's columns, key and owner from the system catalogs, and check that it can serve as a source."""

from collections.abc import Sequence
from dataclasses import dataclass

from psycopg import errors, sql

from latentpre_db import limits
from latentpre_db.errors import InputError, LatentPreError, quoted, refuse
from latentpre_db.policy import Policy, match_columns
from latentpre_db.postgres import citus
from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.database import Database, compose, identifiers, joined
from latentpre_db.postgres.names import TableName

_KINDS = {"r": "table", "p": "partitioned table", "v": "view", "m": "materialized view", "f": "foreign table"}

_RELATION = """
SELECT c.oid, relkind, pg_get_userbyid(relowner), pg_get_userbyid(relowner) = current_user,
       obj_description(c.oid, 'pg_class'),
       relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid),
       ARRAY(SELECT attname::text FROM pg_constraint k
             CROSS JOIN pg_catalog.unnest(conkey) WITH ORDINALITY AS part (number, position)
             JOIN pg_attribute ON attrelid = c.oid AND attnum = number
             WHERE conrelid = c.oid AND contype = 'p' ORDER BY position)
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname = $1 AND relname = $2"""

_COLUMNS = """
WITH RECURSIVE types (number, type) AS (
    SELECT attnum, atttypid FROM pg_attribute WHERE attrelid = $1::oid AND attnum > 0 AND NOT attisdropped
    UNION ALL
    SELECT number, typbasetype FROM types JOIN pg_type ON oid = type WHERE typtype = 'd'
)
SELECT attname, format_type(atttypid, atttypmod),
       CASE WHEN attcollation <> t.typcollation THEN attcollation::regcollation::text END,
       CASE WHEN t.typnamespace = 'pg_catalog'::regnamespace THEN t.typname::text ELSE '' END, t.typcategory,
       ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder)
FROM types JOIN pg_type t ON t.oid = type AND typtype <> 'd'
JOIN pg_attribute ON attrelid = $1::oid AND attnum = number ORDER BY number"""


@dataclass(frozen=True)
class Relation:
    name: TableName
    oid: int
    kind: str
    owner: str
    mine: bool
    comment: str | None
    columns: dict[str, Column]
    primary_key: tuple[str, ...]
    has_children: bool
    """Whether other tables inherit from it, so that its primary key need not be unique across its rows."""
    shard_key: str | None
    """The distribution column, if it is a distributed table of Citus."""


def describe(db: Database, name: TableName) -> Relation | None:
    """Return the relation of that name, if there is one."""
    found = db.rows(_RELATION, *name)
    if not found:
        return None
    oid, kind, owner, mine, comment, has_children, key = found[0]
    columns = {row[0]: Column(*row) for row in db.rows(_COLUMNS, oid)}
    kind = _KINDS.get(kind, "relation without rows")
    return Relation(name, oid, kind, owner, mine, comment, columns, tuple(key), has_children, citus.shard_key(db, oid))


def describe_source(db: Database, name: TableName, *, allow_row_security: bool) -> Relation:
    """Return a relation whose rows can all be read."""
    source = describe(db, name)
    if source is None or source.kind not in _KINDS.values():
        raise InputError(f"{name} is not a table or a view; name one that is")
    if len(source.columns) > limits.MAX_TABLE_COLUMNS:
        raise InputError(
            f"{name} has {len(source.columns):,} columns, and the limit is {limits.MAX_TABLE_COLUMNS:,}; "
            "use a view of the columns that training needs"
        )
    role, readable = db.rows("SELECT quote_ident(current_user), has_table_privilege($1::oid, 'SELECT')", source.oid)[0]
    if not readable:
        raise LatentPreError(f"{role} may not read {name}; ask its owner for: GRANT SELECT ON {name} TO {role}")
    if not allow_row_security and row_filtered(db, name):
        raise InputError(
            f"row-level security may hide rows of {name} from {role}, and a copy of it has no such policies; "
            "run as a role that sees every row, or give --allow-row-security if that is intended"
        )
    return source


def row_filtered(db: Database, name: TableName) -> bool:
    """Return whether row-level security applies to this role's reads, directly or under a view."""
    probe = compose("SELECT FROM {} LIMIT 0", name.sql)
    db.execute(probe)
    try:
        with db.savepoint(keep=False), db.settings(row_security="off"):
            db.execute(probe)
    except errors.InsufficientPrivilege:
        return True
    return False


def checked_policy(policy: Policy, source: Relation, *, draft: bool = False) -> Policy:
    """Return the policy in the source's spelling, or refuse if it does not fit the source's columns."""
    policy = match_columns(policy, str(source.name), list(source.columns), draft=draft)
    mistakes = [
        f'"{column.name}" has the type {column.declared}, which cannot hold a role; take its role away, '
        "or use a view that casts it to text or a number"
        for column in map(source.columns.__getitem__, policy.columns)
        if column.value_type is None
    ]
    mistakes += [
        f'"{name}" has edges, but it is not a number, a date or a time; remove its edges'
        for name in policy.edges
        if not source.columns[name].ordered
    ]
    refuse(f"the policy does not fit {source.name}", mistakes)
    return policy


def checked_key(db: Database, source: Relation, asked: Sequence[str]) -> tuple[str, ...]:
    """Return the columns that identify a row: those asked for, else the primary key, else none."""
    key = tuple(asked) or source.primary_key
    if odd := [name for name in key if source.columns[name].value_type is None]:
        if not asked:
            return ()
        raise InputError(f"the key column {quoted(odd)} has a type that cannot serve as a key; choose another --key")
    if not key or (source.primary_key and set(source.primary_key) <= set(key) and not source.has_children):
        return key
    has_null = joined([compose("{} IS NULL", sql.Identifier(name)) for name in key], " OR ")
    counts = compose(
        "SELECT {null} AS has_null, count(*) AS n FROM {source} GROUP BY {key} HAVING count(*) > 1 OR {null}",
        null=has_null,
        source=source.name.sql,
        key=identifiers(key),
    )
    faults = db.rows(compose("SELECT has_null, sum(n) FROM ({}) AS faulty GROUP BY 1 ORDER BY 1", counts))
    if faults:
        causes = " and ".join(f"{'NULLs' if null else 'duplicates'} in {rows:,} rows" for null, rows in faults)
        raise InputError(
            f"the key ({quoted(key)}) of {source.name} has {causes}; give a --key that is unique and never NULL"
        )
    return key
