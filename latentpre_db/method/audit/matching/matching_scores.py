"""The audit's scores of the allowed columns for the label. One never sees the labels of the rows that it rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from latentpre_db.counts.formulas import Derived, Floats, Formula, Ints, Name, Steps, Sum, Take, total
from latentpre_db.method.audit.groups.levels import Levels
from latentpre_db.method.scoring.builder import (
    adapt_ridges,
    complete,
    main_effects,
    terms_of,
    whole,
)
from latentpre_db.method.scoring.curves import Column, free_weights
from latentpre_db.method.scoring.regression import FREE, Regression
from latentpre_db.method.scoring.rows import finer
from latentpre_db.policy import Policy

FOLD = Derived("fold")

_FOLDS = 5
# Each of the solver's steps leaves a fiftieth of the error.
_LINEAR_STEPS = 5


@dataclass(frozen=True)
class LabelScore:
    formula: Formula
    leverage: float
    """The weights that were fitted, for each row: how much of the label's variation is the fit's own noise."""


def column_of(policy: Policy, levels: Levels, codes: Mapping[Name, Ints], sizes: Mapping[Name, int]) -> Column:
    return Column.of(levels.column, finer(policy, levels.column), codes, sizes, levels.order)


def fold_steps(sizes: Mapping[Name, int]) -> Steps:
    """Return the step that puts each combination of these columns' codes in a fold, by a hash."""
    generator = np.random.default_rng(0)
    hashed = total([Take(generator.integers(_FOLDS, size=size), name) for name, size in sizes.items()])
    return {FOLD: Take(np.arange(_FOLDS * len(sizes)) % _FOLDS, hashed)}


def label_score(columns: Sequence[Column], fold: Ints, group: Ints, n: Floats, hits: Floats) -> LabelScore:
    """Return the log-odds of a hit with the group's effect left out, as fitted to the other folds."""
    model = main_effects(columns, group, n, hits, free_slopes=False)
    adapt_ridges(model, model.terms)
    complete(model, columns)
    fits = [model.without(fold == number) for number in range(_FOLDS)]
    parts: list[Formula] = []
    for position, term in enumerate(model.terms):
        effects = np.concatenate([term.effects(fit.weights[position]) for fit in fits])
        parts.append(Take(whole(effects), Sum([FOLD, term.index], [term.size, 1])))
    # The folds share their bands, so each one's score is moved to the same mean.
    mean = np.average(model.odds(), weights=n)
    offsets = [mean - np.average(fit.odds() - fit.group_effects[group], weights=n) for fit in fits]
    fitted = sum(float(determined.sum()) for determined in fits[0].determined())
    return LabelScore(total([*parts, Take(whole(np.array(offsets)), FOLD)]), fitted / max(n[fold != 0].sum(), 1))


def linear_score(columns: Sequence[Column], group: Ints, n: Floats, values: Floats) -> tuple[Formula, int]:
    """Return what the columns add to a value in a least-squares fit with the group, and the weights that it has."""
    terms = terms_of(columns, n, least_degrees=1)
    # With even odds it has nothing to fit, and lends its design and its solver.
    model = Regression(group, n, n / 2)
    model.add(terms, [FREE] * len(terms))
    weights, ridges, centred = model.all_weights(), model.all_ridges(), values - np.average(values, weights=n)
    for _ in range(_LINEAR_STEPS):
        weights += model.solve(n, ridges, model.by_weight(n * (centred - model.odds_of(weights))) - ridges * weights)
    fitted = zip(terms, model.moved(weights - model.all_weights()).weights, strict=True)
    return total([Take(np.rint(t.effects(own)).astype(np.int64), t.index) for t, own in fitted]), free_weights(terms)
