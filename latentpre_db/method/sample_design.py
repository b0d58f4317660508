"""Which tables are sampled, and how densely. Small groups and rare classes are kept whole."""

from collections.abc import Collection, Sequence
from math import expm1

import numpy as np

from latentpre_db.counts.formulas import Formula, Ints, Name, Take, total
from latentpre_db.counts.tables import Counts, add_by, position_among
from latentpre_db.policy import Policy

SAMPLE = 100_000

MOST_COMBINATIONS = 2 * SAMPLE
"""A table whose labelled rows have more distinct combinations of values than this is sampled."""

FEWER_FOR_BINS = 4
"""Quantiles cost a sort for each column, and are found well enough in one of so many sampled rows."""

_OF_A_GROUP, _OF_A_CLASS = 2000, 5000
# The most rows that all groups add to the sample, and likewise all classes.
_MOST_ADDED = SAMPLE // 2
# The sampled rows that a needed level should have, and those below which its effect is lost.
_OF_A_LEVEL, _TOO_FEW = 50, 20
_THIN_SHARE = 0.1
_MOST_SAMPLES = 10


def usual_weight(rows: int, needed_levels: Collection[int] = ()) -> int:
    """Return the w such that one in w of most rows is sampled. Each `needed_level` can lower it, up to a point."""
    wanted = min([-(-rows // SAMPLE), *(level // _OF_A_LEVEL for level in needed_levels)])
    return max(wanted, -(-rows // (_MOST_SAMPLES * SAMPLE)))


def too_thin(level: int, usual: int) -> bool:
    return usual > 1 and level < _TOO_FEW * usual


def needed_level(estimated: Counts, policy: Policy, column: str, level_rows: Sequence[int]) -> int:
    """Return the rows of the smallest level of an allowed column that the sample has to show well.

    A score shrinks the effects of thinly sampled levels, and what it loses is taken for the effect of the group that
    has them. So a group may have only a tenth of its rows in smaller levels, or more if its interval is wide anyway.
    """
    table = estimated.table([*policy.sensitive, column])
    group = np.unique(table.codes[:, :-1], axis=0, return_inverse=True)[1].ravel()
    sizes, rows = np.asarray(level_rows)[table.codes[:, -1]], add_by(group, table.n)
    order = np.lexsort([sizes, group])
    # For each level, from the smallest up, the group's rows in it and in those before it.
    so_far = np.cumsum(table.n[order]) - (np.cumsum(rows) - rows)[group[order]]
    needed = sizes[order][so_far > (_THIN_SHARE * rows + 3 * np.sqrt(rows))[group[order]]]
    return int(needed.min(initial=estimated.rows))


def stands_for(census: Counts, policy: Policy, usual: int) -> Formula:
    """Return a formula for the w such that one in w of a row's kind is sampled. `census` counts groups by classes."""
    names: list[Name] = [*policy.sensitive, policy.label]
    table = census.table(names)
    group = np.unique(table.codes[:, :-1], axis=0, return_inverse=True)[1].ravel()

    def at_most(part: Ints, wanted: int) -> Ints:
        rows = add_by(part, table.n)
        small = max(1, int((rows < wanted * usual).sum()))
        return np.clip(rows // min(wanted, _MOST_ADDED // small + 1), 1, usual).astype(np.int64)[part]

    weights = np.minimum(at_most(group, _OF_A_GROUP), at_most(table.codes[:, -1], _OF_A_CLASS))
    return Take(np.append(usual, weights), total([position_among(census, names, table.codes)], 1))


def rows_for_a_value(rows: int, sampled: int, once: int, twice: int) -> float:
    """Estimate how many of all rows each of a column's rarer values has.

    `once` and `twice` count the values with so many sampled rows, which tells the rate at which those are sampled, if
    that is Poisson's.
    """
    if not twice:
        return 1.0
    mean = 2 * twice / once * rows / sampled
    return mean / -expm1(-mean)
