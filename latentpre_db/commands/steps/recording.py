"""The line in the history of a command that only reads: an audit or an evaluation."""

from dataclasses import replace
from typing import TypeVar

from latentpre_db.audit_results import AuditResult, before_and_after
from latentpre_db.notices import Notice
from latentpre_db.postgres.catalog import history
from latentpre_db.postgres.catalog.installation import Access
from latentpre_db.postgres.connection import ServerError, explain
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.describe import Relation, describe
from latentpre_db.postgres.writing import locks
from latentpre_db.records import Record, plain
from latentpre_db.results import AuditError, EvaluationResult

Result = TypeVar("Result", AuditResult, EvaluationResult)


def record_audit(
    db: Database, source: Relation, access: Access, audit: AuditResult, error: AuditError | None, *, private: bool
) -> AuditResult:
    """Record an audit that has a bound, and return it with its run."""
    if not audit.criteria.bounds:
        return audit
    result = {key: value for key, value in audit.to_dict().items() if key not in ("groups", "periods")}
    result |= before_and_after(audit, None) | audit.criteria.bounds | {"code": error and error.code}
    return _record(db, source, access, "audit", audit, result, error, private=private)


def record_evaluation(
    db: Database, source: Relation, access: Access, evaluation: EvaluationResult, *, private: bool
) -> EvaluationResult:
    result = evaluation.to_dict()
    result["evaluation"] = {key: result.pop(key) for key in ("protocol", "results", "references")}
    return _record(db, source, access, "evaluate", evaluation, result, None, private=private)


def _record(
    db: Database,
    source: Relation,
    access: Access,
    command: str,
    found: Result,
    result: Record,
    error: AuditError | None,
    *,
    private: bool,
) -> Result:
    """The catalog is never installed or upgraded."""
    if not access.readable or access.upgrades or db.in_callers_transaction:
        return found
    try:
        with db.transaction(snapshot=False):
            locks.hold_still(db, source.name)
            # The readers of a table that has taken the name meanwhile must not see this one's figures.
            replaced = (now := describe(db, source.name)) is None or now.oid != source.oid
            # The log needs an output's name. latentpre.runs shows none for these commands.
            run = history.start(db, command, source.name, source.name)
            history.finish(db, run, plain(result), str(error) if error else None, private=private or replaced)
    except ServerError as failure:
        notice = Notice("not_recorded", f"this run is not in the history: {explain(failure)}")
        return replace(found, notices=[*found.notices, notice])
    return replace(found, provenance=replace(found.provenance, run=run))
