"""Sampling (Algorithm 1): the fitted distributions as formulas over uniform whole numbers."""

import numpy as np

from latentpre_db.counts.formulas import MISSING, Bucket, Derived, Floats, Formula, Ints, OrElse, Quotient, Sum, Take

UNIFORM_RANGE = 2**24
UNIFORMS = [Derived(f"uniform_{name}") for name in ("state", "label", "block_0", "block_1")]
STATE = Derived("state")

# More slices settle more draws, but each parallel worker gets its own copy of the guide.
_SLICES = 8
_LARGEST_GUIDE = 2**20


def top_byte(uniform: Derived) -> Derived:
    """Name the highest 8 bits of a uniform number, which cost less to get than all of them."""
    return Derived(f"{uniform.name}_top")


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
    """Return the draw of an outcome given one of the strata and the state.

    Cells are sorted by stratum, and `chances` is indexed [state, cell]. A stratum without cells gives the number after
    the last outcome. All the distributions are laid end to end on one line, so that a draw is a single binary search.
    If there are enough `rows` to make it pay, a guide to the line spares most of them the search.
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
    results = np.concatenate([*outcomes, np.full(len(empty), outcome.max() + 1)])[order]
    point = Sum([given, STATE, uniform], [states * UNIFORM_RANGE, UNIFORM_RANGE, 1])
    search = Take(results, Bucket(point, line[order][1:]))
    if strata * states * _SLICES > min(rows, _LARGEST_GUIDE):
        return search
    guide = _guide(line[order], results, strata * states * _SLICES)
    place = Sum([given, STATE, Quotient(top_byte(uniform), 256 // _SLICES)], [states * _SLICES, _SLICES, 1])
    return OrElse(Take(guide, place), search) if (guide != MISSING).mean() > 0.5 else search


def _guide(starts: Ints, results: Ints, slices: int) -> Ints:
    """Cut the line into equal slices, and return each one's outcome, or MISSING where it has several."""
    width = UNIFORM_RANGE // _SLICES
    first_slices = -(-starts // width)
    guide = np.repeat(results, np.diff(first_slices, append=slices))
    guide[starts[starts % width > 0] // width] = MISSING
    return guide
