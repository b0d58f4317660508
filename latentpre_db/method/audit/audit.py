"""The audit of a counted table: each sensitive group against its reference, among comparable rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from latentpre_db.audit_results import UNDECIDED, WITHIN, GroupAudit, Precision, SegmentAudit
from latentpre_db.counts.formulas import Derived, Name
from latentpre_db.counts.tables import ByValue, Hidden, Totals
from latentpre_db.criteria import SMALL_SHARE
from latentpre_db.method.audit.doubts.carriers import find_carriers, is_carried
from latentpre_db.method.audit.doubts.hidden_values import hidden_differences
from latentpre_db.method.audit.doubts.leaks import RECORDED, find_leaks, share_settled
from latentpre_db.method.audit.gaps.whole import Gaps, Grid
from latentpre_db.method.audit.groups.levels import Levels
from latentpre_db.method.audit.groups.pairs import Pair
from latentpre_db.method.audit.matching.comparisons import Comparisons, Divisions, Way, compare
from latentpre_db.method.audit.matching.strata import FITTED
from latentpre_db.method.audit.matching.verdicts import GROUPS_RISK, judge, verdict_of, worst
from latentpre_db.method.audit.plan import AuditPlan
from latentpre_db.method.audit.segments.search import Candidate, Segment, confirm, largest
from latentpre_db.method.audit.segments.small_levels import screen_levels
from latentpre_db.method.scoring.strata import ENOUGH_ROWS
from latentpre_db.policy import Policy


@dataclass(frozen=True)
class Findings:
    entries: list[GroupAudit]
    segments: list[SegmentAudit]
    hidden: list[GroupAudit]
    """The large groups that have too few comparable rows."""
    leaks: list[str]
    settled: float
    """How much of the uncertainty about the label the allowed columns remove."""
    carried: list[GroupAudit]
    """The groups with a gap that the additional columns carry, the clearest first."""
    carriers: list[str]
    """The columns that carry the first of those."""
    hiding: list[Hidden]
    """What the allowed columns' bins hide, and changes a ratio."""
    gaps: Gaps | None = None


def audit_counts(
    counts: Totals,
    by_value: Sequence[ByValue],
    policy: Policy,
    levels: Mapping[Name, Levels],
    plan: AuditPlan,
    grid: Grid | None = None,
    known_leaks: Sequence[str] = (),
) -> Findings:
    """Count all rows as planned, and judge each sensitive column and their intersection.

    `by_value` is for `hidden_differences`. With a `grid`, the label says whether a score is above its median, and the
    counts have the score as VALUE.
    """
    pairs, outcomes, bound, rows, strata = plan.pairs, plan.outcomes, plan.bound, plan.rows, plan.strata
    # A score is meant to follow from the allowed columns.
    settled = 0.0 if grid else share_settled(strata, rows, outcomes)
    leaks = [] if grid else list(known_leaks) or find_leaks(rows, policy)
    leaks = leaks or list(policy.fair_columns if settled >= RECORDED else ())

    more = [count.columns for count in plan.level_counts]
    if gaps := Gaps.of(counts, policy, levels, grid) if grid else None:
        strata.add_fitted(gaps.fitted)
        more += dict.fromkeys((*strata.columns(pair, FITTED), policy.label) for pair in pairs)
    ways = [Way(strata, _divisions(plan.candidates), more), *([Way(plan.admissible, {})] if plan.admissible else [])]
    # A group that is too small to judge has nothing to say of each class but its rates, and one entry has them all.
    wanted = [(pair, y) for pair in pairs for y in (outcomes if pair.rows >= ENOUGH_ROWS else [plan.reported])]
    compared = compare(counts, policy, wanted, ways, gaps.unexplained if gaps else None)
    allowed, admissible = compared[0], compared[-1]
    segments = _confirmed(allowed, plan.candidates, bound)
    if small := screen_levels(allowed, plan.level_counts, plan.search, bound):
        (again,) = compare(counts, policy, [], [Way(strata, _divisions(small))])
        segments += _confirmed(again, small, bound)

    estimates = {(pair, outcome): allowed.estimate(pair, outcome) for pair, outcome in wanted}
    risk = GROUPS_RISK / plan.periods / max(1, sum(estimate is not None for estimate in estimates.values()))
    entries, hidden, carried = [], [], []
    for (pair, outcome), estimate in estimates.items():
        alone = admissible.estimate(pair, outcome) if policy.additional else estimate
        adjusted = estimate.adjusted(risk) if estimate else None
        verdict, blind = judge(allowed, pair, outcome, adjusted, bound, counts.rows, of_scores=bool(grid))
        own = [s.adjusted for s in segments if (s.candidate.pair, s.candidate.outcome) == (pair, outcome)]
        verdicts = [verdict, UNDECIDED if leaks else WITHIN, *(verdict_of(ratio, bound) for ratio in own)]
        entry = replace(
            bare_entry(pair, outcome, levels, policy.label, counts.rows),
            ratio=estimate.ratio() if estimate else None,
            admissible_ratio=alone.ratio() if alone else None,
            adjusted=adjusted,
            comparable_rate=allowed.comparable_rate(pair, outcome) if estimate else None,
            verdict=None if pair.is_reference else worst(verdicts),
            scores=gaps.figures(pair, allowed) if gaps else None,
            design_effect=allowed.clusters.effect(pair, FITTED if gaps else outcome)
            if policy.cluster and estimate
            else None,
        )
        if entry.precision:
            judged = [other for (other, y), found in estimates.items() if found and y == outcome]
            precision = replace(entry.precision, least_apart=_rate_by_strata(allowed, pair, outcome, judged))
            entry = replace(entry, precision=precision)
        entries.append(entry)
        if blind:
            hidden.append(entry)
        if policy.additional and alone and is_carried(wide := alone.adjusted(risk), estimate, bound):
            carried.append((wide.clearance, entry, pair, outcome))

    carried.sort(key=lambda item: -item[0])
    carriers = find_carriers(admissible.strata, rows, *carried[0][2:], policy.additional) if carried else []
    named = [_segment_audit(segment, levels, policy.label, bound) for segment in segments]
    # Both searches can find the same level.
    named = list({(segment.key, segment.segment, segment.rows): segment for segment in named}.values())
    plain = {entry.key for entry in entries if entry.adjusted and entry.adjusted.outside(bound)}
    named.sort(key=lambda segment: (segment.key in plain, -segment.adjusted.clearance))
    hiding = hidden_differences(by_value, policy, allowed, largest(pairs), outcomes, bound)
    return Findings(entries, named, hidden, leaks, settled, [item[1] for item in carried], carriers, hiding, gaps)


