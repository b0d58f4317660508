"""Open a connection from whatever the user gave, and put the server's errors into the user's terms."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias

import psycopg
from psycopg import errors
from psycopg.conninfo import conninfo_to_dict
from psycopg.pq import TransactionStatus

from latentpre_db.errors import InputError, LatentPreError
from latentpre_db.postgres.database import Database

if TYPE_CHECKING:
    import sqlalchemy

Connectable: TypeAlias = "str | psycopg.Connection[Any] | sqlalchemy.Engine | sqlalchemy.Connection | None"

ServerError = psycopg.Error

_OURS = re.compile(r".*\b(latentpre\.|pg_temp_\d+\.)")

_REMEDIES: dict[type[psycopg.Error], str] = {
    errors.InsufficientPrivilege: "ask the owner for that privilege; docs/production.md lists what a run needs",
    errors.QueryCanceled: "if a statement_timeout did this, raise it for the role that runs latentpre-db",
    errors.LockNotAvailable: "another session holds a lock that this run needs; try again when it has finished",
    errors.DependentObjectsStillExist: "drop or change the objects that depend on it, then run again",
    errors.ReadOnlySqlTransaction: "connect to a server that can write, since counting uses temporary tables",
    errors.DiskFull: "free some disk space on the server",
    errors.SerializationFailure: "another session changed the same rows; run again",
}


@contextmanager
def connect(target: Connectable) -> Iterator[Database]:
    """Yield a database for a DSN, a psycopg connection, or a SQLAlchemy engine or connection."""
    with ExitStack() as stack:
        connection = _driver_connection(target, stack)
        if connection.closed or connection.info.transaction_status == TransactionStatus.INERROR:
            raise LatentPreError("the connection is closed, or its transaction has failed; roll back or reconnect")
        try:
            yield Database(connection)
        except psycopg.Error as error:
            raise explain(error) from error


def explain(error: psycopg.Error) -> LatentPreError:
    """Return the server's message with a remedy."""
    lines = [error.diag.message_primary or " ".join(str(error).split())]
    lines += (error.diag.message_detail or "").splitlines()
    if error.diag.source_function == "exec_stmt_raise" and _OURS.match(error.diag.context or ""):
        # The functions in sql/ put the remedy in the message.
        return (InputError if isinstance(error, errors.InvalidParameterValue) else LatentPreError)("\n  ".join(lines))
    if remedy := _REMEDIES.get(type(error)) or error.diag.message_hint:
        lines.append(remedy)
    elif isinstance(error, psycopg.OperationalError) and (error.sqlstate or "08")[:2] in ("08", "57"):
        lines.append("the connection was lost; run again when the server can be reached")
    return LatentPreError("\n  ".join(lines))


def _driver_connection(target: Connectable, stack: ExitStack) -> psycopg.Connection[Any]:
    if isinstance(target, psycopg.Connection):
        return target
    if target is None or isinstance(target, str):
        return stack.enter_context(_open(target or os.environ.get("DATABASE_URL", "")))
    import sqlalchemy

    if isinstance(target, sqlalchemy.Engine) and target.dialect.name == "postgresql":
        if target.dialect.driver != "psycopg":
            return stack.enter_context(_open(target.url.render_as_string(hide_password=False)))
        try:
            target = stack.enter_context(target.connect())
        except sqlalchemy.exc.DBAPIError as error:
            raise _unreachable(error.orig) from error
    if isinstance(target, sqlalchemy.Connection) and target.dialect.driver == "psycopg":
        if target.in_transaction():
            # SQLAlchemy begins lazily. Without this the run would see no transaction, and commit by itself.
            target.exec_driver_sql("SHOW transaction_isolation")
        return _driver_connection(target.connection.driver_connection, stack)
    raise InputError(
        f"cannot connect through this {type(target).__name__}; give a DSN, a psycopg 3 connection, "
        "or a SQLAlchemy engine for PostgreSQL"
    )


@contextmanager
def _open(dsn: str) -> Iterator[psycopg.Connection[Any]]:
    options = {"fallback_application_name": "latentpre-db", **_parse(dsn), "client_encoding": "UTF8"}
    if "PGCONNECT_TIMEOUT" not in os.environ:
        options.setdefault("connect_timeout", 15)
    try:
        connection = psycopg.connect(autocommit=True, prepare_threshold=None, **options)
    except psycopg.Error as error:
        raise _unreachable(error) from None
    try:
        yield connection
    finally:
        connection.close()


def _parse(dsn: str) -> dict[str, Any]:
    """Return the DSN's options. The parser's own messages can quote the password, so none of them is passed on."""
    dsn = re.sub(r"^postgres(ql)?\+\w+://", "postgresql://", dsn.strip())
    try:
        options: dict[str, Any] = conninfo_to_dict(dsn)
        # An unescaped @ or / in a URL's password puts part of it in the host, the port or the database.
        host, port, database = (options.get(key, "") for key in ("host", "port", "dbname"))
        if not (re.search(r"[^,]@", host) or re.search(r"[^\d,]", port) or ("@" in database and "user" not in options)):
            return options
    except (psycopg.Error, UnicodeError):
        pass
    raise InputError(
        "the connection string cannot be read; give postgresql://USER:PASSWORD@HOST:PORT/DATABASE, with special "
        "characters percent-encoded, or 'host=HOST dbname=DATABASE user=USER'"
    )


def _unreachable(error: BaseException | None) -> LatentPreError:
    reason = str(error).strip().partition("\n")[0].removeprefix("connection failed: ")
    return LatentPreError(
        f"cannot connect to PostgreSQL: {reason}\n  check that the server is up, and check --dsn or DATABASE_URL"
    )
