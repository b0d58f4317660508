"""The fair score: the part of a logistic regression of the label that comes from the allowed columns.

The sensitive group is in the regression, so that a column which only stands in for the group earns no weight.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from latentpre_db.counts.formulas import Bucket, Floats, Formula, Ints, Name, Take, evaluate, total
from latentpre_db.method.scoring.builder import SCALE, adapt_ridges, complete, main_effects, whole
from latentpre_db.method.scoring.curves import Column
from latentpre_db.method.scoring.interactions import pair_of, small_pairs, varying_effect
from latentpre_db.method.scoring.regression import Regression, Term
from latentpre_db.method.scoring.rows import Rows
from latentpre_db.method.scoring.shares import group_shares, outlying_shares

MOST_SEGMENTINGS = 3

_RIDGE = 1.0
_REGIONS = 5


@dataclass(frozen=True)
class Score:
    formula: Formula
    segmentings: list[Term]
    """The columns, pairs of them, or the score's own regions, over whose codes the groups' effects differ."""
    model: Regression


def fit_score(
    rows: Rows,
    hits: Floats,
    *,
    segments: bool = False,
    shares_in: Sequence[Name] = (),
    kind: type[Regression] = Regression,
) -> Score:
    """Return the score of one class, given how many of each combination's rows are in it.

    `segments` lets a group's effect vary where it clearly does. Otherwise the pair of a proxy and the segment's column
    would take that bias over. The columns of `shares_in` can get `group_shares` too.
    """
    columns = columns_of(rows)
    model = main_effects(columns, rows.group, rows.n, hits, free_slopes=True, kind=kind)
    own, variance = model.terms, model.residuals()[1]
    shares = group_shares([c.coarse for c in columns if c.coarse.index in shares_in], rows, variance)
    if shares := [*shares, *outlying_shares([c.fine for c in columns if c.order], rows, variance)]:
        model.add(shares, [_RIDGE] * len(shares))
    adapt_ridges(model, own)

    before, varying = len(model.terms), list[Term]()
    if segments:
        fifths = regions(formula_of(model, rows), rows.columns, rows.n)
        varying = let_effects_vary(model, rows, Term(total([]), rows.group, int(rows.group.max()) + 1), fifths)
    of_groups = model.terms[before:]
    complete(model, columns)
    score = formula_of(model, rows, [term for term in model.terms if term not in of_groups])
    return Score(score, [regions(score, rows.columns, rows.n) if term is fifths else term for term in varying], model)


def columns_of(rows: Rows) -> list[Column]:
    # One more code stands for a value that the fit never saw. Its weight stays 0, the average.
    sizes = {name: size + (name in rows.given) for name, size in rows.sizes.items()}
    return [Column.of(name, rows.finer_of.get(name), rows.columns, sizes) for name in rows.given]


def formula_of(model: Regression, rows: Rows, kept: Sequence[Term] | None = None) -> Formula:
    """Return the log-odds from some of the terms, or from all, with the groups' mean effect in place of a row's own."""
    tables = [
        Take(whole(term.effects(weights)), term.index)
        for term, weights in zip(model.terms, model.weights, strict=True)
        if kept is None or term in kept
    ]
    return total(tables, round(float(np.average(model.group_effects[rows.group], weights=rows.n)) * SCALE))


def regions(score: Formula, columns: Mapping[Name, Ints], n: Floats) -> Term:
    """Return the fifths of the rows, by score."""
    values = evaluate(score, columns)
    cuts = np.quantile(values, np.arange(1, _REGIONS) / _REGIONS, weights=n, method="inverted_cdf")
    bounds = np.unique(cuts).astype(np.int64)
    return Term(Bucket(score, bounds), np.searchsorted(bounds, values, side="right"), len(bounds) + 1)


def let_effects_vary(model: Regression, rows: Rows, group: Term, fifths: Term) -> list[Term]:
    """Add, one by one, terms for group effects that vary over a column, a pair or the fifths. Return those."""
    levels = [column.coarse for column in columns_of(rows)]
    cells = [pair_of(levels[i], levels[j]) for i, j in small_pairs([rows.sizes[name] for name in rows.given])]
    candidates, chosen = [*levels, *cells, fifths], list[Term]()
    while len(chosen) < MOST_SEGMENTINGS and (found := varying_effect(group, rows.n, candidates, *model.residuals())):
        chosen.append(candidates.pop(found[0]))
        model.add([found[1]], [_RIDGE])
    return chosen
