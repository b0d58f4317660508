"""Find what an additive fit misses: pairs of columns that matter together, and group effects that vary."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints, Sum, Take
from latentpre_db.counts.tables import add_by
from latentpre_db.method.scoring.regression import Term

PAIR_CELLS = 2500
LONGEST_TABLE = 50_000
"""The most cells of a pair that a formula looks up."""

_PAIRS = 6
_PAIR_COLUMNS = 12
_SMALL_COLUMNS, _SMALL_CELLS = 10, 150
_EVIDENCE = 4.0
_DAMPING = 10
_GROUPS_APART = 20


def pair_of(first: Term, second: Term, shapes: Floats | None = None) -> Term:
    """Return the term over the cells of two others."""
    codes = first.codes.astype(np.int32) * second.size + second.codes.astype(np.int32)
    return Term(Sum([first.index, second.index], [second.size, 1]), codes, first.size * second.size, shapes)


def small_pairs(sizes: Sequence[int]) -> list[tuple[int, int]]:
    """Return the positions of the pairs of columns whose cells are few enough to be searched for segments."""
    fewest = [at for at in np.argsort(sizes, kind="stable").tolist() if sizes[at] > 1][:_SMALL_COLUMNS]
    return [
        (first, second) for first, second in combinations(fewest, 2) if sizes[first] * sizes[second] <= _SMALL_CELLS
    ]


def useful_pairs(terms: Sequence[Term], strength: Sequence[float], residual: Floats, variance: Floats) -> list[Term]:
    """Return the pairs of strong columns whose cells differ from the fit by clearly more than chance."""
    strongest = sorted(np.argsort(strength, kind="stable")[-_PAIR_COLUMNS:])
    found = []
    for first, second in combinations([terms[position] for position in strongest], 2):
        if first.size * second.size <= PAIR_CELLS:
            pair = pair_of(first, second)
            if excess := clear_excess(pair.codes, residual, variance):
                found.append((excess, pair))
    return [pair for _, pair in sorted(found, key=lambda item: -item[0])[:_PAIRS]]


def varying_effect(
    group: Term, n: Floats, terms: Sequence[Term], residual: Floats, variance: Floats
) -> tuple[int, Term] | None:
    """Return the position of the term over whose codes the groups' effects differ most clearly, if they do over any.

    With it comes the term for those `differences`.
    """
    by_size = np.argsort(-add_by(group.codes, n, group.size), kind="stable")
    place = np.minimum(np.argsort(by_size), _GROUPS_APART)
    groups = Term(Take(place, group.index), place[group.codes], int(place.max()) + 1)
    excess = []
    for term in terms:
        # What all groups share at a code is that column's effect, and no difference between them.
        shared = add_by(term.codes, residual) / (add_by(term.codes, variance) + 1e-9)
        fits = groups.size * term.size <= PAIR_CELLS
        left = residual - variance * shared[term.codes]
        excess.append(clear_excess(pair_of(groups, term).codes, left, variance) if fits else 0)
    if not any(excess):
        return None
    # Of terms that explain about as much, the one with the fewest codes is taken.
    best = min((at for at in range(len(terms)) if excess[at] >= 0.8 * max(excess)), key=lambda at: terms[at].size)
    return best, differences(groups, terms[best], n)


def differences(groups: Term, term: Term, n: Floats) -> Term:
    """Return the term for how the groups differ at each of another term's codes.

    At each code they average to 0 over the whole table's mix of groups, so it takes nothing from the columns' effects.
    """
    centring = np.eye(groups.size) - add_by(groups.codes, n, groups.size) / n.sum()
    return pair_of(groups, term, np.kron(centring, np.eye(term.size)))


def spread_of_effects(codes: Ints, residual: Floats, variance: Floats) -> float:
    """Return about the variance of the codes' own effects that a fit has missed, or 0 if they could be chance."""
    spread = add_by(codes, variance)
    return clear_excess(codes, residual, variance) / float((spread**2 / (spread + _DAMPING)).sum() + 1e-9)


def clear_excess(cell: Ints, residual: Floats, variance: Floats) -> float:
    """Return by how much the cells' damped chi-square exceeds its expected value, or 0 if that could be chance."""
    spread = add_by(cell, variance)
    chance = spread / (spread + _DAMPING)
    excess = float((add_by(cell, residual) ** 2 / (spread + _DAMPING) - chance).sum())
    return excess if excess > _EVIDENCE * np.sqrt(2 * (chance**2).sum()) + 1 else 0.0
