"""Table names, read as SQL reads them."""

import hashlib
import re
import secrets
from contextlib import suppress
from typing import NamedTuple

from psycopg import DataError, sql

from latentpre_db.errors import InputError, nearest
from latentpre_db.postgres.database import Database

MAX_NAME_BYTES = 63
SYSTEM_COLUMNS = ("tableoid", "xmin", "cmin", "xmax", "cmax", "ctid")


class TableName(NamedTuple):
    schema: str
    name: str

    @property
    def sql(self) -> sql.Identifier:
        return sql.Identifier(self.schema, self.name)

    def __str__(self) -> str:
        return ".".join(part if re.fullmatch(r"[a-z_][a-z0-9_]*", part) else _quote(part) for part in self)


def existing_name(db: Database, text: str) -> TableName:
    """Return the full name of a relation that must exist."""
    parts = _parse(db, text)
    if found := _find(db, parts):
        return found
    known = db.rows(
        """SELECT nspname, relname FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace
        WHERE relkind IN ('r', 'p', 'v', 'm', 'f') AND nspname !~ '^(pg_|latentpre|information_schema$)'"""
    )
    choices = {name: TableName(schema, name) for schema, name in known}
    if meant := nearest(parts[-1], choices):
        raise InputError("no_such_table", f"there is no table {text}; did you mean {choices[meant]}?")
    raise InputError(
        "no_such_table", f"there is no table {text}; check the name, and the database that --dsn points to"
    )


def target_name(db: Database, text: str) -> TableName:
    """Return the full name of a relation to write: where it is now, or else where CREATE would put it."""
    parts = _parse(db, text)
    if len(parts[-1].encode()) > MAX_NAME_BYTES:
        raise InputError(
            "over_limit", f"the name {text} is longer than PostgreSQL's limit of {MAX_NAME_BYTES} bytes; shorten it"
        )
    if found := _find(db, parts):
        return found
    schema = parts[0] if len(parts) == 2 else db.value("SELECT current_schema()")
    if not db.rows("SELECT FROM pg_namespace WHERE nspname = $1", schema):
        raise InputError("no_such_table", f"there is no schema to hold {text}; create it, or name one that exists")
    return TableName(schema, parts[-1])


def default_output(source: TableName) -> TableName:
    """Return <table>_repaired. A name too long for that is cut, and a hash keeps it apart from others."""
    name = f"{source.name}_repaired"
    if len(name.encode()) > MAX_NAME_BYTES:
        ending = f"_{hashlib.sha256(source.name.encode()).hexdigest()[:8]}_repaired"
        name = source.name.encode()[: MAX_NAME_BYTES - len(ending)].decode(errors="ignore") + ending
    return TableName(source.schema, name)


def unique_name(prefix: str) -> str:
    """Return a name that nothing else has."""
    return f"{prefix}_{secrets.token_hex(8)}"


def _parse(db: Database, text: str) -> list[str]:
    if not isinstance(text, str):
        raise InputError(
            "bad_argument",
            f"a table is given by its name, not as this {type(text).__name__}; "
            'give the name of a table in the database as text, such as "loans" or "risk.loans"',
        )
    parts: list[str] = []
    with suppress(DataError, UnicodeError), db.savepoint():
        parts = db.value("SELECT parse_ident($1)", text)
    if not 1 <= len(parts) <= 2:
        raise InputError(
            "bad_argument",
            f"{text!r} is not a table name; write it as in SQL, such as loans, risk.loans or '\"Loan Book\"'",
        )
    return parts


def _find(db: Database, parts: list[str]) -> TableName | None:
    rows = db.rows(
        "SELECT nspname, relname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace "
        "WHERE c.oid = to_regclass($1)",
        ".".join(map(_quote, parts)),
    )
    return TableName(*rows[0]) if rows else None


def _quote(part: str) -> str:
    return '"' + part.replace('"', '""') + '"'
