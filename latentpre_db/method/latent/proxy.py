"""The proxy correction: fit the label with the sensitive group, then average the group out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import Contingency, add_by, distinct_rows

_ROUNDS = 500
_PRECISION = 1e-7
# Keeps every factor finite where a group or a stratum shows one outcome only.
_PSEUDO_ROWS = 1e-3
_SMALLEST_CHANCE = 1e-4
_SEGMENT_PRIOR = 1.0


class _Factor(NamedTuple):
    codes: Ints
    values: Floats
    """Indexed [class, code]."""
    prior: float
    """The rows' worth of evidence for a value of 1. With it, a group has its usual effect where it has few rows."""


def fair_rates(table: Contingency, strata: int, classes: int) -> Floats:
    """Return each stratum's class rates as they would be with the whole table's mix of groups.

    `table` counts stratum by any segmentings by group by label. The model is P[y | stratum, segments, group]
    proportional to a(stratum, y) b(group, y), times c(group, segment, y) for each segmenting.
    """
    cells, cell = distinct_rows(table.codes[:, :-1])
    stratum, *segments, group = cells.T.astype(np.intp, order="C")
    observed = np.zeros((classes, len(cells)))
    observed[table.codes[:, -1], cell] = table.n
    rows = observed.sum(axis=0)
    observed += (
        _PSEUDO_ROWS * observed.sum(axis=1, keepdims=True) * (rows / add_by(stratum, rows)[stratum]) / rows.sum()
    )
    rows, groups = observed.sum(axis=0), group.max() + 1
    b, a = _Factor(group, np.ones((classes, groups)), 0), _Factor(stratum, np.ones((classes, strata)), 0)
    c = [_Factor(s * groups + group, np.ones((classes, (s.max() + 1) * groups)), _SEGMENT_PRIOR) for s in segments]
    # The group goes first: where the data cannot tell a stratum's effect from a group's, it counts as bias.
    _fit_factors([b, *c, a], observed)
    places, place = distinct_rows(cells[:, :-1])
    rates = np.zeros((classes, len(places)))
    for number, share in enumerate(add_by(group, rows) / rows.sum()):
        chances = a.values[:, places[:, 0]] * b.values[:, [number]]
        for factor, segment in zip(c, places[:, 1:].T, strict=True):
            chances *= factor.values[:, segment * groups + number]
        rates += share * chances / chances.sum(axis=0)
    weights = add_by(place, rows)
    by_stratum = np.array([add_by(places[:, 0], weights * rate, strata) for rate in rates]).T + 1e-30
    return np.asarray(by_stratum / by_stratum.sum(axis=1, keepdims=True))


def _fit_factors(factors: Sequence[_Factor], observed: Floats) -> None:
    """Fit the factors in place, by iterative proportional fitting. `observed` is indexed [class, cell]."""
    rows = observed.sum(axis=0)

    def totals(factor: _Factor, counts: Floats) -> Floats:
        return np.array([add_by(factor.codes, row, factor.values.shape[1]) for row in counts]) + 1e-30

    wanted = [totals(factor, observed) + factor.prior for factor in factors]
    fitted = np.ones_like(observed) * rows / len(observed)
    for _ in range(_ROUNDS):
        before = fitted
        for factor, target in zip(factors, wanted, strict=True):
            change = target / (totals(factor, fitted) + factor.prior * factor.values)
            factor.values[:] *= change
            fitted = fitted * change.take(factor.codes, axis=1)
            fitted *= rows / fitted.sum(axis=0)
        if np.abs(fitted - before).sum() < _PRECISION * rows.sum():
            break


def meet_rates(chances: Floats, prior: Floats, rates: Floats) -> Floats:
    """Scale P[y | L, stratum], indexed [stratum, state, class], until its average over L is the stratum's rate."""
    weight = prior[None, :, None]
    # A chance of almost 0 would take thousands of rounds to raise.
    chances = np.maximum(chances, _SMALLEST_CHANCE)
    chances /= chances.sum(axis=2, keepdims=True)
    unmet = np.arange(len(rates))
    for _ in range(_ROUNDS):
        part = chances[unmet]
        part *= (rates[unmet] / (part * weight).sum(axis=1))[:, None, :]
        part /= part.sum(axis=2, keepdims=True)
        chances[unmet] = part
        unmet = unmet[np.abs((part * weight).sum(axis=1) - rates[unmet]).max(axis=1) > 1e-5]
        if not len(unmet):
            break
    # Make it exact, however far the scaling came: trim each class in excess, and hand that to those that fall short.
    chances *= np.minimum(1, rates / (chances * weight).sum(axis=1))[:, None, :]
    short = np.maximum(rates - (chances * weight).sum(axis=1), 0) + 1e-30
    spare = np.maximum(1 - chances.sum(axis=2, keepdims=True), 0)
    return np.asarray(chances + spare * (short / short.sum(axis=1, keepdims=True))[:, None, :])
