"""Bands: sets of rows with about the same fair score, for every class of the label."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import expit

from latentpre_db.counts.formulas import (
    Bucket,
    Choose,
    Derived,
    Floats,
    Formula,
    Ints,
    Name,
    Steps,
    Sum,
    Take,
    evaluate,
)
from latentpre_db.method.scoring.builder import SCALE

BAND = Derived("band")

_NEVER = 2**30
_CLASSES_TRIED = 3


def cut_bands(
    scores: Sequence[Formula], columns: Mapping[Name, Ints], n: Floats, most: int, least_rows: float
) -> tuple[Steps, int]:
    """Return the steps that compute BAND, and the number of bands. Each holds about `least_rows` or more."""
    values = np.array([evaluate(score, columns) for score in scores])
    if len(scores) > 1:
        return _tree(scores, values, n, most * 4, least_rows)
    bounds = band_bounds(values[0], n, int(np.clip(n.sum() // (4 * least_rows), 1, most)), least_rows)
    return {BAND: Bucket(scores[0], bounds)}, len(bounds) + 1


def band_bounds(values: Ints, n: Floats, bands: int, least_rows: float) -> Ints:
    """Return quantiles of the score, drawn closer together in the tails, where equal shares span the widest range."""
    distinct, inverse = np.unique(values, return_inverse=True)
    rows = np.bincount(inverse, n)
    before = np.cumsum(rows) - rows
    angle = _angle(distinct)
    position = (before / rows.sum() + (angle - angle[0]) / (angle[-1] - angle[0] + 1e-9)) / 2
    bounds, last = [], 0.0
    for start in np.flatnonzero(np.diff(np.floor(position * bands))) + 1:
        if before[start] - last >= least_rows and rows.sum() - before[start] >= least_rows:
            bounds.append(distinct[start])
            last = before[start]
    return np.array(bounds, np.int64)


def _tree(scores: Sequence[Formula], values: Ints, n: Floats, most: int, least_rows: float) -> tuple[Steps, int]:
    """With several classes, halve each band again and again on the class whose chance varies most within it."""
    names = [Derived(f"score_{position}") for position in range(len(scores))]
    steps: Steps = dict(zip(names, scores, strict=True))
    node: Formula = Sum([], [])
    nodes, count = np.zeros(len(n), np.int64), 1
    for depth in range(most.bit_length() - 1):
        splits = [_best_split(values[:, nodes == at], n[nodes == at], least_rows) for at in range(count)]
        classes, thresholds = np.array(splits).T
        if (thresholds == _NEVER).all():
            break
        children = 1 + (thresholds != _NEVER)
        first_child = np.cumsum(children) - children
        margin = Sum([Choose(Take(classes, node), names), Take(thresholds, node)], [1, -1])
        name = Derived(f"node_{depth}")
        steps[name] = Sum([Take(first_child, node), Bucket(margin, np.array([0]))], [1, 1])
        nodes = first_child[nodes] + (values[classes[nodes], np.arange(len(n))] >= thresholds[nodes])
        node, count = name, int(children.sum())
    return {**steps, BAND: node}, count


def _best_split(values: Ints, n: Floats, least_rows: float) -> tuple[int, int]:
    """Return the class and the threshold that separate the rows' chances most, or no threshold.

    `values` holds the scores, indexed [class, combination]. The rule is a regression tree's: the largest fall in the
    sum of squares, over all classes. For centred values, that fall is proportional to
    (the sum below the threshold)^2 / (rows below * rows above).
    """
    best, most_gain = (0, _NEVER), 0.0
    centred = _angle(values)
    centred -= np.average(centred, axis=1, weights=n)[:, None]
    sum_of_squares = (centred**2 * n).sum(axis=1)
    for candidate in np.argsort(-sum_of_squares, kind="stable")[:_CLASSES_TRIED]:
        order = np.argsort(values[candidate], kind="stable")
        scores = values[candidate][order]
        # Each of these has an entry for every gap between two neighbours in that order.
        rows_below = np.cumsum(n[order])[:-1]
        rows_above = n.sum() - rows_below
        sum_below = np.cumsum((centred * n)[:, order], axis=1)[:, :-1]
        gain = (sum_below**2).sum(axis=0) / (rows_below * rows_above)
        equal_scores, too_few = np.diff(scores) == 0, np.minimum(rows_below, rows_above) < least_rows
        gain[equal_scores | too_few] = 0
        if len(gain) and gain.max() > most_gain:
            best, most_gain = (int(candidate), int(scores[gain.argmax() + 1])), gain.max()
    return best


def _angle(scores: Ints) -> Floats:
    """Return arcsin(sqrt(chance)). On this scale a rate's sampling noise is about the same at every chance."""
    return np.asarray(np.arcsin(np.sqrt(expit(scores / SCALE))))
