"""Both methods, from counts to formulas: what the labels teach now, what they should teach, and the move between."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from latentpre_db.counts.formulas import Steps, Sum, evaluate
from latentpre_db.counts.tables import Totals, add_by, distinct_rows
from latentpre_db.errors import InputError
from latentpre_db.method.balance.gaps import Cut, Gaps
from latentpre_db.method.balance.moves import error_carried, moved_counts, relabelling, reweighing
from latentpre_db.method.balance.target import Target
from latentpre_db.method.comparison.comparison import BANDS, MOST_PAIRS, Comparison
from latentpre_db.method.comparison.trial import Trial
from latentpre_db.method.draws import Fit
from latentpre_db.method.groups import GROUP, Groups, find_groups, sensitive_sets
from latentpre_db.method.scoring.builder import adapt_ridges
from latentpre_db.method.scoring.regression import Regression, Term
from latentpre_db.method.scoring.rows import Rows, sample_rows
from latentpre_db.method.scoring.score import fit_score, formula_of, let_effects_vary, regions
from latentpre_db.method.scoring.strata import ENOUGH_ROWS
from latentpre_db.policy import Policy
from latentpre_db.settings import Settings

_SENSITIVE_RIDGE, _GROUP_RIDGE = 0.1, 10.0
# How far the labels may lean a group's way to make up for what trees keep, in log-odds. The default bound is 0.22.
_MOST_LEANING = 0.07
# Trees keep a part of that further move too, and scikit-learn's keep more of a gap than the small ones here.
_OVERSHOOT = 2.0
# In log-odds. To close each fifth and each combination of groups as tightly as a whole group cost ACS 0.003 of AUC.
_NEGLIGIBLE, _NEGLIGIBLE_IN_A_PART = 0.02, 0.1
# A smaller group has too few rows for a gap of its own in each fifth of the score.
_LARGE_SHARE = 0.05


@dataclass(frozen=True, kw_only=True)
class BalanceFit(Fit):
    trial: Trial


def check_two_classes(classes: int, policy: Policy, method: str) -> None:
    if classes > 2:
        raise InputError(
            "unusable_label",
            f'--method {method} needs a label with two classes, and "{policy.label}" has {classes}; '
            "use --method latent, or group the classes into two in a view",
        )


def fit_balance(counts: Totals, policy: Policy, settings: Settings) -> BalanceFit:
    """Fit `relabel` or `reweigh` to the counts, whose label has two classes."""
    groups = find_groups(counts, policy.sensitive)
    rows = sample_rows(counts, policy, [*policy.inadmissible, *policy.fair_columns])
    hits, blind, trial = rows.by_class[1], rows.as_one_group(), Trial(rows, policy, 1)
    unaware = fit_score(blind, hits, shares_in=policy.fair_columns).model
    aware = with_groups(rows, unaware, groups)

    gaps = Gaps(trial.comparison, list(cuts_of(rows, trial.comparison, policy)), hits)
    start = _without_the_groups_effect(rows, unaware, aware, settings.strength)
    target = Target(start, rows.n, gaps, gaps.limits(expit(trial.original), settings.strength))
    moved = target.reach(np.zeros(len(gaps.limit_of)))
    # No regression is exactly right. Fitted like this, its errors cancel in the output and not just in the source.
    current = aware.weighted(error_carried(aware.odds(), moved.odds(), settings.method))
    # Trees do not learn just what the target teaches, so it is moved on by what they keep.
    learnt = trial.model(rows.with_counts(moved_counts(rows.by_class, current.odds(), moved.odds(), settings.method)))
    most = _MOST_LEANING * gaps.of_log_odds
    moved = target.reach(np.clip(_OVERSHOOT * gaps.of(expit(learnt) - expit(moved.odds())), -most, most))
    current = aware.weighted(error_carried(current.odds(), moved.odds(), settings.method))

    move, redrawn = (reweighing, []) if settings.method == "reweigh" else (relabelling, [policy.label])
    steps: Steps = {GROUP: groups.formula, **move(policy.label, formula_of(current, blind), formula_of(moved, blind))}
    return BalanceFit(steps=steps, redrawn=redrawn, groups=groups, trial=trial)


def with_groups(rows: Rows, unaware: Regression, groups: Groups) -> Regression:
    """Return the regression of the labels as they are: on the unaware model's terms, and on the group."""
    sensitive = [Term(name, codes, rows.sizes[name] + 1) for name, codes in rows.sensitive.items()]
    # The code 0 is for a group that the fit never saw. It has only the effects of its sensitive values.
    group = Term(Sum([GROUP], [1], 1), evaluate(groups.formula, rows.sensitive) + np.int64(1), len(groups) + 1)
    model = copy(unaware)
    model.add([*sensitive, group], [_SENSITIVE_RIDGE] * len(sensitive) + [_GROUP_RIDGE])
    let_effects_vary(model, rows, group, regions(formula_of(unaware, rows.as_one_group()), rows.columns, rows.n))
    adapt_ridges(model, model.terms[len(unaware.terms) + len(sensitive) :])
    return model


def _without_the_groups_effect(rows: Rows, unaware: Regression, aware: Regression, strength: float) -> Regression:
    """Return the unaware model, less that share of what its columns earn by standing in for the group.

    No gap shows that for an allowed column, since comparable rows are alike in it. The rate of hits stays.
    """
    # It takes 19 MB, which no other method needs.
    from scipy.optimize import brentq

    weights = unaware.all_weights()
    change = strength * (aware.all_weights()[: len(weights)] - weights)
    odds, hits = unaware.moved(change).odds(), rows.by_class[1].sum()
    change[0] += brentq(lambda shift: rows.n @ expit(odds + shift) - np.clip(hits, 0.5, rows.n.sum() - 0.5), -50, 50)
    return unaware.moved(change)


def cuts_of(rows: Rows, comparison: Comparison, policy: Policy) -> Iterator[Cut]:
    """Yield each group against the largest of its kind: over all rows and, if it is large, by fifths of the score."""
    pairs = []
    sensitive, sampled = np.column_stack(list(rows.sensitive.values())), (rows.by_class / rows.each).sum(axis=0)
    for positions in sensitive_sets(policy.sensitive):
        group = distinct_rows(sensitive[:, positions])[1]
        shares, enough = add_by(group, rows.n) / rows.n.sum(), add_by(group, sampled) >= ENOUGH_ROWS
        largest, *others = np.argsort(-shares, kind="stable")
        pairs += [(shares[at], len(positions) == 1, group, at, largest) for at in others if enough[at]]
    for share, of_one_column, group, at, largest in sorted(pairs, key=lambda pair: -pair[0])[:MOST_PAIRS]:
        contrast = comparison.contrast(group == at, group == largest)
        yield Cut(contrast, np.zeros_like(group), _NEGLIGIBLE if of_one_column else _NEGLIGIBLE_IN_A_PART)
        if share >= _LARGE_SHARE and of_one_column:
            yield Cut(contrast, comparison.band * 5 // BANDS, _NEGLIGIBLE_IN_A_PART)
