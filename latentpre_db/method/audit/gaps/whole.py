"""How far apart two groups' scores are. Every array is indexed [stratum, side], with the group first.

The gap is sum(r q) / sum(r d), where d is 1 in the group, r is d less its mean in the row's stratum, and q is the
score less what the allowed columns add to it. Strata hold only nearly like rows, and q makes up for the rest.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import sqrt

import numpy as np

from latentpre_db.audit_results import ScoreFigures
from latentpre_db.counts.formulas import Derived, Floats, Formula, Ints, Name, Sum, evaluate
from latentpre_db.counts.tables import VALUE_RANGE, Contingency, Totals, add_by, distinct_rows
from latentpre_db.errors import InputError
from latentpre_db.method.audit.groups.levels import Levels
from latentpre_db.method.audit.groups.pairs import Pair
from latentpre_db.method.audit.matching.comparisons import Comparisons
from latentpre_db.method.audit.matching.matching_scores import column_of, linear_score
from latentpre_db.method.audit.matching.odds_ratios import Z
from latentpre_db.method.audit.matching.strata import FITTED
from latentpre_db.method.groups import find_groups
from latentpre_db.method.scoring.rows import finer
from latentpre_db.method.scoring.strata import ENOUGH_ROWS
from latentpre_db.method.weights import WEIGHT_CLASS, class_weights
from latentpre_db.policy import Policy

VALUE = Derived("value")
"""A row's score, as a whole number of steps above the lowest."""

# A pair's scores must spread over so many steps, or the rounding would show in their figures.
_FEWEST_STEPS = 500


@dataclass(frozen=True)
class Grid:
    column: str
    lowest: float
    step: float


@dataclass(frozen=True)
class Gaps:
    """What all groups' figures share."""

    grid: Grid
    by_group: Floats
    """All rows' weighted sums, indexed [1 or the VALUE or its square, each of the table's `Groups`]."""
    fitted: Formula
    """What the allowed columns add to a row's VALUE."""
    leverage: float
    """The weights that were fitted for that, for each row that is not alone with a value."""

    @classmethod
    def of(cls, counts: Totals, policy: Policy, levels: Mapping[Name, Levels], grid: Grid) -> "Gaps":
        by_class = [WEIGHT_CLASS] * (WEIGHT_CLASS in counts.sizes)
        weight_of = class_weights(counts) if by_class else None

        def weighted(table: Contingency, part: Floats) -> Floats:
            return part if weight_of is None else part * weight_of[table.codes[:, -1]]

        (found,) = counts.cross_tables({}, {}, [[*policy.sensitive, *by_class]], VALUE)
        group = distinct_rows(found.table.codes[:, : len(policy.sensitive)])[1]
        by_group = np.array([add_by(group, weighted(found.table, part)) for part in (found.table.n, *found.sums)])
        trends = [name for column in policy.fair_columns if (name := finer(policy, column)) in counts.sizes]
        names: list[Name] = [*policy.fair_columns, *trends, *policy.sensitive, policy.label, VALUE, *by_class]
        if not policy.fair_columns:
            return cls(grid, by_group, Sum([], []), 0)
        table = counts.sample.kept.table(names)
        codes: dict[Name, Ints] = dict(zip(names, np.ascontiguousarray(table.codes.T), strict=True))
        columns = [column_of(policy, levels[name], codes, counts.sizes) for name in policy.fair_columns]
        group = evaluate(find_groups(counts, policy.sensitive).formula, codes)
        alone = np.any([codes[name] == levels[name].lone_code for name in policy.fair_columns], axis=0)
        if alone.all():
            return cls(grid, by_group, Sum([], []), 0)
        n = weighted(table, table.n)
        score, weights = linear_score(columns, group, n * ~alone, _without_outliers(codes[VALUE], n))
        return cls(grid, by_group, score, weights / (counts.rows - table.n[alone].sum()))

    @property
    def unexplained(self) -> Formula:
        return Sum([VALUE, self.fitted], [1, -1])

    def figures(self, pair: Pair, allowed: Comparisons, *, checked: bool = True) -> ScoreFigures:
        """Return the group's figures in the score's units. The reference, which has one side, has only a mean.

        A label's grid is not `checked` for each pair, since a group's amounts can well be all the same.
        """
        sides, grid = pair.estimated.unmixing if pair.estimated else pair.shares, self.grid
        totals = [sides @ part for part in self.by_group]
        mean = grid.lowest + grid.step * float(totals[1][0] / totals[0][0])
        if checked:
            _check_resolution(grid, *(pair.shares @ part for part in self.by_group))
        sums, effect = allowed.moments(pair, FITTED), allowed.clusters.effect(pair, FITTED)
        sums = sums[:, :, (sums[0, 0] > 0).all(axis=1)]
        # In an exact stratum the fit changes nothing.
        n, left = sums[0, 0], 1 - allowed.strata.pooled_share(pair) * self.leverage
        worth = n.sum(axis=0) ** 2 / (sums[1, 0].sum(axis=0) + 1e-300)
        if worth[0] < ENOUGH_ROWS - 1e-6 or worth.sum() <= effect or n.sum() <= len(n) + 1 or left <= 0:
            return ScoreFigures(mean, _standardised_difference(*totals), None, None, None)
        gap, error = (grid.step * part for part in stratified_gap(*sums))
        margin, reach = Z * error * sqrt(effect / left), allowed.reach(pair, FITTED)
        low, high = min(gap - margin, (gap - margin) * reach), max(gap + margin, (gap + margin) * reach)
        return ScoreFigures(mean, _standardised_difference(*totals), gap, low, high)


