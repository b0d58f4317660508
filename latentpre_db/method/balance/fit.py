"""Both methods, from counts to formulas: what the labels teach now, what they should teach, and the move between."""

from collections.abc import Sequence

import numpy as np

from latentpre_db.counts.formulas import Steps, Sum, evaluate
from latentpre_db.counts.tables import Totals
from latentpre_db.errors import InputError
from latentpre_db.method.balance.gaps import Gaps
from latentpre_db.method.balance.moves import error_carried, relabelling, reweighing
from latentpre_db.method.balance.target import fair_target
from latentpre_db.method.draws import Fit
from latentpre_db.method.groups import GROUP, Groups, find_groups
from latentpre_db.method.scoring.bands import comparable_bands
from latentpre_db.method.scoring.interactions import PAIR_CELLS, differences
from latentpre_db.method.scoring.regression import Regression, Term
from latentpre_db.method.scoring.rows import Rows, sample_rows
from latentpre_db.method.scoring.score import adapt_ridges, fit_score, formula_of, regions
from latentpre_db.policy import Policy
from latentpre_db.settings import Settings

_SENSITIVE_RIDGE, _GROUP_RIDGE = 0.1, 10.0
_REFITS = 2


def check_two_classes(classes: int, policy: Policy, method: str) -> None:
    if classes > 2:
        raise InputError(
            "unusable_label",
            f'--method {method} needs a label with two classes, and "{policy.label}" has {classes}; '
            "use --method latent, or group the classes into two in a view",
        )


def fit_balance(counts: Totals, policy: Policy, settings: Settings) -> Fit:
    """Fit `relabel` or `reweigh` to the counts, whose label has two classes."""
    groups = find_groups(counts, policy.sensitive)
    rows = sample_rows(counts, policy, [*policy.inadmissible, *policy.fair_columns])
    hits, blind = rows.by_class[1], rows.as_one_group()
    fair = fit_score(rows.allowed(policy), hits, shrink=True, segments=True, shares_in=policy.fair_columns)
    unaware = fit_score(blind, hits, shrink=True, shares_in=policy.fair_columns).model
    segmentings = [regions(fair.formula, rows.columns, rows.n)]
    segmentings += [term for term in fair.segmentings if isinstance(term.index, str | Sum)]
    group = _group_term(groups, rows)
    cells = [differences(group, term, rows.n) for term in segmentings if group.size * term.size <= PAIR_CELLS]
    aware = _aware(blind, unaware, [group, *cells])

    band = comparable_bands(evaluate(fair.formula, rows.columns), rows.n)
    alone = [*rows.sensitive.values(), *([group.codes] if len(policy.sensitive) > 1 else [])]
    gaps = Gaps(alone, [term.codes for term in cells], band, rows.n, hits, (rows.by_class * rows.each).sum(axis=0))
    moved = fair_target(unaware, rows.n, gaps, settings.strength)
    # No regression is exactly right. Fitted like this, its errors cancel in the output and not just in the source.
    refitted = aware
    for _ in range(_REFITS):
        refitted = aware.weighted(error_carried(refitted.odds(), moved.odds(), settings.method))
    current, target = formula_of(refitted, blind), formula_of(moved, blind)
    steps: Steps = {GROUP: groups.formula}
    if settings.method == "reweigh":
        return Fit(steps=steps | reweighing(policy.label, current, target), redrawn=[], groups=groups)
    return Fit(steps=steps | relabelling(policy.label, current, target), redrawn=[policy.label], groups=groups)


def _group_term(groups: Groups, rows: Rows) -> Term:
    """The code 0 is for a group that the fit never saw. It has only the effects of its sensitive values."""
    return Term(Sum([GROUP], [1], 1), evaluate(groups.formula, rows.sensitive) + np.int64(1), len(groups) + 1)


def _aware(blind: Rows, unaware: Regression, of_groups: Sequence[Term]) -> Regression:
    """Return the regression of the labels as they are: on the unaware model's terms, and on the group."""
    sensitive = [Term(name, codes, blind.sizes[name] + 1) for name, codes in blind.sensitive.items()]
    model = Regression(blind.group, blind.n, blind.by_class[1])
    ridges = [_SENSITIVE_RIDGE] * len(sensitive) + [_GROUP_RIDGE] * len(of_groups)
    model.add([*unaware.terms, *sensitive, *of_groups], [*unaware.ridges, *ridges])
    adapt_ridges(model, of_groups, rounds=4)
    return model
