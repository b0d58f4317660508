"""The fair score: the part of a logistic regression of the label that comes from the allowed columns.

The sensitive group is in the regression, so that a column which only stands in for the group earns no weight.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from latentpre_db.counts.formulas import Bucket, Floats, Formula, Ints, Name, Take, evaluate, total
from latentpre_db.counts.tables import add_by
from latentpre_db.method.scoring.interactions import pair_of, small_pairs, useful_pairs, varying_effect
from latentpre_db.method.scoring.regression import FREE, Regression, Term
from latentpre_db.method.scoring.rows import Rows
from latentpre_db.method.scoring.shares import group_shares, outlying_shares

SCALE = 2**12
"""Scores are log-odds times this, rounded."""

MOST_SEGMENTINGS = 3

_RIDGE, _FINE_RIDGE = 1.0, 20.0
_REGIONS = 5


@dataclass(frozen=True)
class Score:
    formula: Formula
    segmentings: list[Term]
    """The columns, pairs of them, or the score's own regions, over whose codes the groups' effects differ."""
    model: Regression


def fit_score(
    rows: Rows, hits: Floats, *, shrink: bool, segments: bool = False, shares_in: Sequence[Name] = ()
) -> Score:
    """Return the score of one class, given how many of each combination's rows are in it.

    It has a term for each column, a slope for each trend, and a term for a few pairs of columns that matter together.
    `shrink` pulls each term in as far as its effect is noise, which predicts better, and so can afford a term for
    each trend's own levels. `segments` lets a group's effect vary where it clearly does. Otherwise the pair of a proxy
    and the segment's column would take that bias over. The columns of `shares_in` can get `group_shares` too.
    """
    # One more code stands for a value that the fit never saw. Its weight stays 0, the average.
    terms = [Term(name, codes, rows.sizes[name] + 1) for name, codes in rows.columns.items()]
    levels = [term for term in terms if term.index in rows.given]
    slopes = [
        Term(term.index, term.codes, term.size, normal_scores(add_by(term.codes, rows.n, term.size))[:, None])
        for term in terms
        if term.index in rows.trends
    ]
    fine = [term for term in terms if term.index in rows.trends] if shrink else []
    model = Regression(rows.group, rows.n, hits)
    model.add([*levels, *slopes, *fine], [_RIDGE] * len(levels) + [FREE] * len(slopes) + [_FINE_RIDGE] * len(fine))
    variance = model.residuals()[1]
    shares = group_shares([term for term in levels if term.index in shares_in], rows, variance)
    if shares := [*shares, *outlying_shares(fine, rows, variance)]:
        model.add(shares, [_RIDGE] * len(shares))

    varying: list[Term] = []
    if segments:
        fifths = regions(formula_of(model, rows), rows.columns, rows.n)
        varying = let_effects_vary(model, rows, Term(total([]), rows.group, int(rows.group.max()) + 1), fifths)
    residual, variance = model.residuals()
    strength = [float((w[t.codes] ** 2 * variance).sum()) for t, w in zip(levels, model.weights, strict=False)]
    if pairs := useful_pairs(levels, strength, residual, variance):
        model.add(pairs, [10 * _RIDGE] * len(pairs))
    if shrink:
        adapt_ridges(model, [term for term in model.terms if term.shapes is None])
    score = formula_of(model, rows, [*levels, *slopes, *fine, *shares, *pairs])
    return Score(score, [regions(score, rows.columns, rows.n) if term is fifths else term for term in varying], model)


def formula_of(model: Regression, rows: Rows, kept: Sequence[Term] | None = None) -> Formula:
    """Return the log-odds from some of the terms, or from all, with the groups' mean effect in place of a row's own."""
    tables = [
        Take(whole(term.effects(weights)), term.index)
        for term, weights in zip(model.terms, model.weights, strict=True)
        if kept is None or term in kept
    ]
    return total(tables, round(float(np.average(model.group_effects[rows.group], weights=rows.n)) * SCALE))


def whole(effects: Floats) -> Ints:
    return np.rint(effects * SCALE).astype(np.int64)


def normal_scores(n: Floats) -> Floats:
    """Return where each ordered code would lie if the column were normally distributed. It tames outliers."""
    return np.where(n > 0, ndtri(np.clip((np.cumsum(n) - n / 2) / n.sum(), 1e-3, 1 - 1e-3)), 0)


def regions(score: Formula, columns: Mapping[Name, Ints], n: Floats) -> Term:
    """Return the fifths of the rows, by score."""
    values = evaluate(score, columns)
    cuts = np.quantile(values, np.arange(1, _REGIONS) / _REGIONS, weights=n, method="inverted_cdf")
    bounds = np.unique(cuts).astype(np.int64)
    return Term(Bucket(score, bounds), np.searchsorted(bounds, values, side="right"), len(bounds) + 1)


def let_effects_vary(model: Regression, rows: Rows, group: Term, fifths: Term) -> list[Term]:
    """Add, one by one, terms for group effects that vary over a column, a pair or the fifths. Return those."""
    levels = [term for term in model.terms if term.shapes is None and term.index in rows.given]
    cells = [pair_of(levels[i], levels[j]) for i, j in small_pairs([rows.sizes[name] for name in rows.given])]
    candidates, chosen = [*levels, *cells, fifths], list[Term]()
    while len(chosen) < MOST_SEGMENTINGS and (found := varying_effect(group, rows.n, candidates, *model.residuals())):
        chosen.append(candidates.pop(found[0]))
        model.add([found[1]], [_RIDGE])
    return chosen


def adapt_ridges(model: Regression, terms: Sequence[Term]) -> None:
    """Set the ridge of each of these terms to the inverse of its weights' estimated variance (MacKay), and refit."""
    for _ in range(2):
        for position, (term, determined) in enumerate(zip(model.terms, model.determined(), strict=True)):
            if term in terms:
                ridge = determined.sum() / ((model.weights[position] ** 2).sum() + 1e-9)
                model.ridges[position] = np.full(term.width, np.clip(ridge, 0.05, 1e5))
        model.fit()