def _without_outliers(values: Ints, n: Floats) -> Floats:
    """Return the values, with those far out held in. One of them would bend the fit for all other rows."""
    low, high = np.quantile(values, [0.01, 0.99], weights=n, method="inverted_cdf").astype(float)
    return np.asarray(np.clip(values, low - 3 * (high - low), high + 3 * (high - low)), float)


def _check_resolution(grid: Grid, n: Floats, sums: Floats, squares: Floats) -> None:
    variance = squares.sum() / n.sum() - (sums.sum() / n.sum()) ** 2
    if n.all() and variance < _FEWEST_STEPS**2:
        highest = grid.lowest + grid.step * (VALUE_RANGE - 1)
        raise InputError(
            "unusable_score",
            f'the score "{grid.column}" runs from {grid.lowest:.9g} to {highest:.9g}, but hardly varies in two '
            "of the groups; audit a view in which placeholders and outliers are NULL",
        )


def _standardised_difference(n: Floats, sums: Floats, squares: Floats) -> float | None:
    """Return Cohen's d: the difference of the two means, over their pooled standard deviation."""
    if not n.all() or n.sum() <= 2:
        return None
    variance = float((squares - sums**2 / n).sum() / (n.sum() - 2))
    return float(sums[0] / n[0] - sums[1] / n[1]) / sqrt(variance) if variance > 0 else None


def stratified_gap(weighted: Floats, twice: Floats) -> tuple[float, float]:
    """Return the group's coefficient in a regression with a constant for each stratum, and its robust error (HC1).

    The arguments are `Comparisons.moments`.
    """
    n, sums, _ = weighted
    rows = n.sum(axis=1, keepdims=True)
    in_group = np.array([1, 0]) - n[:, :1] / rows
    weight = float((n * in_group**2).sum())
    gap = float((sums * in_group).sum()) / weight
    fitted, means = sums.sum(axis=1, keepdims=True) / rows + gap * in_group, twice[1] / twice[0]
    residual_squares = np.maximum(twice[2] - twice[1] * means, 0) + twice[0] * (means - fitted) ** 2
    small_sample = n.sum() / (n.sum() - len(n) - 1)
    return gap, sqrt(small_sample * (in_group**2 * residual_squares).sum()) / weight
