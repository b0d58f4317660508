"""Where an audit has too little to go on. Its silence there must not pass for fairness.

`cells` are a pair's rows, indexed [stratum, side, 0 for the outcome or 1 for any other].
"""

import numpy as np

from latentpre_db.counts.formulas import Floats
from latentpre_db.method.audit.groups.pairs import Pair
from latentpre_db.method.scoring.strata import ENOUGH_ROWS

_LARGE_GROUP = 300
_LEAST_OF_LARGE_SHARE, _LARGE_SHARE = 100, 0.1
_FEWEST_OUTCOMES = 5
_LEAST_COMPARED = 0.5
# This makes an interval four times as wide as it would be with nothing held equal.
LEAST_INFORMATION = 1 / 16


def must_be_judged(pair: Pair, outcome: int, rows: int) -> bool:
    """Whether a group is large, and the outcome is not so rare that nothing could be said of it anyway."""
    large = pair.rows >= min(_LARGE_GROUP, max(_LEAST_OF_LARGE_SHARE, _LARGE_SHARE * rows))
    hits = pair.by_class[:, outcome].sum()
    return bool(large and not pair.is_reference and min(hits, pair.by_class.sum() - hits) >= _FEWEST_OUTCOMES)


def mostly_apart(cells: Floats) -> bool:
    """Whether most of the group's rows have no row of the reference to be compared with."""
    group, reference = cells.sum(axis=2).T
    return bool(group[reference > 0].sum() < _LEAST_COMPARED * group.sum())


def uninformative(cells: Floats, *, by_outcome: bool) -> bool:
    """Whether the strata leave little to compare, since they hold the groups apart, or the outcomes if those count."""

    def information(tables: Floats) -> float:
        n = np.maximum(tables.sum(axis=(1, 2)), 2)
        of_outcome = tables.sum(axis=1).prod(axis=1) / (n * (n - 1)) if by_outcome else 1
        return float((tables.sum(axis=2).prod(axis=1) / n * of_outcome).sum())

    return information(cells) < LEAST_INFORMATION * information(cells.sum(axis=0, keepdims=True))


def poorly_told(pair: Pair, cells: Floats, reach: float) -> bool:
    """Whether probabilities say little of who is in the group, beside what the allowed columns say."""
    return bool(pair.estimated and cells[:, 0].sum() < LEAST_INFORMATION * pair.rows * reach**2)


def unanimous(cells: Floats) -> bool:
    """Whether enough rows compare, and each has the outcome of all the rows that it is compared with."""
    shared = cells[(cells.sum(axis=2) > 0).all(axis=1)]
    return bool(shared.sum(axis=(0, 2)).min() >= ENOUGH_ROWS and not shared.sum(axis=1).all(axis=1).any())