def _rate_by_strata(allowed: Comparisons, pair: Pair, outcome: int, judged: Sequence[Pair]) -> float | None:
    """Return the mean of an estimated group's rates in the strata. A reference has those in any pair that is judged."""
    for other in judged:
        if other is pair or (pair.is_reference and other.columns == pair.columns):
            rows = allowed.cells(other, outcome)[:, int(pair.is_reference)].sum(axis=0)
            return float(rows[0] / rows.sum())
    return None


def _divisions(candidates: Mapping[Derived, Candidate]) -> Divisions:
    return {name: (found.pair, found.outcome, found.formula) for name, found in candidates.items()}


def _confirmed(comparisons: Comparisons, candidates: Mapping[Derived, Candidate], bound: float) -> list[Segment]:
    return [found for name, candidate in candidates.items() for found in confirm(comparisons, name, candidate, bound)]


def bare_entry(pair: Pair, outcome: int, levels: Mapping[Name, Levels], label: str, rows: int) -> GroupAudit:
    """Return what is known of a group before it is compared."""
    classes, precision = levels[label], None
    if own := pair.estimated:
        errors = {str(classes.names[y]): float(own.rate_errors[y]) for y in classes.order}
        precision = Precision(round(own.effective_rows), errors, rough=own.effective_rows < SMALL_SHARE * rows)
    return GroupAudit(
        columns=pair.columns,
        values=pair.values(levels),
        rows=pair.rows,
        rates={str(classes.names[y]): float(pair.rates[y]) for y in classes.order},
        outcome=str(classes.names[outcome]),
        reference=pair.is_reference,
        ratio=None,
        admissible_ratio=None,
        unknown=any(levels[name].is_unknown(code) for name, code in zip(pair.columns, pair.codes, strict=True)),
        small=pair.rows < SMALL_SHARE * rows,
        precision=precision,
    )


def _segment_audit(segment: Segment, levels: Mapping[Name, Levels], label: str, bound: float) -> SegmentAudit:
    candidate = segment.candidate
    rate, reference_rate = segment.rates.tolist()
    return SegmentAudit(
        columns=candidate.pair.columns,
        values=candidate.pair.values(levels),
        outcome=str(levels[label].names[candidate.outcome]),
        segment=candidate.division.describe(segment.codes),
        segment_columns=tuple(column.column for column in candidate.division.by),
        segment_values=candidate.division.values(segment.codes),
        rows=segment.rows,
        rate=rate,
        reference_rate=reference_rate,
        ratio=segment.ratio,
        adjusted=segment.adjusted,
        verdict=verdict_of(segment.adjusted, bound),
    )
