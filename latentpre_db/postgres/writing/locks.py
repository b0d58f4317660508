"""One run at a time for each output."""

from contextlib import suppress

from psycopg import errors

from latentpre_db.postgres import rules
from latentpre_db.postgres.catalog.installation import SCHEMA
from latentpre_db.postgres.database import Database, compose
from latentpre_db.postgres.names import TableName


def try_lock(db: Database, output: TableName) -> bool:
    """Take the output's lock until the transaction ends, if it is free."""
    return bool(rules.call(db, "try_lock", list(output)))


def give_up(db: Database, output: TableName, seconds: float) -> None:
    """Raise the error of a run that has waited for long enough."""
    rules.call(db, "refuse_to_wait", list(output), float(seconds))


def hold_still(db: Database, source: TableName) -> None:
    """Keep the source from being truncated or rewritten, which no snapshot would hide. Writers are not held up.

    This must come before the transaction's snapshot is taken. Some relations cannot be locked, and a missing privilege
    gets its message later.
    """
    with suppress(errors.WrongObjectType, errors.InsufficientPrivilege), db.savepoint():
        db.execute(compose("LOCK TABLE {} IN ACCESS SHARE MODE", source.sql))


def lost_a_race(error: BaseException) -> bool:
    """Whether another run committed just after this one's snapshot, or installed the catalog at the same time."""
    if isinstance(error, errors.UniqueViolation):
        return error.diag.schema_name in ("pg_catalog", SCHEMA)
    return isinstance(error, errors.SerializationFailure | errors.DuplicateSchema | errors.DuplicateTable)
