"""The words and numbers of an audit's periods, which the terminal and the page share."""

from collections.abc import Sequence

from latentpre_db.audit_results import BEYOND, UNDECIDED, WITHIN, AuditResult, GroupAudit, Period, value_name
from latentpre_db.notices import Notice
from latentpre_db.report.audit_wording import (
    bound_in_words,
    gap_cells,
    impact_cell,
    lowest_impact,
    ratio_cell,
    some_of,
    with_class,
)

_SKIPPED = {"too_few_rows": "too few rows", "no_reference": "no reference group"}


def periods_summary(audit: AuditResult) -> str:
    """Say in which periods a group is beyond the bound on the odds ratios, and how many are left open."""
    beyond = [value_name(period.value) for period in audit.periods if _worst(period) == BEYOND]
    within = sum(_worst(period) == WITHIN for period in audit.periods)
    return (
        f"By {audit.by}, against {bound_in_words(audit)}: {within} within, "
        f"{len(audit.periods) - within - len(beyond)} undecided, and {len(beyond)} beyond"
        f"{f' ({some_of(beyond)})' * bool(beyond)}."
    )


def caption(audit: AuditResult) -> str:
    figure, more = "odds ratio", ", and the lowest impact ratio among groups with 2% of the rows"
    figure, more = ("gap", "") if audit.continuous else (figure, more)
    return (
        f"By {audit.by}: one group's {figure}, or that of another if it is beyond the bound{more}. A verdict is on all "
        "groups, and allows for the number of periods. --json has every figure."
    )


def period_rows(audit: AuditResult) -> list[list[str]]:
    """Return each period's value, rows, group, odds ratio, impact ratio and verdict."""
    rows, order = [], {entry.key: place for place, entry in enumerate(followed(audit))}
    for period in audit.periods:
        judged = [entry for entry in period.entries if entry.judged]
        entry = min(judged, key=lambda e: (e.verdict != BEYOND, order.get(e.key, len(order))), default=None)
        lowest = impact_cell(lowest_impact(period.entries))
        figure, share = gap_cells(entry)[1:3] if audit.continuous else (ratio_cell(entry), lowest)
        rows.append(
            [
                value_name(period.value),
                f"{period.rows:,}",
                with_class(entry) if entry else "",
                figure if entry else _why_not(period),
                share,
                period.verdict or _worst(period),
            ]
        )
    return rows


def followed(audit: AuditResult) -> list[GroupAudit]:
    """Return the groups that have an odds ratio in some period: those ever beyond the bound first, then the largest."""
    judged = [entry for period in audit.periods for entry in period.entries if entry.judged]
    keys, beyond = {entry.key for entry in judged}, {entry.key for entry in judged if entry.verdict == BEYOND}
    groups = [entry for entry in audit.entries if entry.key in keys]
    return sorted(groups, key=lambda entry: (entry.key not in beyond, len(entry.columns), -entry.rows))


def skipped_warnings(by: str, periods: Sequence[Period]) -> list[Notice]:
    if not (skipped := [value_name(period.value) for period in periods if period.skipped]):
        return []
    message = (
        f'{len(skipped)} of {len(periods)} periods of "{by}" have too few rows, outcomes or groups to be audited by '
        f"themselves, and count only in the whole: {some_of(skipped)}"
    )
    return [Notice("periods_skipped", message, [by])]


def _worst(period: Period) -> str:
    verdicts = {entry.verdict for entry in period.entries if not entry.reference}
    return BEYOND if BEYOND in verdicts else WITHIN if verdicts == {WITHIN} else UNDECIDED


def _why_not(period: Period) -> str:
    return _SKIPPED.get(period.skipped, "too few outcomes") if period.skipped else "too few to judge"
