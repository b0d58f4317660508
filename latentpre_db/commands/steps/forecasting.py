"""Forecast the model that a repair will lead to, and warn where another method would serve better."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from latentpre_db.audit_results import group_name
from latentpre_db.commands.steps.levels import favourable_code, levels_of
from latentpre_db.commands.steps.plan import Plan
from latentpre_db.commands.steps.threads import Task, can_go_apart
from latentpre_db.criteria import Criteria
from latentpre_db.method.audit.groups.pairs import Pair, find_pairs, reference_codes
from latentpre_db.method.draws import Fit
from latentpre_db.method.forecast.forecast import Forecast, ModelGap, forecast
from latentpre_db.notices import Notice
from latentpre_db.postgres.counting.coded_counts import CodedCounts
from latentpre_db.report import forecast_wording as words

_CLEAR = 3.0
_MUCH = 1 / 3
_LEAST_GAP, _LEAST_LOG_ODDS = 0.02, 0.2
_LEAST_AUC = 0.003


def forecast_task(
    coded: CodedCounts, plan: Plan, fitted: Fit, criteria: Criteria
) -> Task[tuple[dict[str, Any], list[Notice]]]:
    """Return the task that gives `model_gaps` and `model_auc`, and the warnings that they call for."""
    counts, policy, levels = coded.counts, plan.policy, levels_of(coded, plan.policy)
    if coded.continuous:
        return Task("forecast", lambda: ({}, []), apart=False)
    pairs = find_pairs(counts, policy, levels, reference_codes(criteria.reference, policy.sensitive, levels))
    return Task("forecast", partial(_forecast_fields, coded, plan, fitted, pairs), can_go_apart(counts))


def _forecast_fields(
    coded: CodedCounts, plan: Plan, fitted: Fit, pairs: Sequence[Pair]
) -> tuple[dict[str, Any], list[Notice]]:
    policy, levels = plan.policy, levels_of(coded, plan.policy)
    found = forecast(coded.counts, policy, fitted, pairs, favourable_code(levels[policy.label], policy))
    if found is None:
        return {}, []
    warnings = []
    kind = {"two_classes": coded.counts.sizes[policy.label] == 2, "estimated": bool(policy.sensitive_probabilities)}
    if stays := [gap for gap in found.gaps if policy.inadmissible and _stays(gap, found)]:
        worst = max(stays, key=lambda gap: (len(gap.pair.columns) == 1, abs(gap.after)))
        name = group_name(worst.pair.columns, worst.pair.values(levels))
        warnings.append(words.gap_stays(name, worst.before, worst.after, plan.settings, **kind))
    if found.auc["dropped"] - found.auc["repaired"] > max(_LEAST_AUC, 2 * found.auc_error) and policy.inadmissible:
        warnings.append(words.dropping_is_better(found.auc, plan.settings, **kind))
    gaps = [
        {"columns": [*g.pair.columns], "values": [*g.pair.values(levels)], "before": g.before, "after": g.after}
        for g in found.gaps
    ]
    return {"model_gaps": gaps, "model_auc": found.auc}, warnings


def _stays(gap: ModelGap, found: Forecast) -> bool:
    """Whether much of a gap is left, and more than chance. For a rare outcome a small one already matters."""
    least = min(_LEAST_GAP, _LEAST_LOG_ODDS * found.rate * (1 - found.rate))
    return abs(gap.after) >= max(least, _MUCH * abs(gap.before), _CLEAR * gap.error)
