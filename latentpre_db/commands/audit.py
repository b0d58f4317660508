"""`audit`: measure the bias in any table or view."""

from dataclasses import replace
from os import PathLike
from typing import Any, Unpack

from latentpre_db.commands.steps.auditing import (
    audit_table,
    audited_columns,
    check_bound,
    enforce,
)
from latentpre_db.commands.steps.plan import Plan, read_request, resolved, settle
from latentpre_db.commands.steps.source import spelling_warnings
from latentpre_db.postgres.catalog import installation, outputs, policies, saved_models
from latentpre_db.postgres.catalog.installation import Access
from latentpre_db.postgres.connection import Connectable, connect
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.describe import Relation, describe_source
from latentpre_db.postgres.names import existing_name
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.postgres.writing import locks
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

    Args:
        connection: A DSN, None for the environment's, a psycopg 3 connection, or a SQLAlchemy engine or connection.
        table: The table or view, named as in SQL. Nothing is written.
        max_odds_ratio: Raise if a group's odds ratio is clearly beyond this, or its inverse.
        allow_row_security: Whether to go on although row-level security may hide rows.
        report: An HTML file to write for reviewers.
        **options: Roles and settings, as for `repair`. An output is audited with those that it was repaired with.

    Returns:
        Each group's rates and odds ratios.

    Raises:
        InputError: The policy or the input is wrong.
        AuditError: The table misses `max_odds_ratio`.
        LatentPreError: Anything else failed.

    Example:
        >>> audit(dsn, "loans_repaired", max_odds_ratio=1.25).groups[["values", "odds_ratio", "low", "high"]]
    """
    request = read_request(options)
    check_bound(max_odds_ratio)
    return with_report(report, lambda: _audit(connection, table, request, max_odds_ratio, allow_row_security))


def _audit(
    connection: Connectable, table: str, request: Request, max_odds_ratio: float | None, allow_row_security: bool
) -> AuditResult:
    with connect(connection) as db:
        with db.transaction(keep=False):
            name = existing_name(db, table)
        with db.transaction(keep=False):
            locks.hold_still(db, name)
            access = installation.access(db)
            with db.heavy_work():
                source = describe_source(db, name, allow_row_security=allow_row_security)
                plan, newer = _plans(db, source, request, access)
                space = Workspace(db, source, name.schema)
                warnings = plan.warnings + spelling_warnings(db, source, audited_columns(plan.policy))
                result = audit_table(space, name, plan.policy, plan.settings, str(name))
                result = replace(result, warnings=warnings + result.warnings)
                enforce(result, max_odds_ratio)
                if newer is not None and max_odds_ratio is not None:
                    stored = resolved(source, request, newer)
                    again = audit_table(space, name, stored.policy, stored.settings, str(name))
                    enforce(replace(again, warnings=warnings), max_odds_ratio, " under the policy that is stored now")
    return result


def _plans(db: Database, source: Relation, request: Request, access: Access) -> tuple[Plan, dict[str, Any] | None]:
    """Return the plan, and the policy that an output's source has been given since the fit, if any.

    An output that has no stored policy of its own is audited with its model's. Another role's model cannot be read, so
    its output is audited with its source's stored policy.
    """
    if not access.readable or policies.stored_policy(db, source.name):
        return settle(db, source, request, access), None
    entries = [entry for entry in outputs.everyones(db) if entry.exists and entry.output == source.name]
    if not entries:
        return settle(db, source, request, access), None
    entry = outputs.find(db, source.name) or entries[0]
    stored = policies.stored_policy(db, entry.source)
    if not entry.mine:
        return resolved(source, request, stored), None
    model = saved_models.description(db, entry.models[0])
    plan = resolved(source, request, {**model["policy"], "bins": model["settings"]["bins"]})
    if change := policies.change_since(db, entry.source, model):
        return replace(plan, warnings=[*plan.warnings, change]), stored
    return plan, None
