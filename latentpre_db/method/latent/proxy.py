"""The proxy correction: fit the label with the sensitive group, then average the group out."""

import numpy as np

from latentpre_db.counts.formulas import Floats
from latentpre_db.counts.tables import Contingency, add_by

_ROUNDS = 500
_PRECISION = 1e-7
# Keeps every factor finite where a group or a stratum shows one outcome only.
_PSEUDO_ROWS = 1e-3
_SMALLEST_CHANCE = 1e-4


def fair_rates(table: Contingency, strata: int, classes: int) -> Floats:
    """Return each stratum's class rates as they would be with the whole table's mix of groups.

    `table` counts stratum by group by label. The model is P[y | stratum, group] proportional to
    a(stratum, y) b(group, y), by iterative proportional fitting.
    """
    pairs, pair = np.unique(table.codes[:, :2], axis=0, return_inverse=True)
    stratum, group = pairs.T
    observed = np.zeros((classes, len(pairs)))
    observed[table.codes[:, 2], pair.ravel()] = table.n
    rows = observed.sum(axis=0)
    observed += (
        _PSEUDO_ROWS * observed.sum(axis=1, keepdims=True) * (rows / add_by(stratum, rows)[stratum]) / rows.sum()
    )
    rows = observed.sum(axis=0)
    a, b = np.ones((classes, strata)), np.ones((classes, group.max() + 1))
    for _ in range(_ROUNDS):
        change = 0.0
        # The group goes first: where the data cannot tell a stratum's effect from a group's, it counts as bias.
        for factor, index in ((b, group), (a, stratum)):
            fitted = a[:, stratum] * b[:, group]
            fitted *= rows / fitted.sum(axis=0)
            for y in range(classes):
                wanted, got = (add_by(index, side[y], factor.shape[1]) + 1e-30 for side in (observed, fitted))
                factor[y] *= wanted / got
                change = max(change, float(np.abs(wanted - got).sum() / rows.sum()))
        if change < _PRECISION:
            break
    rates = np.zeros((classes, strata))
    for effect, share in zip(b.T, add_by(group, rows) / rows.sum(), strict=True):
        chances = a * effect[:, None]
        rates += share * chances / chances.sum(axis=0)
    return rates.T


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
