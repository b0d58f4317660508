"""The one way to build a score: a logistic regression on some columns, with a free effect for each group.

    log-odds = the group's effect + a curve or a level's effect for each column + a few interactions

`main_effects` starts it, `adapt_ridges` shrinks each part as far as it is noise, and `complete` adds what is left.
"""

from collections.abc import Sequence

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import add_by
from latentpre_db.method.scoring.curves import SLOPE, Column, standardised, term_of
from latentpre_db.method.scoring.interactions import LONGEST_TABLE, pair_of, spread_of_effects, useful_pairs
from latentpre_db.method.scoring.regression import FREE, Regression, Term

SCALE = 2**12
"""Scores are log-odds times this, rounded."""

MOST_DEGREES = 24

_ROWS_FOR_A_CURVE = 20
_MOST_PRODUCTS = 24
_OWN_EVIDENCE = 4


def terms_of(columns: Sequence[Column], n: Floats, least_degrees: int = 4) -> list[Term]:
    """Return a term for each column, with as many curves as the rows can bear."""
    degrees = int(np.clip(n.sum() / (_ROWS_FOR_A_CURVE * len(columns)), least_degrees, MOST_DEGREES))
    return [term_of(column, n, degrees) for column in columns]


def main_effects(
    columns: Sequence[Column],
    group: Ints,
    n: Floats,
    hits: Floats,
    *,
    free_slopes: bool,
    kind: type[Regression] = Regression,
) -> Regression:
    """Shrunk slopes predict better. Free ones leave nothing of a column's effect to be taken for the group's."""
    terms, model = terms_of(columns, n), kind(group, n, hits)
    ridges = [len(terms) * np.maximum(term.family, 1) ** 2.0 for term in terms]
    if free_slopes:
        ridges = [np.where(term.family == SLOPE, FREE, ridge) for term, ridge in zip(terms, ridges, strict=True)]
    model.add(terms, ridges)
    return model


def adapt_ridges(model: Regression, terms: Sequence[Term]) -> None:
    """Set these terms' ridges to the inverse of their weights' estimated variance (MacKay), unless free, and refit.

    One term's weights of one family say little about that variance, so it leans on the family's in all of them.
    """
    places = [model.terms.index(term) for term in terms]
    for _ in range(2 if terms else 0):
        squares, determined = [weights**2 for weights in model.weights], model.determined()
        family = np.concatenate([term.family for term in terms])
        spread, evidence = (
            add_by(family, np.concatenate([part[at] for at in places])) for part in (squares, determined)
        )
        shared = (spread + 1e-9) / (evidence + 1e-4)
        for at, own in zip(places, (term.family for term in terms), strict=True):
            spread = add_by(own, squares[at])[own] + _OWN_EVIDENCE * shared[own]
            ridge = np.clip((add_by(own, determined[at])[own] + _OWN_EVIDENCE) / spread, 0.05, 1e6)
            model.ridges[at] = np.where(model.ridges[at] == FREE, FREE, ridge)
        model.fit()


def complete(model: Regression, columns: Sequence[Column]) -> None:
    """Add what the columns' own terms, which are the model's first, clearly miss."""
    _add_interactions(model, columns)
    _add_levels(model, columns)


def whole(effects: Floats) -> Ints:
    return np.rint(effects * SCALE).astype(np.int64)


def _add_interactions(model: Regression, columns: Sequence[Column]) -> None:
    """Add the products of two columns that clearly matter, among all; then the cells of pairs of strong columns."""
    terms = model.terms[: len(columns)]
    effects = [term.effects(weights) for term, weights in zip(terms, model.weights, strict=False)]
    rows = [add_by(term.codes, model.n, term.size) for term in terms]
    lines = [e if t.shapes is None else t.shapes[:, 0] for t, e in zip(terms, effects, strict=True)]
    lines = [standardised(line, weights) for line, weights in zip(lines, rows, strict=True)]
    values = np.array([line.astype(np.float32)[term.codes] for line, term in zip(lines, terms, strict=True)])
    residual, variance = (part.astype(np.float32) for part in model.residuals())
    slope = values * residual @ values.T
    values **= 2
    # A score test of each product.
    evidence = np.triu(slope**2 / (values * variance @ values.T + 1), 1)
    best = np.unravel_index(np.argsort(-evidence, axis=None, kind="stable")[:_MOST_PRODUCTS], evidence.shape)
    products = [
        pair_of(terms[i], terms[j], np.kron(lines[i], lines[j])[:, None])
        for i, j in zip(*best, strict=True)
        if evidence[i, j] > 4 * np.log(len(terms)) + 8 and terms[i].size * terms[j].size <= LONGEST_TABLE
    ]
    if products:
        model.add(products, [1.0] * len(products))
    strength = [float(np.cov(e, aweights=w, ddof=0)) for e, w in zip(effects, rows, strict=True)]
    if pairs := useful_pairs([column.coarse for column in columns], strength, *model.residuals()):
        model.add(pairs, [5.0] * len(pairs))


def _add_levels(model: Regression, columns: Sequence[Column]) -> None:
    """Give each code a weight of its own in the columns that no curve follows, such as numbered regions."""
    residuals = model.residuals()
    curved = [column.fine for column, term in zip(columns, model.terms, strict=False) if term.shapes is not None]
    rough = {term: spread for term in curved if (spread := spread_of_effects(term.codes, *residuals))}
    if rough:
        model.add(list(rough), [1 / spread for spread in rough.values()])
