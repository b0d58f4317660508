"""The first thing that a reader is told: passed, undecided, failed or no bound set, and why."""

import shlex
from dataclasses import dataclass

from latentpre_db.audit_results import UNDECIDED, AuditResult, GroupAudit
from latentpre_db.report.audit_wording import impact_summary, number, summary, undecided_finding
from latentpre_db.report.period_wording import periods_summary
from latentpre_db.results import AuditError, Written


@dataclass(frozen=True)
class Verdict:
    kind: str
    """One of "pass", "undecided", "fail" and "none"."""
    headline: str
    reasons: list[str]
    bounds: list[str]
    """What each bound asks, in words."""


def verdict_of(outcome: AuditResult | Written | AuditError) -> Verdict:
    if isinstance(outcome, AuditError):
        audit, drift = outcome.audit, outcome.audit.provenance.max_drift
    else:
        shown = outcome if isinstance(outcome, AuditResult) else outcome.after or outcome.before
        assert shown is not None
        audit, drift = shown, outcome.provenance.max_drift
    flags = shlex.join([*audit.criteria.bound_flags, *([] if drift is None else ["--max-drift", f"{drift:g}"])])
    bounds = _in_words(audit, drift)
    if isinstance(outcome, AuditError):
        headline, *reasons = str(outcome).split("\n  ")
        return Verdict("fail", f"FAILED: {headline}", [f"{reason}." for reason in reasons], bounds)
    if isinstance(outcome, Written) and outcome.after is None:
        return Verdict(
            "none", "DRY RUN: nothing was written or checked", [f"The source as it is: {summary(audit)}"], bounds
        )
    if audit.failures:
        return Verdict(
            "fail", f"FAILED: {flags or 'the default bound'}", [f"{reason}." for reason in audit.failures], bounds
        )
    text = summary(audit)
    if isinstance(outcome, Written):
        text = f"After the repair{', and with its weights' * bool(audit.weight)}, {text[0].lower()}{text[1:]}"
    reasons = (
        [text] if audit.by is None else [f"All rows together: {text[0].lower()}{text[1:]}", periods_summary(audit)]
    )
    first = [] if audit.policy.fair_columns else impact_summary(audit)
    if not flags:
        so = "and nothing fails the default one" if audit.criteria.default_bound else "so nothing passed or failed"
        return Verdict("none", f"NO BOUND SET, {so}", first + reasons, bounds)
    if not audit.criteria.holds_comparable:
        what = "gaps" if audit.continuous else "odds ratios"
        reasons.insert(0, f"No bound was set on the {what}{', but for the default one' * audit.criteria.by_default}.")
    reasons = first + reasons
    groups = {(e.columns, e.values) for e in audit.entries if not e.reference}
    undecided = {
        (e.columns, e.values) for e in audit.entries if e.verdict == UNDECIDED and audit.criteria.holds_comparable
    }
    doubt = f", with {len(undecided)} of {len(groups)} groups undecided" * bool(undecided)
    if undecided and audit.criteria.strict:
        reasons.append("--strict lets a group stay undecided if it has under 2% of the rows.")
    if undecided and (open_ := _mostly_undecided(audit)):
        headline = f"UNDECIDED: {flags} is neither clearly met nor missed: {undecided_finding(audit, open_)}"
        return Verdict("undecided", headline, reasons, bounds)
    return Verdict("pass", f"PASSED: {flags}{doubt}", reasons, bounds)


def _mostly_undecided(audit: AuditResult) -> GroupAudit | None:
    """Return the largest undecided group of the first columns in which most of the compared rows are undecided."""
    for columns in dict.fromkeys(entry.columns for entry in audit.entries):
        compared = [entry for entry in audit.entries if entry.columns == columns and not entry.reference]
        undecided = {entry.values: entry for entry in compared if entry.verdict == UNDECIDED}
        if 2 * sum(entry.rows for entry in undecided.values()) > sum({e.values: e.rows for e in compared}.values()):
            return max(undecided.values(), key=lambda entry: entry.rows)
    return None


def _in_words(audit: AuditResult, drift: float | None) -> list[str]:
    criteria, bounds = audit.criteria, []
    if criteria.judges_odds and (criteria.max_odds_ratio or criteria.default_bound):
        span = f"{number(1 / criteria.bound)} to {number(criteria.bound)}"
        bounds.append(f"No group's odds ratio may be clearly outside {span}, as a whole or in a segment.")
    if criteria.gap_bound and (criteria.max_gap or criteria.default_bound):
        bounds.append(f"No group's gap may be clearly beyond {criteria.gap_bound}, as a whole or in a part.")
    bounds += ["Each group with 2% of the rows must be clearly inside that."] * criteria.strict
    if criteria.min_impact_ratio:
        bounds.append(f"No group's impact ratio may be under {criteria.min_impact_ratio:g}.")
    if bounds and audit.by is not None:
        bounds.append(f"No period of {audit.by} may clearly miss that{', or be undecided' * criteria.strict}.")
    return bounds + ([] if drift is None else [f"No column may have drifted by more than {drift:g} since the fit."])
