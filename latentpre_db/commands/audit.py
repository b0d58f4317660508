"""`audit`: measure the bias in any table or view."""

from dataclasses import replace
from os import PathLike
from typing import Unpack

from latentpre_db.commands.steps.auditing import audited_columns, check_bound, check_label, enforce, measure
from latentpre_db.commands.steps.plan import Plan, read_request, settle
from latentpre_db.commands.steps.source import column_warnings, require_rows
from latentpre_db.postgres.catalog import installation, policies, saved_models
from latentpre_db.postgres.connection import Connectable, connect
from latentpre_db.postgres.counting.coded_counts import count_coded
from latentpre_db.postgres.counting.raw_counts import count_raw
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.describe import Relation, checked_policy, describe_source
from latentpre_db.postgres.names import existing_name
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.postgres.writing import locks
from latentpre_db.progress import Stopwatch
from latentpre_db.report.files import with_report
from latentpre_db.request import Options, Request
from latentpre_db.results import AuditResult


def audit(
    connection: Connectable,
    table: str,
    *,
    max_odds_ratio: float | None = None,
    allow_row_security: bool = False,
    report: str | PathLike[str] | None = None,
    **options: Unpack[Options],
) -> AuditResult:
    """Compare each sensitive group's labels with the largest group's, among rows that are alike in the allowed columns.

    Raises AuditError if `max_odds_ratio` is given and the table does not pass it. Nothing is written.
    """
    request = read_request(options)
    check_bound(max_odds_ratio)
    return with_report(report, lambda: _audit(connection, table, request, max_odds_ratio, allow_row_security))


def _audit(
    connection: Connectable, table: str, request: Request, max_odds_ratio: float | None, allow_row_security: bool
) -> AuditResult:
    stopwatch = Stopwatch()
    with connect(connection) as db:
        with db.transaction(keep=False):
            name = existing_name(db, table)
        with db.transaction(keep=False):
            locks.hold_still(db, name)
            with db.heavy_work():
                source = describe_source(db, name, allow_row_security=allow_row_security)
                plan = _plan(db, source, request)
                with stopwatch.stage("count"):
                    space = Workspace(db, source, name.schema)
                    raw = count_raw(space, name, audited_columns(plan.policy), plan.policy.label)
                    require_rows(raw)
                    coded = count_coded(raw, plan.policy, plan.settings)
                    check_label(coded, plan.policy)
                with stopwatch.stage("audit"):
                    result = measure(coded, plan.policy, plan.settings, str(name))
    result = replace(result, warnings=plan.warnings + column_warnings(coded, plan.policy) + result.warnings)
    enforce(result, max_odds_ratio)
    return result


def _plan(db: Database, source: Relation, request: Request) -> Plan:
    """An output that has no stored policy of its own is audited with its model's, or else with its source's."""
    access = installation.access(db)
    if not access.readable or policies.stored_policy(db, source.name):
        return settle(db, source, request, access)
    policy, settings, warnings = request.resolve(saved_models.inherited_policy(db, source.name), source.name)
    return Plan(checked_policy(policy, source), settings, warnings)
