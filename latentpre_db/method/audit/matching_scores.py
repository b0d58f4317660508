"""The audit's two scores of the allowed columns: one for the label, and one for the group.

Rows that are alike in either can be compared, so a ratio is wrong only as far as both scores are. The label's score
never sees the labels of the rows that it rates. The group's score sees no label at all, so it may fit its own rows
closely, which balances every column between the two groups.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from latentpre_db.counts.formulas import Derived, Floats, Formula, Ints, Name, Steps, Sum, Take, total
from latentpre_db.counts.tables import add_by
from latentpre_db.method.audit.levels import Levels
from latentpre_db.method.scoring.interactions import pair_of, spread_of_effects, useful_pairs
from latentpre_db.method.scoring.regression import FREE, Regression, Term
from latentpre_db.method.scoring.rows import finer
from latentpre_db.method.scoring.score import SCALE, normal_scores, whole
from latentpre_db.policy import Policy

FOLD = Derived("fold")

_FOLDS = 5
_MOST_DEGREES = 24
_ROWS_FOR_A_CURVE = 20
_MOST_PRODUCTS = 24
_PRODUCT_CELLS = 50_000
_DEGREE_FAMILIES = [1, 2, 4, 8]
_OWN_EVIDENCE = 4
# Each of the solver's steps leaves a fiftieth of the error.
_LINEAR_STEPS = 5


@dataclass(frozen=True)
class Column:
    """An allowed column in the sample: by its own codes, and by its finest ones, of which `order` are in order."""

    coarse: Term
    fine: Term
    order: Sequence[int]
    lean: Floats | None = None
    """Each code's log-odds of the group in all rows. A score then starts from that, and not from the sample's."""

    @classmethod
    def of(cls, policy: Policy, levels: Levels, codes: Mapping[Name, Ints], sizes: Mapping[Name, int]) -> "Column":
        coarse = Term(levels.column, codes[levels.column], sizes[levels.column])
        if (name := finer(policy, levels.column)) in codes:
            return cls(coarse, Term(name, codes[name], sizes[name]), range(sizes[name] - 1))
        return cls(coarse, coarse, levels.order)

    def within(self, chosen: np.ndarray, lean: Floats | None = None) -> "Column":
        coarse, fine = (Term(term.index, term.codes[chosen], term.size) for term in (self.coarse, self.fine))
        return Column(coarse, fine, self.order, lean)


@dataclass(frozen=True)
class LabelScore:
    formula: Formula
    leverage: float
    """The weights that were fitted, for each row: how much of the label's variation is the fit's own noise."""


class GroupScores:
    """Keeps each `group_score`. They see no label, so an output's are mostly those of its source."""

    def __init__(self) -> None:
        self._by_digest: dict[bytes, Formula] = {}

    def of(self, columns: Sequence[Column], n: Floats, in_group: Floats) -> Formula:
        terms = [term for column in columns for term in (column.coarse, column.fine)]
        digest = sha256(repr([[(t.index, t.size) for t in terms], [column.order for column in columns]]).encode())
        leans = [column.lean for column in columns if column.lean is not None]
        for values in (n, in_group, *leans, *(term.codes for term in terms)):
            digest.update(values.tobytes())
        if digest.digest() not in self._by_digest:
            self._by_digest[digest.digest()] = group_score(columns, n, in_group)
        return self._by_digest[digest.digest()]


def fold_steps(sizes: Mapping[Name, int]) -> Steps:
    """Return the step that puts each combination of these columns' codes in a fold, by a hash."""
    generator = np.random.default_rng(0)
    hashed = total([Take(generator.integers(_FOLDS, size=size), name) for name, size in sizes.items()])
    return {FOLD: Take(np.arange(_FOLDS * len(sizes)) % _FOLDS, hashed)}


def label_score(columns: Sequence[Column], fold: Ints, group: Ints, n: Floats, hits: Floats) -> LabelScore:
    """Return the log-odds of a hit with the group's effect left out, as fitted to the other folds."""
    degrees = int(np.clip(n.sum() / (_ROWS_FOR_A_CURVE * len(columns)), 4, _MOST_DEGREES))
    terms = [_term(column, n, degrees) for column in columns]
    families = [_families(term) for term in terms]
    model = Regression(group, n, hits)
    model.add(terms, [len(terms) * np.maximum(family, 1) ** 2.0 for family in families])
    for _ in range(2):
        _adapt_ridges(model, families)
    _add_interactions(model, columns, n)
    _add_levels(model, columns)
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


