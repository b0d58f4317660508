"""The fair score: the part of a logistic regression of the label that comes from the allowed columns.

The sensitive group is in the regression, so that a column which only stands in for the group earns no weight.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from latentpre_db.counts.formulas import Floats, Formula, Ints, Name, Sum, Take, total
from latentpre_db.counts.tables import add_by
from latentpre_db.method.scoring.regression import Regression

SCALE = 2**12
"""Scores are log-odds times this, rounded."""

_RIDGE = 1.0
_PAIRS = 6
_PAIR_COLUMNS = 12
_PAIR_CELLS = 2500
_PAIR_EVIDENCE = 4.0


@dataclass(frozen=True)
class Rows:
    """Distinct combinations of the allowed columns and the group, with the rows in each."""

    columns: Mapping[Name, Ints]
    sizes: Mapping[Name, int]
    trends: Sequence[Name]
    """The columns whose codes are ordered, and get one slope in place of a weight for each code."""
    group: Ints
    n: Floats


@dataclass(frozen=True)
class _Term:
    """One weight for each code of a column, or of a pair of columns."""

    index: Formula
    codes: Ints
    size: int


def fit_score(rows: Rows, hits: Floats, *, shrink: bool) -> Formula:
    """Return the score of one class, given how many of each combination's rows are in it.

    It has a term for each column, and for a few pairs of columns that matter together. `shrink` pulls each term in as
    far as its effect is noise, which predicts better. An audit does without: it must adjust fully for weak columns.
    """
    # One more code stands for a value that the fit never saw. Its weight stays 0, the average.
    terms = [
        _Term(name, codes, rows.sizes[name] + 1) for name, codes in rows.columns.items() if name not in rows.trends
    ]
    scales = [_normal_scores(add_by(rows.columns[name], rows.n, rows.sizes[name] + 1)) for name in rows.trends]
    numbers = [scale[rows.columns[name]] for name, scale in zip(rows.trends, scales, strict=True)]
    model = Regression(rows.group, numbers, rows.n, hits)
    model.add([(term.codes, term.size) for term in terms], _RIDGE)
    if pairs := _useful_pairs(terms, model):
        model.add([(pair.codes, pair.size) for pair in pairs], 10 * _RIDGE)
        terms += pairs
    for _ in range(2 if shrink else 0):
        model.adapt_ridges()
    tables = [*model.weights, *(slope * scale for slope, scale in zip(model.slopes, scales, strict=True))]
    indexes = [*(term.index for term in terms), *rows.trends]
    parts = [Take(np.rint(table * SCALE).astype(np.int64), index) for table, index in zip(tables, indexes, strict=True)]
    return total(parts, round(float(np.average(model.group_effects[rows.group], weights=rows.n)) * SCALE))


def _normal_scores(n: Floats) -> Floats:
    """Return where each ordered code would lie if the column were normally distributed. It tames outliers."""
    return np.where(n > 0, ndtri(np.clip((np.cumsum(n) - n / 2) / n.sum(), 1e-3, 1 - 1e-3)), 0)


def _useful_pairs(terms: Sequence[_Term], model: Regression) -> list[_Term]:
    """Return the pairs of strong columns whose cells differ from the additive fit by clearly more than chance."""
    residual, variance = model.residuals()
    strength = [float((w[t.codes] ** 2 * variance).sum()) for t, w in zip(terms, model.weights, strict=True)]
    strongest = sorted(np.argsort(strength, kind="stable")[-_PAIR_COLUMNS:])
    found = []
    for first, second in combinations([terms[position] for position in strongest], 2):
        if first.size * second.size > _PAIR_CELLS:
            continue
        codes = first.codes.astype(np.int64) * second.size + second.codes
        spread = add_by(codes, variance)
        chance = spread / (spread + 10)
        excess = float((add_by(codes, residual) ** 2 / (spread + 10) - chance).sum())
        if excess > _PAIR_EVIDENCE * np.sqrt(2 * (chance**2).sum()) + 1:
            index = Sum([first.index, second.index], [second.size, 1])
            found.append((excess, _Term(index, codes, first.size * second.size)))
    return [term for _, term in sorted(found, key=lambda pair: -pair[0])[:_PAIRS]]
