"""Sampling (Algorithm 1): the fitted distributions as formulas over uniform whole numbers."""

import numpy as np

from latentpre_db.counts.formulas import Bucket, Derived, Floats, Formula, Ints, Sum, Take
from latentpre_db.method.draws import UNIFORM_RANGE, UNIFORMS

STATE = Derived("state")


def draw_state(prior: Floats) -> Formula:
    """Return the draw of the latent state."""
    # From the prior: the posterior would carry the old label back in.
    return Bucket(UNIFORMS[0], np.rint(np.cumsum(prior)[:-1] * UNIFORM_RANGE).astype(np.int64))


def draw_outcome(
    given: Derived, strata: int, uniform: Derived, stratum: Ints, outcome: Ints, chances: Floats
) -> Formula:
    """Return the draw of an outcome given one of the strata and the state.

    Cells are sorted by stratum, and `chances` is indexed [state, cell]. A stratum without cells gives the number after
    the last outcome.

    This is inverse transform sampling, with all the distributions laid end to end on one line, so that a draw is a
    single binary search.
    """
    starts, results = _line(strata, stratum, outcome, chances)
    point = Sum([given, STATE, uniform], [len(chances) * UNIFORM_RANGE, UNIFORM_RANGE, 1])
    return Take(results, Bucket(point, starts[1:]))


def _line(strata: int, stratum: Ints, outcome: Ints, chances: Floats) -> tuple[Ints, Ints]:
    """Return where each interval of the line starts, in order, and its outcome.

    Each pair of a stratum and a state has a stretch of UNIFORM_RANGE, which its outcomes share by their chances.
    """
    states = len(chances)
    first_cell_of_stratum = np.searchsorted(stratum, stratum)
    ends_its_stratum = np.append(stratum[1:] != stratum[:-1], True)
    starts, outcomes = [], []
    for state, chance in enumerate(chances):
        chance_before = np.concatenate([[0], np.cumsum(chance)])[:-1]
        start = np.rint((chance_before - chance_before[first_cell_of_stratum]) * UNIFORM_RANGE).astype(np.int64)
        end = np.where(ends_its_stratum, UNIFORM_RANGE, np.roll(start, -1))
        stretch = (stratum.astype(np.int64) * states + state) * UNIFORM_RANGE
        possible = end > start
        starts.append((stretch + start)[possible])
        outcomes.append(outcome[possible])
    empty_strata = np.setdiff1d(np.arange(strata), stratum)
    starts.append(empty_strata * states * UNIFORM_RANGE)
    outcomes.append(np.full(len(empty_strata), outcome.max() + 1))
    line = np.concatenate(starts)
    order = np.argsort(line)
    return line[order], np.concatenate(outcomes)[order]
