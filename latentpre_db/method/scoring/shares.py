"""Terms for the share that each group has of a level (Mundlak, 1978).

A regression shrinks the effect of a small level. Where the groups differ in their levels, what is lost looks like an
effect of the group, and a repair would then move fair labels. With these terms the levels are shrunk towards what
their shares predict, and the group's effect is that within the levels.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import add_by, number
from latentpre_db.method.scoring.interactions import LONGEST_TABLE, clear_excess, pair_of
from latentpre_db.method.scoring.regression import Term
from latentpre_db.method.scoring.rows import Rows

# Fewer levels lose little, unless the table is small and they all but part the groups.
_MANY_LEVELS = 20
# A level whose number of hits has this variance keeps nearly all of its effect.
_ENOUGH_EVIDENCE = 100
# Pearson's divergence. A small group has this much if it is 1.2 standard deviations out in a normal column.
_FAR_APART = 3
# A pair's cells of so many rows keep nearly all of their effects.
_LARGE_CELL = 200
_MOST_GROUPS, _GROUPS_FOR_PAIRS = 8, 3
_PAIR_COLUMNS, _MOST_PAIRS = 12, 2
_SWEEPS = 6


def group_shares(levels: Sequence[Term], rows: Rows, variance: Floats) -> list[Term]:
    """Return a term for each column, or pair, with many small levels. It has a weight for each large group but one.

    `variance` is that of each combination's hits, which is what it counts for in the regression.
    """
    if not levels:
        return []
    least = max(_MANY_LEVELS, variance.sum() / _ENOUGH_EVIDENCE)
    small = [term for term in levels if np.count_nonzero(np.bincount(term.codes)) > least]
    group = _groups(rows)
    others = np.argsort(-add_by(group, variance), kind="stable")[1 : 1 + _MOST_GROUPS]
    pairs = [pair for other in others[:_GROUPS_FOR_PAIRS] for pair in segregating_pairs(levels, group == other, rows.n)]
    if not (small := [*small, *{repr(pair.index): pair for pair in pairs}.values()]):
        return []
    by_group = [_effects(small, group == other, variance) for other in others]
    return [
        Term(term.index, term.codes, term.size, np.column_stack(shapes))
        for term, shapes in zip(small, zip(*by_group, strict=True), strict=False)
    ]


def segregating_pairs(terms: Sequence[Term], member: np.ndarray, n: Floats) -> list[Term]:
    """Return the pairs of columns whose small cells clearly tell a group, beyond what each column does.

    Such cells, like a title within a branch, have to be held equal as the levels of one column are.
    """
    rows, members = n.sum(), float(n @ member)
    levels = {term: np.count_nonzero(np.bincount(term.codes)) for term in terms}
    tried = [
        (first, second)
        for first, second in combinations(sorted(terms, key=lambda term: -levels[term])[:_PAIR_COLUMNS], 2)
        if max(_MANY_LEVELS, rows / _LARGE_CELL) < levels[first] * levels[second] <= min(members, rows - members)
        and first.size * second.size <= LONGEST_TABLE
    ]
    if not tried:
        return []
    left = member - members / rows - sum(e[t.codes] for t, e in zip(terms, _effects(terms, member, n), strict=True))
    residuals = n * left, n * left**2
    excess = np.array([clear_excess(pair_of(*both).codes, *residuals) for both in tried])
    return [pair_of(*tried[at]) for at in np.argsort(-excess, kind="stable")[:_MOST_PAIRS] if excess[at]]


def outlying_shares(trends: Sequence[Term], rows: Rows, variance: Floats) -> list[Term]:
    """Return a term for each binned column in which some groups lie apart. It has a weight for each of the largest.

    Their bins are narrow (see crowding.py), and the column's slope need not hold so far out.
    """
    if not trends:
        return []
    terms, group = [], _groups(rows)
    for term in trends:
        if apart := _lying_apart(term, group, rows)[:_MOST_GROUPS]:
            shapes = np.column_stack([_effects([term], group == number, variance)[0] for number in apart])
            terms.append(Term(term.index, term.codes, term.size, shapes / (np.abs(shapes).max(axis=0) + 1e-12)))
    return terms


def _lying_apart(term: Term, group: Ints, rows: Rows) -> list[int]:
    """Return the groups whose spread over the codes is clearly far from that of all rows, the largest first."""
    cells = add_by(group * term.size + term.codes, rows.n, (group.max() + 1) * term.size).reshape(-1, term.size)
    sizes, usual = cells.sum(axis=1), cells.sum(axis=0) / cells.sum()
    divergence = ((cells / sizes[:, None] - usual) ** 2 / np.maximum(usual, 1e-12)).sum(axis=1)
    # Chance alone gives about the number of codes over the group's sampled rows.
    chance = np.count_nonzero(usual) / add_by(group, (rows.by_class / rows.each).sum(axis=0))
    return [int(at) for at in np.argsort(-sizes, kind="stable") if divergence[at] > _FAR_APART + 3 * chance[at]]


def _groups(rows: Rows) -> Ints:
    """Not `rows.group`, which is the same everywhere for a model without the sensitive columns."""
    keys, _ = number(list(rows.sensitive.values()), [rows.sizes[name] for name in rows.sensitive])
    return np.unique(keys, return_inverse=True)[1]


def _effects(terms: Sequence[Term], member: np.ndarray, weights: Floats) -> list[Floats]:
    """Return what each level adds to a group's share, given the other terms: a linear regression, by backfitting.

    A level that the fit never saw adds nothing.
    """
    left = member - np.average(member, weights=weights)
    totals = [add_by(term.codes, weights, term.size) + 1e-9 for term in terms]
    effects = [np.zeros(term.size) for term in terms]
    for _ in range(_SWEEPS if len(terms) > 1 else 1):
        for term, total, effect in zip(terms, totals, effects, strict=True):
            step = add_by(term.codes, weights * left, term.size) / total
            effect += step
            left -= step[term.codes]
    return effects
