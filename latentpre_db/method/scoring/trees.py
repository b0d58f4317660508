"""Boosted trees on counts (Friedman, 2001). They stand in for the model that a user will train.

Like scikit-learn's, they split histograms, and sort a column's levels by their residuals to split those. A third of
its hundred trees, shallower and with four times the step, learn much the same gaps.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array
from scipy.special import expit

from latentpre_db import progress
from latentpre_db.counts.formulas import Floats, Ints, Name
from latentpre_db.counts.tables import add_by, distinct_rows

MOST_LEVELS = 255
"""Trees tell so many levels of a column apart. Each of the rarer ones gets an effect of its own beside the trees."""

_TREES, _STEP, _DEPTH = 30, 0.4, 3
# In rows of the table's usual variance: the fewest in a leaf or in a level that is sorted, and a leaf's ridge.
_FEW_ROWS, _RIDGE_ROWS = 10, 40
_LEVEL_RIDGE = 10.0
# Newton's step for a rare outcome can overshoot far.
_LONGEST_STEP = 4.0

Columns = Mapping[Name, Ints]


def boosted_odds(columns: Columns, ordered: Collection[Name], n: Floats, hits: Floats, asked: Columns) -> Floats:
    """Train on combinations of codes, each with its rows and its hits. Return the log-odds of those in `asked`."""
    return _boosted(columns, ordered, n, hits, asked, _chances)


def boosted_values(columns: Columns, ordered: Collection[Name], n: Floats, values: Floats, asked: Columns) -> Floats:
    """The same for a number, by least squares. It should have a spread of about 2, like log-odds."""
    mean = np.average(values, weights=n)
    return np.asarray(mean + _boosted(columns, ordered, n, n * (0.5 + (values - mean) / 4), asked, _near_even_odds))


def _chances(odds: Floats) -> tuple[Floats, Floats]:
    """Return the chances, and their slopes."""
    chance = expit(odds)
    return chance, chance * (1 - chance)


def _near_even_odds(odds: Floats) -> tuple[Floats, Floats]:
    return 0.5 + odds / 4, np.full(len(odds), 1 / 4)


def _boosted(
    columns: Columns,
    ordered: Collection[Name],
    n: Floats,
    hits: Floats,
    asked: Columns,
    link: Callable[[Floats], tuple[Floats, Floats]],
) -> Floats:
    rate = (hits.sum() + 0.5) / (n.sum() + 1)
    answer = np.full(len(next(iter(asked.values()))), np.log(rate / (1 - rate)))
    if not columns:
        return answer
    # Each distinct row stands once. Those that are only asked for come last, and just follow the splits.
    codes, combination = distinct_rows(
        np.column_stack([np.concatenate([own, asked[name]], dtype=np.int32) for name, own in columns.items()])
    )
    trained, wanted = np.split(combination, [len(n)])
    n, hits = add_by(trained, n, len(codes)), add_by(trained, hits, len(codes))
    order = np.argsort(n == 0, kind="stable")
    codes, n, hits = codes[order], n[n > 0], hits[n > 0]
    in_order, rare = np.array([name in ordered for name in columns]), []
    for at in np.flatnonzero(~in_order):
        ranks = _commonest_first(codes[:, at], n)
        codes[:, at] = np.minimum(ranks, MOST_LEVELS)
        if ranks.max() > MOST_LEVELS:
            rare.append(_RareLevels(ranks))
    grower = _Grower(codes, in_order, rate * (1 - rate))
    odds = np.full(len(codes), answer[0])
    for _ in range(_TREES):
        for step in (grower.step, *(levels.step for levels in rare)):
            progress.stop_if_abandoned()
            chance, slope = link(odds[: len(n)])
            odds += _STEP * step(np.column_stack([hits - n * chance, n * slope]))
    return odds[np.argsort(order)[wanted]]


def _commonest_first(codes: Ints, n: Floats) -> Ints:
    rows = add_by(codes[: len(n)], n, codes.max() + 1)
    return np.argsort(np.argsort(-rows, kind="stable"))[codes]


class _Grower:
    """The codes of all columns are numbered end to end. `slopes` has each training row's residual and variance."""

    def __init__(self, codes: Ints, ordered: np.ndarray, variance: float) -> None:
        sizes = codes.max(axis=0) + 1
        self._column = np.repeat(np.arange(len(sizes)), sizes)
        self._is_level = ~ordered[self._column]
        self._least, self._ridge = _FEW_ROWS * variance, _RIDGE_ROWS * variance
        self._codes = np.add(codes, np.cumsum(sizes) - sizes, dtype=np.int32)
        self._ones = np.ones(self._codes.size)
        self._starts = np.arange(0, self._codes.size + 1, len(sizes), dtype=np.int32)

    def step(self, slopes: Floats) -> Floats:
        """Grow a tree, and return each row's leaf's Newton step. The smaller child of node i of k is node i + k."""
        node = np.zeros(len(self._codes), np.int32)
        sums = self._histograms(self._codes[: len(slopes)], slopes, 1)
        for depth in range(1, _DEPTH + 1):
            column, to_smaller = self._best_splits(sums)
            code = self._codes.ravel().take(self._starts[:-1] + column.take(node))
            moves = to_smaller.ravel().take(node * len(self._column) + code)
            if depth < _DEPTH:
                moved = np.flatnonzero(moves[: len(slopes)])
                places = self._codes.take(moved, axis=0) + node.take(moved)[:, None] * len(self._column)
                smaller = self._histograms(places, slopes.take(moved, axis=0), len(sums))
                sums = np.concatenate([sums - smaller, smaller])
            node += moves * np.int32(len(column))
        residual, variance = (add_by(node[: len(slopes)], part, 2**_DEPTH) for part in slopes.T)
        return np.asarray(np.clip(residual / (variance + self._ridge), -_LONGEST_STEP, _LONGEST_STEP).take(node))

    def _histograms(self, places: Ints, slopes: Floats, nodes: int) -> Floats:
        """Return the sums of the slopes, indexed [node, code, residual or variance]."""
        parts = self._ones[: places.size], places.ravel(), self._starts[: len(places) + 1]
        sums = csc_array(parts, shape=(nodes * len(self._column), len(places))) @ slopes
        return np.asarray(sums).reshape(nodes, -1, 2)

    def _best_splits(self, sums: Floats) -> tuple[Ints, np.ndarray]:
        """Return each node's column, and which of its codes go to the smaller child. None do if no split helps."""
        residual, variance, nodes = sums[..., 0], sums[..., 1], np.arange(len(sums))
        known = self._is_level & (variance >= self._least)
        order = np.argsort(self._column + known * np.tanh(residual / (variance + _LEVEL_RIDGE)) / 3, kind="stable")
        whole = sums.sum(axis=1, keepdims=True) / (self._column[-1] + 1)
        # Each column's codes add up to the whole node.
        below = sums[nodes[:, None], order].cumsum(axis=1) - self._column[:, None] * whole
        above = whole - below
        gain = below[..., 0] ** 2 / (below[..., 1] + self._ridge) + above[..., 0] ** 2 / (above[..., 1] + self._ridge)
        gain *= np.minimum(below[..., 1], above[..., 1]) >= self._least
        best = gain.argmax(axis=1)
        upper_is_larger = above[nodes, best, 1] > below[nodes, best, 1]
        to_smaller = np.empty(order.shape, bool)
        to_smaller[nodes[:, None], order] = (np.arange(order.shape[1]) > best[:, None]) ^ upper_is_larger[:, None]
        return self._column[best], to_smaller & (gain[nodes, best] > 0)[:, None]


@dataclass
class _RareLevels:
    """Effects for the levels that the trees take as one, shrunk as far as they are noise (MacKay, 1992)."""

    codes: Ints
    effects: Floats | float = 0.0
    ridge: float = _LEVEL_RIDGE

    def step(self, slopes: Floats) -> Floats:
        residual, variance = (add_by(self.codes[: len(slopes)], part, self.codes.max() + 1) for part in slopes.T)
        residual[:MOST_LEVELS] = variance[:MOST_LEVELS] = 0
        best = (residual + variance * self.effects) / (variance + self.ridge)
        self.ridge = float(np.clip((variance / (variance + self.ridge)).sum() / ((best**2).sum() + 1e-9), 0.1, 1e4))
        step = best - self.effects
        self.effects = self.effects + _STEP * step
        return np.asarray(step[self.codes])
