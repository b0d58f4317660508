"""The frame around a run that writes an output: its lock, its one transaction, and its line in the history."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from latentpre_db import progress
from latentpre_db.audit_results import AuditResult
from latentpre_db.commands.steps.kept import Bounds
from latentpre_db.criteria import Criteria
from latentpre_db.errors import InputError, LatentPreError
from latentpre_db.method.comparison.membership import GroupScores
from latentpre_db.notices import Notice, notice_keys
from latentpre_db.postgres import citus, rules
from latentpre_db.postgres.catalog import history, installation, outputs, policies, saved_models
from latentpre_db.postgres.connection import Connectable, ServerError, connect, explain
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.names import TableName, default_output, existing_name, target_name
from latentpre_db.postgres.writing import locks, publish
from latentpre_db.progress import Stopwatch
from latentpre_db.provenance import Provenance
from latentpre_db.records import plain
from latentpre_db.results import AuditError, Written

_POLL_SECONDS = 0.2
_ATTEMPTS = 5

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
    bounds: Bounds
    id: int | None = None
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    warnings: list[Notice] = field(default_factory=list)
    known: dict[str, Any] = field(default_factory=dict)
    """What the history should show if the run fails from here on."""
    installed: list[str] = field(default_factory=list)
    left_dead_rows: bool = False
    new_groups: list[dict[str, Any]] | None = None
    """The figures of the rows that it brought, for the history."""
    provenance: Provenance = field(default_factory=Provenance)
    before: AuditResult | None = None
    """The source's audit, once there is a model to draw with."""
    group_scores: GroupScores = field(default_factory=GroupScores)

    @property
    def criteria(self) -> Criteria:
        return self.bounds.criteria

    @property
    def checked(self) -> dict[str, float]:
        """The bounds that the run has to meet, as the history records them. A new fit has no drift."""
        max_drift = self.bounds.max_drift if self.command == "apply" else None
        return self.criteria.bounds | ({} if max_drift is None else {"max_drift": max_drift})

    def enter_history(self) -> int:
        """Return the run's id. The first run installs the catalog, and only when it has something to put in it."""
        if self.id is None:
            self.installed += installation.require(self.db)
            self.id = history.start(self.db, self.command, self.source, self.output)
        return self.id

    def described(self) -> Provenance:
        return replace(self.provenance, run=self.id, max_drift=self.checked.get("max_drift"))


def perform(
    connection: Connectable,
    command: str,
    table: str,
    output: str | None,
    work: Callable[[Run], Result],
    *,
    wait: float,
    allow_row_security: bool,
    bounds: Bounds,
    dry_run: bool = False,
) -> Result:
    """Do the work in one transaction that holds the output's lock. If it fails, only the history changes."""
    if not wait >= 0:
        raise InputError("bad_argument", f"--wait is {wait}; give a number of seconds, 0 or more")
    with connect(connection) as db:
        with db.transaction(keep=not dry_run, snapshot=False):
            source = _source_name(db, table)
            name = default_output(source) if output is None else target_name(db, output)
            run = Run(db, command, source, name, installation.access(db), dry_run, bool(allow_row_security), bounds)
            # Elsewhere the catalog comes with the first output. Citus must find its schema already committed.
            if not dry_run and (run.access.readable or (run.access.writable and citus.installed(db))):
                run.installed += run.access.upgrades
                run.enter_history()
        try:
            with _explained():
                result = _in_turn(run, work, wait)
        except BaseException as error:
            _record_failure(run, connection, error)
            if isinstance(error, AuditError):
                error.audit, error.before = replace(error.audit, provenance=run.described()), run.before
            if isinstance(error, LatentPreError):
                error.run = run.id
            raise
        _tidy(run)
        return result


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except ServerError as error:
        raise explain(error) from error


