"""Sampling (Algorithm 1): the fitted distributions as formulas over uniform whole numbers."""

import numpy as np

from latentpre_db.method.formulas import MISSING, Bucket, Derived, Floats, Formula, Ints, OrElse, Quotient, Sum, Take

UNIFORM_RANGE = 2**24
UNIFORMS = [Derived(f"uniform_{name}") for name in ("state", "label", "block_0", "block_1")]
STATE = Derived("state")

_LEAST_SLICES, _MOST_SLICES = 4, 8
_LARGEST_GUIDE = 2**20


def drawn(position: int) -> Derived:
    """Name the new code of the redrawn column at this position."""
    return Derived(f"drawn_{position}")


def draw_state(prior: Floats) -> Formula:
    """Return the draw of the latent state."""
    # From the prior: the posterior would carry the old label back in.
    return Bucket(UNIFORMS[0], np.rint(np.cumsum(prior)[:-1] * UNIFORM_RANGE).astype(np.int64))


def draw_outcome(
    given: Derived, strata: int, uniform: Derived, stratum: Ints, outcome: Ints, chances: Floats, rows: int
) -> Formula:
    """Return the draw of an outcome given one of the strata and the state; MISSING in a stratum that has no cells.

    Cells are sorted by stratum, and `chances` is indexed [state, cell]. All the distributions are laid end to end on
    one line, so that a draw is a single binary search. `rows`, the number of draws to expect, only affects speed.
    """
    states = len(chances)
    first = np.searchsorted(stratum, stratum)
    last = np.append(stratum[1:] != stratum[:-1], True)
    bounds, outcomes = [], []
    for state, row in enumerate(chances):
        running = np.concatenate([[0], np.cumsum(row)])
        start = np.rint((running[:-1] - running[first]) * UNIFORM_RANGE).astype(np.int64)
        possible = np.where(last, UNIFORM_RANGE, np.roll(start, -1)) > start
        bounds.append(((stratum.astype(np.int64) * states + state) * UNIFORM_RANGE + start)[possible])
        outcomes.append(outcome[possible])
    empty = np.setdiff1d(np.arange(strata), stratum)
    line = np.concatenate([*bounds, empty * states * UNIFORM_RANGE])
    order = np.argsort(line)
    results = np.concatenate([*outcomes, np.full(len(empty), MISSING)])[order]
    point = Sum([given, STATE, uniform], [states * UNIFORM_RANGE, UNIFORM_RANGE, 1])
    search = Take(results, Bucket(point, line[order][1:]))
    guide = _guide(line[order], results, strata * states, min(rows, _LARGEST_GUIDE))
    if guide is None:
        return search
    slices = guide.shape[1]
    place = Sum([given, STATE, Quotient(uniform, UNIFORM_RANGE // slices)], [states * slices, slices, 1])
    return OrElse(Take(guide.ravel(), place), search)


def _guide(starts: Ints, results: Ints, distributions: int, largest: int) -> Ints | None:
    """Cut each distribution into equal slices, and return each one's outcome, or MISSING if it has several.

    That spares most rows the search. There is no guide if it would be too coarse for that, or larger than `largest`.
    """
    if largest < distributions * _LEAST_SLICES:
        return None
    slices = min(_MOST_SLICES, 2 ** ((largest // distributions).bit_length() - 1))
    width = UNIFORM_RANGE // slices
    first_slices = -(-starts // width)
    guide = np.repeat(results, np.diff(first_slices, append=distributions * slices))
    guide[starts[starts % width > 0] // width] = MISSING
    return guide.reshape(distributions, slices) if (guide != MISSING).mean() > 0.5 else None
