"""A contrast in parts: in slices of the range that hold equal shares of each side, or in the levels of a column."""

from typing import NamedTuple

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import add_by
from latentpre_db.method.comparison.comparison import Contrast
from latentpre_db.method.scoring.strata import ENOUGH_ROWS


class Slices(NamedTuple):
    means: Floats
    ends: Floats
    """The value at which each slice starts, and the highest."""
    tied_below: Floats
    """For each end, the share of the rows with that very value that lie below it."""


def slices(values: Floats, weights: Floats, number: int) -> Slices:
    distinct, place = np.unique(values[weights > 0], return_inverse=True)
    rows = add_by(place, weights[weights > 0])
    before, sums = (np.concatenate([[0], np.cumsum(part)]) for part in (rows, rows * distinct))
    cuts = np.linspace(0, before[-1], number + 1)
    at = np.searchsorted(before[:-1], cuts, side="right") - 1
    return Slices(np.diff(np.interp(cuts, before, sums)) / cuts[1], distinct[at], (cuts - before[at]) / rows[at])


def side_weights(contrast: Contrast) -> Floats:
    """Return what each chosen combination counts for, indexed [0 for the group or 1 for the reference, combination].

    Weighted so, the two sides have the same allowed values (Li, Morgan and Zaslavsky, 2018).
    """
    return np.asarray(contrast.n * np.abs(contrast.residual) * [contrast.member, 1 - contrast.member])


def evidence(contrast: Contrast, weights: Floats) -> float:
    """Return how many plain rows the thinner side is worth."""
    squares = (weights / contrast.n) ** 2 @ contrast.squares
    return float((weights.sum(axis=1) ** 2 / (squares + 1e-12)).min())


def level_gaps(contrast: Contrast, values: Floats, codes: Ints) -> tuple[Floats, Floats]:
    """Return the gap within each level of an allowed column, and its error, which is infinite if a side is thin.

    The other columns are not balanced within a level, so what they add should be taken off the values first.
    """
    n, weights, own = contrast.n, side_weights(contrast), values[contrast.chosen]
    own = own - (add_by(contrast.cell, n * own) / add_by(contrast.cell, n))[contrast.cell]
    level, squares = codes[contrast.chosen], (weights / n) ** 2 * contrast.squares

    def added(sides: Floats) -> Floats:
        return np.array([add_by(level, side, codes.max() + 1) for side in sides])

    totals = added(weights) + 1e-12
    means, rows = added(weights * own) / totals, totals**2 / (added(squares) + 1e-12)
    variance = added(squares * (own - means[:, level]) ** 2) / totals**2 * rows / np.maximum(rows - 1, 1)
    return means[0] - means[1], np.where(rows.min(axis=0) >= ENOUGH_ROWS, np.sqrt(variance.sum(axis=0)), np.inf)
