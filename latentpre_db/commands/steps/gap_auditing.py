"""What an audit does besides for a score or a continuous label."""

from collections.abc import Mapping
from dataclasses import replace

from latentpre_db.audit_results import UNDECIDED, WITHIN, AuditResult, GroupAudit
from latentpre_db.counts.formulas import Name
from latentpre_db.criteria import Criteria
from latentpre_db.errors import InputError
from latentpre_db.method.audit.audit import Findings
from latentpre_db.method.audit.cut_offs import at_other_cut_offs
from latentpre_db.method.audit.gap_verdicts import judge_gaps, usual_bound
from latentpre_db.method.audit.gaps.values import Values
from latentpre_db.method.audit.groups.levels import Levels
from latentpre_db.method.audit.matching.verdicts import worst
from latentpre_db.method.audit.plan import AuditPlan
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.coded_counts import CodedCounts

_KEPT = "If an output has kept that bound, run once with --no-bound"


def settled_criteria(
    criteria: Criteria, coded: CodedCounts, values: Values | None, policy: Policy, before: AuditResult | None
) -> Criteria:
    """Refuse a bound that does not suit the label, and give a continuous one its usual bound."""
    if values is None and criteria.max_gap is not None:
        raise InputError(
            "bad_argument",
            f'--max-gap is for amounts, and "{policy.label}" has {coded.codings[policy.label].size} classes; give '
            f"--max-odds-ratio, or audit numbers with few values with --score. {_KEPT}",
        )
    if values is None or not coded.continuous:
        return criteria
    if criteria.max_odds_ratio or criteria.min_impact_ratio:
        flag = "--max-odds-ratio" if criteria.max_odds_ratio else "--min-impact-ratio"
        raise InputError(
            "bad_argument", f'{flag} is for classes, and "{policy.label}" is an amount; give --max-gap. {_KEPT}'
        )
    return replace(criteria, usual_gap=(before.criteria if before else criteria).usual_gap or usual_bound(values))


def with_gaps_judged(
    found: Findings, plan: AuditPlan, values: Values, policy: Policy, levels: Mapping[Name, Levels], criteria: Criteria
) -> Findings:
    assert found.gaps is not None
    entries, segments = found.entries, found.segments
    if criteria.judges_odds:
        entries, more = at_other_cut_offs(entries, plan, values)
        segments = [*more, *segments]
    hidden = {entry.key for entry in found.hidden}

    def concluded(entry: GroupAudit) -> GroupAudit:
        if not entry.scores or not entry.scores.gap_verdict:
            return entry
        of_odds = entry.verdict if criteria.judges_odds else None
        in_doubt = UNDECIDED if found.leaks or entry.key in hidden else WITHIN
        return replace(entry, verdict=worst([entry.scores.gap_verdict, of_odds or WITHIN, in_doubt]))

    entries = [*map(concluded, judge_gaps(entries, plan, found.gaps, values, policy, levels, criteria.gap_bound))]
    return replace(found, entries=entries, segments=segments, hidden=[e for e in entries if e.key in hidden])
