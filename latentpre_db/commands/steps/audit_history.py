"""An audit's line in the history."""

from dataclasses import replace

from latentpre_db.audit_results import AuditResult, before_and_after
from latentpre_db.notices import Notice
from latentpre_db.postgres.catalog import history
from latentpre_db.postgres.catalog.installation import Access
from latentpre_db.postgres.connection import ServerError, explain
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.describe import Relation, describe
from latentpre_db.postgres.writing import locks
from latentpre_db.records import plain
from latentpre_db.results import AuditError


def record(
    db: Database, source: Relation, access: Access, audit: AuditResult, error: AuditError | None, *, private: bool
) -> AuditResult:
    """Record an audit that has a bound, and return it with its run. The catalog is never installed or upgraded."""
    if not audit.criteria.bounds or not access.readable or access.upgrades or db.in_callers_transaction:
        return audit
    result = {key: value for key, value in audit.to_dict().items() if key not in ("groups", "periods")}
    result |= before_and_after(audit, None) | audit.criteria.bounds | {"code": error and error.code}
    try:
        with db.transaction(snapshot=False):
            locks.hold_still(db, source.name)
            # The readers of a table that has taken the name meanwhile must not see this one's figures.
            replaced = (now := describe(db, source.name)) is None or now.oid != source.oid
            # The log needs an output's name. latentpre.runs shows none for an audit.
            run = history.start(db, "audit", source.name, source.name)
            history.finish(db, run, plain(result), str(error) if error else None, private=private or replaced)
    except ServerError as failure:
        notice = Notice("not_recorded", f"the audit is not in the history: {explain(failure)}")
        return replace(audit, notices=[*audit.notices, notice])
    return replace(audit, provenance=replace(audit.provenance, run=run))
