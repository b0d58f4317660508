"""`audit`: measure the bias in any table or view."""

from dataclasses import replace
from decimal import Decimal, InvalidOperation
from os import PathLike
from typing import Unpack

from latentpre_db.commands.blind_spots import blind_spots
from latentpre_db.commands.source import Plan, column_warnings, require_classes, require_rows, settle
from latentpre_db.errors import AuditError, InputError, quoted
from latentpre_db.method.audit import compare_groups
from latentpre_db.policy import Policy
from latentpre_db.postgres import catalog, locks, policies, saved_models
from latentpre_db.postgres.coding import Coding
from latentpre_db.postgres.connection import Connectable, connect
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.describe import Relation, describe_source, fit_policy
from latentpre_db.postgres.names import existing_name
from latentpre_db.postgres.survey import Survey, survey
from latentpre_db.postgres.tally import tally
from latentpre_db.postgres.work import Workspace
from latentpre_db.progress import Stopwatch
from latentpre_db.report.files import with_report
from latentpre_db.report.wording import finding
from latentpre_db.request import Options, Request
from latentpre_db.results import AuditResult, GroupAudit
from latentpre_db.settings import Settings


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
    request = Request.of(options)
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
                    counted = tally(space, name, audited_columns(plan.policy), plan.policy.label)
                    require_rows(counted)
                    surveyed = survey(counted, plan.policy, plan.settings)
                    check_label(surveyed, plan.policy)
                with stopwatch.stage("audit"):
                    result = measure(surveyed, plan.policy, plan.settings, str(name))
    result = replace(result, warnings=plan.warnings + column_warnings(surveyed, plan.policy) + result.warnings)
    enforce(result, max_odds_ratio)
    return result


def audited_columns(policy: Policy) -> list[str]:
    return [*policy.sensitive, *policy.fair_columns, policy.label]


def check_bound(max_odds_ratio: float | None) -> None:
    if max_odds_ratio is not None and not 1 <= max_odds_ratio < float("inf"):
        raise InputError(f"--max-odds-ratio is {max_odds_ratio}; give a number of 1 or more, such as 1.25")


def check_label(surveyed: Survey, policy: Policy) -> None:
    label = surveyed.codings[policy.label]
    require_classes(label)
    if policy.positive is not None and _find_class(label, policy.positive) is None:
        raise InputError(
            f'the label "{policy.label}" never has the value "{policy.positive}"; '
            f"give --positive one of {quoted(map(str, label.levels))}"
        )


def positive_class(label: Coding, positive: str | None) -> int:
    """Return the code of the outcome to report on: the one asked for, else the one that sorts last."""
    asked = None if positive is None else _find_class(label, positive)
    return label.ranks.index(max(label.ranks)) if asked is None else asked


def measure(surveyed: Survey, policy: Policy, settings: Settings, source: str) -> AuditResult:
    """Audit a surveyed table. With several classes, each is taken against the rest."""
    label = surveyed.codings[policy.label]
    classes = sorted(range(label.size), key=label.ranks.__getitem__)
    outcomes = classes if label.size > 2 else [positive_class(label, policy.positive)]
    names = {name: surveyed.codings[name].names() for name in policy.sensitive}
    entries = [
        GroupAudit(
            columns=found.columns,
            values=tuple(names[column][code] for column, code in zip(found.columns, found.codes, strict=True)),
            rows=int(found.by_class.sum()),
            rates={str(label.levels[y]): float(found.by_class[y] / found.by_class.sum()) for y in classes},
            outcome=str(label.levels[outcome]),
            reference=found.reference,
            ratio=found.given_allowed[outcome],
            admissible_ratio=found.given_admissible[outcome],
        )
        for found in compare_groups(surveyed.counts, policy)
        for outcome in outcomes
    ]
    return AuditResult(source, surveyed.counts.rows, policy, settings, entries, blind_spots(entries))


def enforce(result: AuditResult, max_odds_ratio: float | None, consequence: str = "") -> None:
    """Raise AuditError if there is a bound and the audit does not pass it."""
    if max_odds_ratio is None:
        return
    reasons = [finding(entry) for entry in result.outside(max_odds_ratio)[:10]]
    if not result.judged:
        reasons = ["no group has enough comparable rows to be judged"]
    if reasons:
        headline = f"the audit does not pass --max-odds-ratio {max_odds_ratio:g}{consequence}"
        raise AuditError("\n  ".join([headline, *reasons]), result)


def _plan(db: Database, source: Relation, request: Request) -> Plan:
    """An output that has no stored policy of its own is audited with its model's, or else with its source's."""
    access = catalog.access(db)
    if not access.readable or policies.stored_policy(db, source.name):
        return settle(db, source, request, access)
    policy, settings, warnings = request.resolve(saved_models.inherited_policy(db, source.name), source.name)
    return Plan(fit_policy(policy, source), settings, warnings)


def _find_class(label: Coding, wanted: str) -> int | None:
    if wanted in label.levels:
        return label.levels.index(wanted)
    alike = [code for code, level in enumerate(label.levels) if _spelling(str(level)) == _spelling(wanted)]
    return alike[0] if len(alike) == 1 else None


def _spelling(value: str) -> object:
    try:
        return Decimal(value).normalize()
    except InvalidOperation:
        return {"t": "true", "f": "false"}.get(value.casefold(), value.casefold())
