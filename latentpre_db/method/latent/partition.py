"""Partition (Algorithm 3): split the label's inadmissible parents into two blocks that depend little on each other."""

from collections.abc import Sequence
from itertools import combinations
from math import prod

import numpy as np

from latentpre_db.counts.formulas import Floats, Name
from latentpre_db.counts.tables import Counts, combined
from latentpre_db.method.independence import mutual_information
from latentpre_db.method.latent.ties import Unit

_RELATIVE_TOLERANCE = 1e-5
_STARTS = 8

Side = frozenset[int]


def pairwise_information(counts: Counts, units: Sequence[Unit], given: Name) -> Floats:
    """Return the conditional mutual information of each pair of units."""
    matrix = np.zeros((len(units), len(units)))
    pairs = list(combinations(range(len(units)), 2))
    for (i, j), table in zip(pairs, counts.tables([[given, *units[i], *units[j]] for i, j in pairs]), strict=True):
        matrix[i, j] = matrix[j, i] = mutual_information(combined(table, [1, len(units[i]), len(units[j])]))
    return matrix


def partition(information: Floats, sizes: Sequence[int], states: int, seed: int) -> tuple[list[int], list[int], int]:
    """Return two blocks of column positions, and the number of latent states, lowered if no split allows them all.

    A block allows as many states as its columns have combinations (Theorem 1).
    """
    widest = _widest_split(sizes, states)
    states = min(states, _capacity(widest, sizes))
    generator = np.random.default_rng([seed, 1])
    starts = [_random_split(sizes, states, generator) or widest for _ in range(_STARTS)]
    best = min(
        (_climb(start, information, sizes, states) for start in starts), key=lambda side: _cut(side, information)
    )
    first, second = sorted([sorted(best), sorted(set(range(len(sizes))) - best)])
    return first, second, states


def _climb(side: Side, information: Floats, sizes: Sequence[int], states: int) -> Side:
    """Make the best move of one column or, if none lowers the cut, the best swap of two, for as long as that helps."""
    cost = initial = _cut(side, information)
    while cost > _RELATIVE_TOLERANCE * initial:
        sign = np.where(np.isin(np.arange(len(sizes)), list(side)), 1, -1)
        # What a column's move adds to the cut, and takes from log(this side's combinations / the other's).
        added, taken = sign * (information @ sign), 2 * sign * np.log(sizes)
        lead, room = taken.sum() / 2, np.log(sizes).sum() - 2 * np.log(states) + 1e-9
        moves = np.where(abs(lead - taken) <= room, added, np.inf)
        allowed = (sign[:, None] > sign) & (abs(lead - taken[:, None] - taken) <= room)
        swaps = np.where(allowed, added[:, None] + added + 2 * information, np.inf)
        changes = moves if moves.min() < 0 else swaps
        if -changes.min() < _RELATIVE_TOLERANCE * cost:
            break
        side, cost = side ^ {*map(int, np.unravel_index(changes.argmin(), changes.shape))}, cost + changes.min()
    return side


def _cut(side: Side, information: Floats) -> float:
    inside = np.zeros(len(information), bool)
    inside[list(side)] = True
    return float(information[inside][:, ~inside].sum())


def _capacity(side: Side, sizes: Sequence[int]) -> int:
    """Return how many latent states the split allows: none if a block is empty."""
    if not 0 < len(side) < len(sizes):
        return 0
    inside = prod(sizes[column] for column in side)
    return min(inside, prod(sizes) // inside)


def _random_split(sizes: Sequence[int], states: int, generator: np.random.Generator) -> Side | None:
    side = frozenset(np.flatnonzero(generator.random(len(sizes)) < 0.5).tolist())
    for _ in range(4 * len(sizes)):
        if _capacity(side, sizes) >= states:
            return side
        inside = prod(sizes[column] for column in side)
        larger = side if inside * inside > prod(sizes) else set(range(len(sizes))) - side
        side ^= {int(generator.choice(sorted(larger or side)))}
    return None


def _widest_split(sizes: Sequence[int], states: int) -> Side:
    """Return a split that allows `states`, or else the most that any split allows."""
    # Products are capped at `states`, so at most states x states splits need to be told apart.
    splits: dict[tuple[int, int], Side] = {(min(sizes[0], states), 0): frozenset([0])}
    for column, size in enumerate(sizes[1:], 1):
        grown: dict[tuple[int, int], Side] = {}
        for (inside, outside), side in splits.items():
            grown.setdefault((min(inside * size, states), outside), side | {column})
            grown.setdefault((inside, min(max(outside, 1) * size, states)), side)
        splits = grown
    return splits[max(splits, key=min)]
