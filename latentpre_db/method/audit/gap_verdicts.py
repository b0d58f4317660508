"""Hold the gaps of an amount or a score to a bound: as a whole, from all rows, and in parts of the sample."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf, sqrt

import numpy as np
from scipy.special import ndtri

from latentpre_db.audit_results import BEYOND, UNDECIDED, WITHIN, GapPart, GroupAudit, ScoreFigures
from latentpre_db.counts.formulas import Name, evaluate
from latentpre_db.criteria import GapBound
from latentpre_db.errors import InputError
from latentpre_db.method.audit.gaps.parts import Measured, by_fifths, by_levels, without_tails
from latentpre_db.method.audit.gaps.values import Values
from latentpre_db.method.audit.gaps.whole import Gaps
from latentpre_db.method.audit.groups.levels import Levels
from latentpre_db.method.audit.groups.pairs import GROUP_SIDE, REFERENCE_SIDE
from latentpre_db.method.audit.matching.odds_ratios import Z
from latentpre_db.method.audit.matching.verdicts import GROUPS_RISK, SEGMENTS_RISK, worst
from latentpre_db.method.audit.plan import AuditPlan
from latentpre_db.method.comparison.comparison import MOST_PAIRS
from latentpre_db.method.comparison.parts import side_weights
from latentpre_db.method.groups import GROUP
from latentpre_db.policy import Policy

_USUAL_PERCENT = 5
# An odds ratio of 1.25 at every cut-off is a shift of ln(1.25) * sqrt(3) / pi standard deviations (Chinn, 2000).
_USUAL_DEVIATIONS = 1 / 8


def usual_bound(values: Values) -> GapBound:
    """Return 5%, or an eighth of a standard deviation if that is less. That is in units if a share means nothing."""
    size = _USUAL_DEVIATIONS * values.deviation
    if not values.of_one_sign:
        return GapBound(float(f"{size:.2g}"), percent=False)
    return GapBound(float(f"{min(_USUAL_PERCENT, 100 * size / abs(values.mean)):.2g}"), percent=True)


def judge_gaps(
    entries: Sequence[GroupAudit],
    plan: AuditPlan,
    gaps: Gaps,
    values: Values,
    policy: Policy,
    levels: Mapping[Name, Levels],
    bound: GapBound | None,
) -> list[GroupAudit]:
    """Add each gap's percentage, its parts and, if there is a bound, their verdicts. The entries follow the pairs."""
    if bound and bound.percent and not values.of_one_sign:
        raise InputError(
            "bad_argument",
            f'"{policy.label}" has values on both sides of 0, so a percentage of it means nothing; '
            "give --max-gap in its units",
        )
    rows, amounts = values.rows, values.amounts
    codes = {**rows.columns, **rows.sensitive}
    fitted, group = (
        gaps.grid.step * evaluate(gaps.fitted, codes).astype(float),
        evaluate(plan.strata.steps[GROUP], codes),
    )
    comparison, columns = values.comparison(policy, fitted), {name: codes[name] for name in rows.given}
    alone = np.any([codes[name] == levels[name].lone_code for name in columns], axis=0)
    figures = {at: e.scores for at, e in enumerate(entries) if e.scores and e.scores.gap is not None}
    bases = {at: own.mean - (own.gap or 0) for at, own in figures.items()}
    parts: dict[int, tuple[list[Measured], list[Measured]]] = {}
    for at in sorted(figures, key=lambda at: -entries[at].rows)[:MOST_PAIRS]:
        if estimated := plan.pairs[at].estimated:
            # Fifths and levels have to know each row's side.
            contrast = comparison.contrast_by_chances(estimated.chances[group] * ~np.reshape(alone, (-1, 1)))
            parts[at] = [], [*without_tails(contrast, amounts)] if len(contrast.chosen) else []
            continue
        side = plan.pairs[at].side[group]
        contrast = comparison.contrast(*((side == one) & ~alone for one in (GROUP_SIDE, REFERENCE_SIDE)))
        if (weights := side_weights(contrast)[0]).sum() >= 1:
            bases[at] = float(np.average(amounts[contrast.chosen], weights=weights)) - (figures[at].gap or 0)
            others = [*without_tails(contrast, amounts), *by_levels(contrast, amounts, fitted, columns, levels)]
            parts[at] = [*by_fifths(contrast, amounts)], others

    z = _z(GROUPS_RISK / plan.periods, len(figures))
    z_of_parts = _z(SEGMENTS_RISK / plan.periods, sum(len(part) for both in parts.values() for part in both))

    def judged(at: int, own: ScoreFigures) -> ScoreFigures:
        if own.gap is None or own.gap_low is None or own.gap_high is None:
            return replace(own, gap_verdict=UNDECIDED if bound and not entries[at].reference else None)
        near, far = sorted([own.gap - own.gap_low, own.gap_high - own.gap])
        whole = Measured("", own.gap, near / Z, bases[at], far - near)
        wider = sqrt(entries[at].design_effect or 1)
        fifths, others = ([replace(p, error=wider * p.error) for p in kind] for kind in parts.get(at, ([], [])))
        shown = [_part(part, values, bound, z_of_parts) for part in fifths]
        # Among many levels, some are over the bound by chance if the whole gap is near it.
        for part in others:
            found, unlike = _part(part, values, bound, z_of_parts), abs(part.gap - whole.gap) > z_of_parts * part.error
            shown += [found] if found.verdict == BEYOND or (found.verdict and unlike) else []
        verdicts = [_verdict(whole, bound.limit(whole.base), z), *(p.verdict or WITHIN for p in shown)] if bound else []
        return replace(
            own,
            gap_percent=_percent(whole, values),
            gap_verdict=worst(verdicts) if verdicts else None,
            beyond_as_a_whole=verdicts[:1] == [BEYOND],
            parts=tuple(shown),
        )

    return [replace(e, scores=judged(at, e.scores)) if e.scores else e for at, e in enumerate(entries)]


def _part(part: Measured, values: Values, bound: GapBound | None, z: float) -> GapPart:
    """A part has a verdict only if its gap is over the bound and clearly not 0, as a segment has."""
    # Near 0, as among bonuses or small chances, a trifle would be a large share of the part's own mean.
    limit = bound.limit(max(abs(part.base), values.typical / 2)) if bound else inf
    verdict = _verdict(part, limit, z) if abs(part.gap) > max(limit, z * part.error) else None
    gap, margin = float(part.gap), Z * float(part.error)
    return GapPart(part.where, gap, gap - margin, gap + margin, _percent(part, values), verdict)


def _percent(found: Measured, values: Values) -> float | None:
    meaningful = values.of_one_sign and found.base * values.mean > 0 and abs(found.base) > values.grid.step
    return float(100 * found.gap / abs(found.base)) if meaningful else None


def _verdict(found: Measured, limit: float, z: float) -> str:
    size, margin = abs(found.gap), z * found.error
    return BEYOND if size - margin > limit else WITHIN if size + margin + found.further <= limit else UNDECIDED


def _z(risk: float, comparisons: int) -> float:
    return -float(ndtri(risk / 2 / max(comparisons, 1)))
