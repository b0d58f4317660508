"""Open a connection from whatever the user gave, and put the server's errors into the user's terms."""

import os
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias

import psycopg
from psycopg import errors
from psycopg.pq import PipelineStatus, TransactionStatus

from latentpre_db.errors import InputError, LatentPreError
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.dsn import parse

if TYPE_CHECKING:
    import sqlalchemy

Connectable: TypeAlias = "str | psycopg.Connection[Any] | sqlalchemy.Engine | sqlalchemy.Connection | Database | None"

ServerError = psycopg.Error

_OURS = re.compile(r".*\b(latentpre\.|pg_temp_\d+\.)")

_KNOWN: dict[type[psycopg.Error], tuple[str, str]] = {
    errors.InsufficientPrivilege: (
        "no_privilege",
        "ask the owner for that privilege; docs/how-to/grant-access.md lists them all",
    ),
    errors.QueryCanceled: (
        "timed_out",
        "if a statement_timeout did this, raise it for the role that runs latentpre-db",
    ),
    errors.TransactionTimeout: (
        "timed_out",
        "a run is one transaction, so raise transaction_timeout for the role that runs latentpre-db",
    ),
    errors.IdleInTransactionSessionTimeout: (
        "timed_out",
        "the transaction waits while the model is fitted, so raise idle_in_transaction_session_timeout for the role "
        "that runs latentpre-db",
    ),
    errors.LockNotAvailable: (
        "busy",
        "another session holds a lock that this run needs; try again when it has finished",
    ),
    errors.DependentObjectsStillExist: (
        "would_destroy",
        "drop or change the objects that depend on it, then run again",
    ),
    errors.ReadOnlySqlTransaction: (
        "read_only",
        "connect to a server that can write, since counting uses temporary tables",
    ),
    errors.DiskFull: ("disk_full", "free some disk space on the server"),
    errors.SerializationFailure: ("busy", "another session changed the same rows; run again"),
}
_NOT_UTF8 = (
    "the table holds text that is not UTF-8, as a SQL_ASCII database allows. A row without a key is known by all its "
    "values, so give --key to leave the other columns unread; a role or key column must be converted to UTF-8"
)
_CHECK_DSN = "check that the server is up, and check --dsn or DATABASE_URL"
_NO_PASSWORD = "give it in the DSN, in PGPASSWORD or in ~/.pgpass; a pickled FairSampler keeps none"
_environment = threading.Lock()


@contextmanager
def connect(target: Connectable) -> Iterator[Database]:
    """Yield a database for a DSN, a psycopg connection, or a SQLAlchemy engine or connection."""
    with ExitStack() as stack:
        try:
            if isinstance(target, Database):
                yield target
                return
            connection = _driver_connection(target, stack)
            _require_ready(connection)
            yield Database(connection)
        except psycopg.Error as error:
            raise explain(error) from error


@contextmanager
def ignoring_environment(dsn: str) -> Iterator[psycopg.Connection[Any]]:
    """Yield a connection to a private server. PGHOSTADDR would send its rows elsewhere, and others would shut it out.

    libpq has no switch for that, and no parameter overrides PGSERVICE, so the variables are unset while it connects.
    """
    with ExitStack() as stack:
        with _environment:
            hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith("PG")}
            try:
                connection = stack.enter_context(_open(parse(dsn), "the private server has stopped; run again"))
            finally:
                os.environ.update(hidden)
        yield connection


