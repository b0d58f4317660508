"""The frame around a run that writes an output: its lock, its one transaction, and its line in the history."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from latentpre_db.errors import InputError, LatentPreError
from latentpre_db.postgres import citus
from latentpre_db.postgres.catalog import history, installation, saved_models
from latentpre_db.postgres.connection import Connectable, ServerError, connect, explain
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.names import TableName, default_output, existing_name, target_name
from latentpre_db.postgres.writing import locks, publish
from latentpre_db.progress import Stopwatch
from latentpre_db.results import AuditError, Written, plain

_POLL_SECONDS = 0.2
_ATTEMPTS = 3

Result = TypeVar("Result", bound=Written)


@dataclass
class Run:
    db: Database
    command: str
    source: TableName
    output: TableName
    access: installation.Access
    dry_run: bool
    allow_row_security: bool
    id: int | None = None
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    warnings: list[str] = field(default_factory=list)
    known: dict[str, Any] = field(default_factory=dict)
    """What the history should show if the run fails from here on."""
    refilled: bool = False


def perform(
    connection: Connectable,
    command: str,
    table: str,
    output: str | None,
    work: Callable[[Run], Result],
    *,
    wait: float,
    allow_row_security: bool,
    dry_run: bool = False,
) -> Result:
    """Do the work in one transaction that holds the output's lock. If it fails, only the history changes."""
    if not wait >= 0:
        raise InputError(f"--wait is {wait}; give a number of seconds, 0 or more")
    with connect(connection) as db:
        with db.transaction(keep=not dry_run, snapshot=False):
            source = existing_name(db, table)
            name = default_output(source) if output is None else target_name(db, output)
            run = Run(db, command, source, name, installation.access(db), dry_run, allow_row_security)
            if run.access.writable and not run.access.readable and not dry_run and citus.installed(db):
                # Elsewhere the catalog comes with the first output. Citus must find its schema already committed.
                installation.install(db)
                run.access = installation.access(db)
            if run.access.readable and not dry_run:
                run.id = history.start(db, command, source, name)
        try:
            result = _in_turn(run, work, wait)
        except BaseException as error:
            _record_failure(run, connection, error)
            raise
        _tidy(run)
        return result


def _in_turn(run: Run, work: Callable[[Run], Result], wait: float) -> Result:
    """Wait for the lock outside any transaction: a snapshot from before the wait would miss the other run's rows."""
    db, deadline, conflicts = run.db, time.monotonic() + wait, 0
    while True:
        try:
            with db.transaction(keep=not run.dry_run):
                locks.hold_still(db, run.source)
                if run.dry_run or locks.try_lock(db, run.output):
                    return _attempt(run, work)
        except ServerError as error:
            conflicts += 1
            if db.in_callers_transaction or conflicts == _ATTEMPTS or not locks.lost_a_race(error):
                raise
            continue
        if time.monotonic() >= deadline:
            raise LatentPreError(
                f"another run is still writing {run.output} after {wait:g} seconds; "
                "try again when it has finished, or raise --wait"
            )
        with run.stopwatch.stage("wait"):
            time.sleep(_POLL_SECONDS)


def _attempt(run: Run, work: Callable[[Run], Result]) -> Result:
    db = run.db
    run.access, run.warnings = installation.access(db), []
    if not db.has_one_snapshot():
        run.warnings.append(
            "the caller's transaction is below REPEATABLE READ, so the fit and the draw may see different rows"
        )
    if not run.access.writable:
        missed = "no model is saved, so apply, latentpre.refresh and views will not work"
        missed += "" if run.access.readable else "; stored policies are not read, and the run is not in the history"
        run.warnings.append(f"this role cannot write the latentpre catalog: {missed}; {run.access.remedy}")
    with db.heavy_work():
        result = work(run)
    if not run.dry_run and (run.access.readable or run.access.writable):
        identifier = run.id or history.start(db, run.command, run.source, run.output)
        history.finish(db, identifier, result.to_dict(), None, private=run.allow_row_security)
    return result


def _record_failure(run: Run, connection: Connectable, error: BaseException) -> None:
    """Put the failure in the history if that can be done. It must not hide the failure itself."""
    if run.dry_run or (run.id is None and not (isinstance(error, AuditError) and run.access.writable)):
        return
    message = str(explain(error) if isinstance(error, ServerError) else error) or type(error).__name__
    if isinstance(error, KeyboardInterrupt):
        message = "cancelled"
    usable = not run.db.connection.closed
    with (
        suppress(LatentPreError),
        connect(run.db.connection if usable else connection) as db,
        db.transaction(snapshot=False),
    ):
        installation.install(db)
        identifier = run.id or history.start(db, run.command, run.source, run.output)
        known = plain({**run.known, "warnings": run.warnings})
        history.finish(db, identifier, known, message, private=run.allow_row_security)


def _tidy(run: Run) -> None:
    """Free what the run made obsolete. The output is published by now, so nothing here may fail the run."""
    with suppress(ServerError, KeyboardInterrupt):
        if run.access.writable and not run.dry_run:
            with run.db.transaction(snapshot=False):
                saved_models.remove_unused(run.db)
        if run.refilled and not run.db.in_callers_transaction:
            with run.stopwatch.stage("vacuum"):
                publish.reclaim_space(run.db, run.output)
