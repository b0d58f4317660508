"""`audit --by`: the audit of all rows, and then one of each period, with the same groups and references."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from latentpre_db import limits
from latentpre_db.audit_results import AuditResult, Period
from latentpre_db.commands.steps.auditing import audit_table, audited_columns
from latentpre_db.commands.steps.bounds import with_periods
from latentpre_db.criteria import Criteria
from latentpre_db.errors import InputError
from latentpre_db.policy import Policy
from latentpre_db.postgres.periods import PeriodRows, checked_by, split
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.report.period_wording import skipped_warnings
from latentpre_db.settings import Settings
from latentpre_db.truth import Truth


def audit_by(
    space: Workspace,
    by: str | None,
    policy: Policy,
    settings: Settings,
    criteria: Criteria,
    *,
    key: Sequence[str],
    of_scores: bool,
    weight: str | None,
    truth: Truth | None,
) -> AuditResult:
    """Audit the workspace's source and, if there is a column `by`, its periods."""
    name = str(space.source.name)

    def audit(own: Workspace, policy: Policy, criteria: Criteria, truth: Truth | None) -> AuditResult:
        table = own.source.name
        # Each audit's work tables, and their locks, end with it.
        with own.db.savepoint(keep=False):
            return audit_table(
                own, table, policy, settings, name, criteria, key=key, of_scores=of_scores, weight=weight, truth=truth
            )

    column = None if by is None else checked_by(space.db, space.source, by, policy)
    whole = audit(space, policy, criteria, truth)
    if column is None:
        return whole
    columns = [*policy.read_for(audited_columns(policy, weight)), *key, *([truth.column] if truth else [])]
    parts = split(space, column, columns, policy.label)
    same_bins = replace(policy, edges={**policy.edges, **whole.edges})
    shared = replace(
        criteria,
        reference=(),
        usual_gap=whole.criteria.usual_gap,
        same_references=tuple({entry.columns: entry.values for entry in whole.entries if entry.reference}.items()),
        periods=sum(part.labelled >= limits.MIN_ROWS for part in parts),
    )
    periods = [_period(part, whole, lambda own: audit(own, same_bins, shared, whole.truth)) for part in parts]
    whole = replace(whole, notices=whole.notices + skipped_warnings(column.name, periods))
    return with_periods(whole, column.name, periods)


def _period(part: PeriodRows, whole: AuditResult, audit: Callable[[Workspace], AuditResult]) -> Period:
    if part.labelled < limits.MIN_ROWS:
        return Period(part.value, part.labelled, None, "too_few_rows")
    try:
        found = audit(part.space)
    except InputError as error:
        # All rows together could be audited, so these lack something, such as a second outcome.
        return Period(part.value, part.labelled, None, error.code)
    references = {(entry.columns, entry.values) for entry in whole.entries if entry.reference}
    compared = {
        entry.columns for entry in found.entries if entry.reference and (entry.columns, entry.values) in references
    }
    if not compared:
        return Period(part.value, part.labelled, None, "no_reference")
    entries = [entry for entry in found.entries if entry.columns in compared]
    segments = [segment for segment in found.segments if segment.columns in compared]
    lacking = ["the reference group of some sensitive columns has no rows"] * (len(entries) < len(found.entries))
    failures = found.failures + lacking * bool(whole.criteria.bounds)
    own = replace(found, entries=entries, segments=segments, failures=failures, only=whole.only)
    return Period(part.value, part.labelled, own)