def _source_name(db: Database, table: str) -> TableName:
    try:
        return existing_name(db, table)
    except InputError:
        for entry in outputs.everyones(db) if isinstance(table, str) and installation.access(db).readable else []:
            old = entry.recorded_source
            if table in (old.name, str(old)) and entry.source != old:
                raise InputError(
                    "no_such_table", f"there is no table {table}; it is called {entry.source} now, so give that"
                ) from None
        raise


def _in_turn(run: Run, work: Callable[[Run], Result], wait: float) -> Result:
    """Wait for the lock outside any transaction: a snapshot from before the wait would miss the other run's rows."""
    db, deadline, conflicts = run.db, time.monotonic() + wait, 0
    committed = run.id, tuple(run.installed)
    while True:
        try:
            with db.transaction(keep=not run.dry_run):
                locks.hold_still(db, run.source)
                run.access = installation.access(db)
                with rules.loaded(db):
                    if run.dry_run or locks.try_lock(db, run.output):
                        result = _attempt(run, work)
                        progress.committing()
                        return result
                    if time.monotonic() >= deadline:
                        locks.give_up(db, run.output, wait)
        except BaseException as error:
            run.id, run.installed = committed[0], list(committed[1])
            conflicts += 1
            if db.in_callers_transaction or conflicts == _ATTEMPTS or not locks.lost_a_race(error):
                raise
            continue
        with run.stopwatch.stage("wait"):
            time.sleep(_POLL_SECONDS)


def _attempt(run: Run, work: Callable[[Run], Result]) -> Result:
    db, run.warnings = run.db, []
    if not db.scratch and not db.has_one_snapshot():
        run.warnings.append(
            Notice(
                "no_snapshot",
                "the caller's transaction is below REPEATABLE READ, so the fit and the draw may see different rows",
            )
        )
    if not db.scratch and not run.access.writable:
        missed = "no model is saved, so apply, latentpre.refresh and views will not work"
        missed += "" if run.access.readable else "; stored policies are not read, and the run is not in the history"
        run.warnings.append(
            Notice("no_catalog", f"this role cannot write the latentpre catalog: {missed}; {run.access.remedy}")
        )
    with db.heavy_work():
        result = work(run)
    if not run.dry_run and (run.access.readable or run.access.writable):
        record: dict[str, Any] = result.to_dict() | run.checked
        record["audit"] |= {"new": run.new_groups} if run.new_groups else {}
        history.finish(db, run.enter_history(), record, None, private=run.allow_row_security)
    return result


def _record_failure(run: Run, connection: Connectable, error: BaseException) -> None:
    """Put the failure in the history if that can be done. It must not hide the failure itself."""
    missed_a_bound = isinstance(error, AuditError)
    if run.dry_run or (run.id is None and not (missed_a_bound and run.access.writable)):
        return
    cancelled = isinstance(error, KeyboardInterrupt)
    message = "cancelled" if cancelled else str(error) or type(error).__name__
    code = error.code if isinstance(error, LatentPreError) else "cancelled" if cancelled else None
    usable = not run.db.connection.closed
    with (
        suppress(LatentPreError),
        connect(run.db.connection if usable else connection) as db,
        db.transaction(snapshot=False),
    ):
        known = {
            **run.known,
            **run.checked,
            "code": code,
            **notice_keys(run.warnings),
            "verdict": "fail" if missed_a_bound else None,
        }
        identifier = replace(run, db=db).enter_history()
        history.finish(db, identifier, plain(known), message, private=run.allow_row_security)
        run.id = identifier


def _tidy(run: Run) -> None:
    """Note renames, and free what the run made obsolete. The output is published, so nothing here may fail the run."""
    db = run.db
    with suppress(ServerError, KeyboardInterrupt):
        if run.access.writable and not run.dry_run:
            with suppress(ServerError), db.transaction(snapshot=False):
                outputs.follow(db, run.source)
                policies.follow(db, run.source)
                saved_models.drop_unused_tables(db)
        if run.left_dead_rows and not db.in_callers_transaction:
            with run.stopwatch.stage("vacuum"):
                publish.reclaim_space(db, run.output)
