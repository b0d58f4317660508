"""Hold an audit against the bounds that were asked for."""

import shlex
from collections.abc import Sequence
from dataclasses import replace

from latentpre_db.audit_results import BEYOND, UNDECIDED, WITHIN, AuditResult, GroupAudit, Period, value_name
from latentpre_db.commands.steps.unlabelled import UNLABELLED_GROUP
from latentpre_db.errors import InputError
from latentpre_db.method.audit.groups.impact import (
    clearly_short,
    falling_short,
    for_outcome,
    hardly_told,
    highest_groups,
)
from latentpre_db.notices import Notice
from latentpre_db.report import audit_warnings
from latentpre_db.report.audit_wording import findings, impact_finding, undecided_finding
from latentpre_db.results import AuditError

_MOST_LISTED = 10


def with_failures(audit: AuditResult, hidden: Sequence[GroupAudit], doubts: Sequence[Notice] = ()) -> AuditResult:
    """Add each reason why an audit misses its bounds, and mark the groups.

    `hidden` are those that it cannot judge, and `doubts` any other reasons why it cannot vouch for the odds ratios.
    With any of those, no group is within the bound.
    """
    criteria, failures = audit.criteria, []
    missing: dict[str, list[GroupAudit]] = {}
    if criteria.holds_comparable:
        failures += [*_odds_failures(audit, hidden), *(doubt.message for doubt in doubts)]
        failures += [notice.message for notice in audit.notices if notice.code == "thin_groups"]
        open_ = _undecided(audit, hidden) if criteria.strict else []
        missing["max_odds_ratio"] = [*(e for e in audit.entries if e.verdict == BEYOND), *hidden, *open_]
    elif criteria.default_bound:
        failures += _shown_biased(audit)
        missing["max_odds_ratio"] = [entry for entry in audit.entries if entry.verdict == BEYOND]
    if criteria.min_impact_ratio is not None:
        failures += [reason for reasons in _impact_failures(audit).values() for reason in reasons]
        missing["min_impact_ratio"] = falling_short(audit.entries, audit.outcome, criteria.min_impact_ratio)
    if criteria.bounds:
        failures += [notice.message for notice in audit.notices if notice.code == UNLABELLED_GROUP]
    keys = {bound: {entry.key for entry in entries} for bound, entries in missing.items()}
    entries = [replace(e, misses=tuple(bound for bound in keys if e.key in keys[bound])) for e in audit.entries]
    if doubts:
        entries = [replace(entry, verdict=UNDECIDED) if entry.verdict == WITHIN else entry for entry in entries]
    return replace(audit, entries=entries, failures=failures)


def with_periods(audit: AuditResult, by: str, periods: Sequence[Period]) -> AuditResult:
    """Add the periods, each with its verdict, and the reasons why some miss the bounds.

    A period fails if it is shown to miss one. What else would fail a whole table leaves it undecided, and so fails
    only --strict.
    """
    criteria, failures, judged = audit.criteria, list[str](), list[Period]()
    audit = replace(audit, by=by, periods=list(periods))
    for period in periods:
        own, reasons = period.audit, list[str]()
        if own and criteria.holds_comparable:
            reasons = findings(own)[:1] or own.failures[: criteria.strict]
        failures += [_in_period(audit, period, reason) for reason in reasons]
        fails = reasons or any(_short_in(audit, period, outcome) for outcome in _outcomes(audit))
        verdict = "fail" if fails else UNDECIDED if own is None or own.failures else "pass"
        judged.append(replace(period, verdict=verdict if criteria.bounds else None))
    short = [reason for outcome in _outcomes(audit) for reason in _short_periods(audit, outcome)]
    return replace(audit, periods=judged, failures=[*audit.failures, *_first(failures), *short])


