"""How far apart two groups' scores are. Every array is indexed [stratum, side], with the group first."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from latentpre_db.audit_results import ScoreFigures
from latentpre_db.counts.formulas import Derived, Floats
from latentpre_db.counts.tables import VALUE_RANGE
from latentpre_db.errors import InputError
from latentpre_db.method.audit.odds_ratios import Z
from latentpre_db.method.scoring.strata import ENOUGH_ROWS

VALUE = Derived("value")
"""A row's score, as a whole number of steps above the lowest."""

# A pair's scores must spread over so many steps, or the rounding would show in their figures.
_FEWEST_STEPS = 500


@dataclass(frozen=True)
class Grid:
    column: str
    lowest: float
    step: float


def score_figures(n: Floats, sums: Floats, squares: Floats, grid: Grid) -> ScoreFigures:
    """Return the group's figures in the score's units. The reference, which has one side, has only a mean."""
    totals = [part.sum(axis=0) for part in (n, sums, squares)]
    mean = grid.lowest + grid.step * float(totals[1][0] / totals[0][0])
    _check_resolution(grid, *totals)
    both = (n > 0).all(axis=1)
    if n[both, 0].sum() < ENOUGH_ROWS or n[both].sum() <= both.sum() + 1:
        return ScoreFigures(mean, _standardised_difference(*totals), None, None, None)
    gap, error = (grid.step * part for part in stratified_gap(n[both], sums[both], squares[both]))
    return ScoreFigures(mean, _standardised_difference(*totals), gap, gap - Z * error, gap + Z * error)


def _check_resolution(grid: Grid, n: Floats, sums: Floats, squares: Floats) -> None:
    variance = squares.sum() / n.sum() - (sums.sum() / n.sum()) ** 2
    if n.all() and variance < _FEWEST_STEPS**2:
        highest = grid.lowest + grid.step * (VALUE_RANGE - 1)
        raise InputError(
            "unusable_score",
            f'the score "{grid.column}" runs from {grid.lowest:.9g} to {highest:.9g}, but hardly varies in two of the '
            "groups; audit a view in which placeholders and outliers are NULL",
        )


def _standardised_difference(n: Floats, sums: Floats, squares: Floats) -> float | None:
    """Return Cohen's d: the difference of the two means, over their pooled standard deviation."""
    if not n.all() or n.sum() <= 2:
        return None
    variance = float((squares - sums**2 / n).sum() / (n.sum() - 2))
    return float(sums[0] / n[0] - sums[1] / n[1]) / sqrt(variance) if variance > 0 else None


def stratified_gap(n: Floats, sums: Floats, squares: Floats) -> tuple[float, float]:
    """Return the group's coefficient in a regression with a constant for each stratum, and its robust error (HC1)."""
    rows, means = n.sum(axis=1, keepdims=True), sums / n
    in_group = np.array([1, 0]) - n[:, :1] / rows
    weight = float((n * in_group**2).sum())
    gap = float((sums * in_group).sum()) / weight
    fitted = sums.sum(axis=1, keepdims=True) / rows + gap * in_group
    residual_squares = np.maximum(squares - sums * means, 0) + n * (means - fitted) ** 2
    small_sample = n.sum() / (n.sum() - len(n) - 1)
    return gap, sqrt(small_sample * (in_group**2 * residual_squares).sum()) / weight