def explain(error: psycopg.Error) -> LatentPreError:
    """Return the server's message with a remedy."""
    lines = [error.diag.message_primary or " ".join(str(error).split())]
    lines += (error.diag.message_detail or "").splitlines()
    code, remedy = _KNOWN.get(type(error), ("server_error", error.diag.message_hint))
    if error.diag.source_function == "exec_stmt_raise" and _OURS.match(error.diag.context or ""):
        # The functions in sql/ put the remedy in the message, and the code in the place of a constraint's name.
        kind = InputError if isinstance(error, errors.InvalidParameterValue) else LatentPreError
        return kind(error.diag.constraint_name or code, "\n  ".join(lines))
    if isinstance(error, errors.CharacterNotInRepertoire) and "0x00" not in lines[0]:
        code, lines = "wrong_encoding", [*lines, _NOT_UTF8]
    elif remedy:
        lines.append(remedy)
    elif isinstance(error, psycopg.OperationalError) and (error.sqlstate or "08")[:2] in ("08", "57"):
        code, lines = "cannot_connect", [*lines, "the connection was lost; run again when the server can be reached"]
    return LatentPreError(code, "\n  ".join(lines))


def _require_ready(connection: psycopg.Connection[Any]) -> None:
    if connection.closed or connection.info.transaction_status == TransactionStatus.INERROR:
        raise LatentPreError(
            "bad_connection", "the connection is closed, or its transaction has failed; roll back or reconnect"
        )
    if connection.info.pipeline_status != PipelineStatus.OFF:
        raise InputError(
            "bad_connection",
            "the connection is in pipeline mode, in which COPY cannot run; "
            "make this call outside the `with connection.pipeline()` block",
        )
    if connection.info.transaction_status == TransactionStatus.ACTIVE:
        raise InputError(
            "bad_connection",
            "the connection is busy with a query, a stream or a COPY; finish that, or give another one",
        )


def _driver_connection(target: Connectable, stack: ExitStack) -> psycopg.Connection[Any]:
    if isinstance(target, psycopg.Connection):
        return target
    if target is None or isinstance(target, str):
        return stack.enter_context(_open(parse(target or os.environ.get("DATABASE_URL", "")), _CHECK_DSN))
    import sqlalchemy

    from latentpre_db.postgres.other_drivers import connection_like

    if isinstance(target, sqlalchemy.Engine) and target.dialect.name == "postgresql":
        try:
            if target.dialect.driver != "psycopg" or target.dialect.is_async:
                return stack.enter_context(connection_like(target, _open))
            target = stack.enter_context(target.connect())
        except sqlalchemy.exc.SQLAlchemyError as error:
            remedy = "check that the server is up, and that the engine can connect to it"
            raise _unreachable(getattr(error, "orig", error), remedy) from error
    if isinstance(target, sqlalchemy.Connection) and target.dialect.name == "postgresql":
        if target.dialect.driver != "psycopg":
            raise InputError(
                "bad_connection",
                f"a run cannot join the transaction of a {target.dialect.driver} connection; commit and give its "
                "engine, or make the engine with postgresql+psycopg://",
            )
        if target.in_transaction():
            # SQLAlchemy begins lazily. Without this the run would see no transaction, and commit by itself.
            target.exec_driver_sql("SHOW transaction_isolation")
        return _driver_connection(target.connection.driver_connection, stack)
    raise InputError(
        "bad_connection",
        f"cannot connect through this {type(target).__name__}; give a DSN, a psycopg 3 connection, "
        "or a SQLAlchemy engine for PostgreSQL",
    )


@contextmanager
def _open(given: dict[str, Any], remedy: str) -> Iterator[psycopg.Connection[Any]]:
    options = {"fallback_application_name": "latentpre-db", **given, "client_encoding": "UTF8"}
    if "PGCONNECT_TIMEOUT" not in os.environ:
        options.setdefault("connect_timeout", 15)
    try:
        connection = psycopg.connect(autocommit=True, prepare_threshold=None, **options)
    except psycopg.Error as error:
        raise _unreachable(error, remedy) from None
    try:
        yield connection
    finally:
        connection.close()


def _unreachable(error: BaseException, remedy: str) -> LatentPreError:
    reason = str(error).strip().partition("\n")[0].removeprefix("connection failed: ")
    remedy = _NO_PASSWORD if "no password supplied" in reason else remedy
    return LatentPreError("cannot_connect", f"cannot connect to PostgreSQL: {reason}\n  {remedy}")