def enforce(audit: AuditResult, consequence: str = "") -> None:
    """Raise AuditError if the audit misses a bound, or InputError if that depends on which outcome is favourable."""
    if not audit.failures:
        return
    by_outcome = _impact_failures(audit)
    if not all(by_outcome.values()) and len(audit.failures) == sum(map(len, by_outcome.values())):
        raise InputError(
            "ambiguous_outcome",
            f'--min-impact-ratio is met for "{next(name for name, reasons in by_outcome.items() if not reasons)}", but '
            f"{audit.failures[0]}{consequence}; say with --positive which is the favourable one, or store that in the "
            "policy that the table is repaired with",
        )
    criteria, remedy = audit.criteria, []
    missed = [shlex.join(criteria.bound_flags)] if criteria.bounds else []
    if criteria.by_default and _shown_biased(audit):
        missed.insert(0, f"the default bound of {criteria.usual_gap or format(criteria.bound, 'g')}")
        remedy = ["to publish these rows anyway, give --no-bound"]
    headline = f"the audit does not pass {' and '.join(missed)}{consequence}"
    raise AuditError("bound_missed", "\n  ".join([headline, *audit.failures, *remedy]), audit)


def _shown_biased(audit: AuditResult) -> list[str]:
    """Return what fails any bound on the odds ratios, the default one too. Too little evidence is not among it."""
    if audit.leaks:
        return [audit_warnings.leak(audit.leaks).message]
    return _first(findings(audit))


def _odds_failures(audit: AuditResult, hidden: Sequence[GroupAudit]) -> list[str]:
    reasons = _shown_biased(audit)
    if audit.leaks:
        return reasons
    if not audit.judged and all(entry.verdict != WITHIN for entry in audit.entries):
        return ["no group has enough comparable rows to be judged"]
    if hidden:
        reasons.append(audit_warnings.cannot_judge(hidden).message)
    if audit.criteria.strict:
        reasons += _first([f"undecided: {undecided_finding(audit, entry)}" for entry in _undecided(audit, hidden)])
    return reasons


def _undecided(audit: AuditResult, hidden: Sequence[GroupAudit]) -> list[GroupAudit]:
    listed = {entry.key for entry in hidden}
    return [e for e in audit.entries if e.verdict == UNDECIDED and not e.small and e.key not in listed]


def _impact_failures(audit: AuditResult) -> dict[str, list[str]]:
    """Return why --min-impact-ratio is missed, for the favourable outcome or, if none is named, for each class."""
    if (least := audit.criteria.min_impact_ratio) is None:
        return {}
    failures = {}
    for outcome in _outcomes(audit):
        entries = for_outcome(audit.entries, outcome)
        highest = highest_groups(entries, outcome)
        failures[outcome] = _first(
            [impact_finding(e, highest[e.columns]) for e in falling_short(entries, outcome, least)]
        )
        if vague := hardly_told(entries, least):
            failures[outcome].append(audit_warnings.cannot_judge(vague).message)
        if all(entry.impact_ratio is None for entry in entries):
            failures[outcome] = [f'there is no impact ratio: that takes two known groups, and rows with "{outcome}"']
        failures[outcome] += _short_periods(audit, outcome)
    return failures


def _outcomes(audit: AuditResult) -> list[str]:
    return list(audit.entries[0].rates) if audit.favourable is None else [audit.favourable]


def _short_periods(audit: AuditResult, outcome: str) -> list[str]:
    return _first([_in_period(audit, p, reason) for p in audit.periods for reason in _short_in(audit, p, outcome)[:1]])


def _short_in(audit: AuditResult, period: Period, outcome: str) -> list[str]:
    if (least := audit.criteria.min_impact_ratio) is None or period.audit is None:
        return []
    entries = for_outcome(period.entries, outcome)
    highest, short = (
        highest_groups(entries, outcome),
        clearly_short(entries, outcome, least, period.audit.criteria.periods),
    )
    return [impact_finding(entry, highest[entry.columns]) for entry in short]


def _in_period(audit: AuditResult, period: Period, reason: str) -> str:
    return f"where {audit.by} is {value_name(period.value)}, {reason}"


def _first(reasons: list[str]) -> list[str]:
    more = len(reasons) - _MOST_LISTED
    return reasons[:_MOST_LISTED] + [f"and {more} more"] * (more > 0)