def group_score(columns: Sequence[Column], n: Floats, in_group: Floats) -> Formula:
    """Return the log-odds that a row is the group's and not the reference's."""
    fewer = min(in_group.sum(), (n - in_group).sum())
    degrees = int(np.clip(fewer / (4 * len(columns)), 1, _MOST_DEGREES // 2))
    terms = [_term(column, n, degrees) for column in columns]
    model = Regression(np.zeros(len(n), np.int64), n, in_group)
    weights = _free_weights(terms)
    # With more weights than half of the smaller side's rows, a close fit would leave the sides no band to share.
    model.add(terms, [0.5 * max(1, 2 * weights / fewer) ** 2] * len(terms))
    _add_interactions(model, columns, n)
    _add_levels(model, columns)
    parts = [Take(whole(t.effects(weights)), t.index) for t, weights in zip(model.terms, model.weights, strict=True)]
    return total(parts, round(float(model.group_effects[0]) * SCALE))


def linear_score(columns: Sequence[Column], group: Ints, n: Floats, values: Floats) -> tuple[Formula, int]:
    """Return what the columns add to a value in a least-squares fit with the group, and the weights that it has."""
    degrees = int(np.clip(n.sum() / (_ROWS_FOR_A_CURVE * len(columns)), 1, _MOST_DEGREES))
    terms = [_term(column, n, degrees) for column in columns]
    # With even odds it has nothing to fit, and lends its design and its solver.
    model = Regression(group, n, n / 2)
    model.add(terms, [FREE] * len(terms))
    weights, ridges, centred = model.all_weights(), model.all_ridges(), values - np.average(values, weights=n)
    for _ in range(_LINEAR_STEPS):
        weights += model.solve(n, ridges, model.by_weight(n * (centred - model.odds_of(weights))) - ridges * weights)
    fitted = zip(terms, model.moved(weights - model.all_weights()).weights, strict=True)
    return total([Take(np.rint(t.effects(own)).astype(np.int64), t.index) for t, own in fitted]), _free_weights(terms)


def _free_weights(terms: Sequence[Term]) -> int:
    return sum(min(term.width, int(np.count_nonzero(np.bincount(term.codes))) - 1) for term in terms)


def _term(column: Column, n: Floats, degrees: int) -> Term:
    """Return a weight for each code or, if they are ordered, for each of some curves through them.

    The curves are polynomials in the normal scores, the straight line first. With one more for NULL, they are
    uncorrelated over the rows, and each has a variance of 1.
    """
    term, rows = column.fine, add_by(column.fine.codes, n, column.fine.size)
    if column.lean is not None:
        return Term(term.index, term.codes, term.size, _standardised(column.lean, rows)[:, None])
    order = [code for code in column.order if rows[code]]
    if len(order) < 3:
        return term
    scores = normal_scores(rows[order])
    apart = np.setdiff1d(np.flatnonzero(rows), order)
    curves = np.zeros((term.size, min(degrees + 1, len(order))))
    # A value that the sample lacks lies on the curve between its neighbours.
    everywhere = np.interp(np.arange(len(column.order)), np.flatnonzero(rows[list(column.order)]), scores)
    curves[list(column.order)] = chebvander(everywhere / np.abs(scores).max(), curves.shape[1] - 1)
    curves[:, 0] = 1
    plain = np.column_stack([curves[:, :2], np.eye(term.size)[:, apart], curves[:, 2:]])
    triangle: Floats = np.asarray(np.linalg.qr(np.sqrt(rows / rows.sum())[:, None] * plain, mode="r"))
    # On few or bunched codes, the last curves are all but sums of the first.
    kept = int(np.cumprod(np.abs(np.diag(triangle)) > 1e-6).sum())
    shapes = np.linalg.solve(triangle[:kept, :kept].T, plain[:, :kept].T).T
    return Term(term.index, term.codes, term.size, np.clip(shapes[:, 1:], -30, 30))


def _families(term: Term) -> Ints:
    """Sort a term's weights into kinds of a like size: 0 for levels, 1 for a slope, and more for each finer curve."""
    if term.shapes is None:
        return np.zeros(term.width, np.int64)
    return np.searchsorted(_DEGREE_FAMILIES, np.arange(term.width), side="right") + 1


def _adapt_ridges(model: Regression, families: Sequence[Ints]) -> None:
    """Set each ridge to the inverse of its weights' estimated variance (MacKay), and refit.

    One column's weights of one family say little about that variance, so it leans on the family's in all columns.
    """
    family = np.concatenate(families)
    squares, determined = np.concatenate(model.weights) ** 2, np.concatenate(model.determined())
    shared = (add_by(family, squares) + 1e-9) / (add_by(family, determined) + 1e-4)
    for position, (own, share) in enumerate(zip(families, model.determined(), strict=True)):
        spread = add_by(own, model.weights[position] ** 2)[own] + _OWN_EVIDENCE * shared[own]
        model.ridges[position] = np.clip((add_by(own, share)[own] + _OWN_EVIDENCE) / spread, 0.05, 1e6)
    model.fit()


def _add_interactions(model: Regression, columns: Sequence[Column], n: Floats) -> None:
    """Add the products of two columns that clearly matter, among all; then the cells of pairs of strong columns."""
    terms, effects = list(model.terms), [t.effects(w) for t, w in zip(model.terms, model.weights, strict=True)]
    rows = [add_by(term.codes, n, term.size) for term in terms]
    lines = [e if t.shapes is None else t.shapes[:, 0] for t, e in zip(terms, effects, strict=True)]
    lines = [_standardised(line, weights) for line, weights in zip(lines, rows, strict=True)]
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
        if evidence[i, j] > 4 * np.log(len(terms)) + 8 and terms[i].size * terms[j].size <= _PRODUCT_CELLS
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


def _standardised(values: Floats, rows: Floats) -> Floats:
    centred = values - np.average(values, weights=rows)
    return np.asarray(centred / (np.sqrt(np.average(centred**2, weights=rows)) + 1e-12))
