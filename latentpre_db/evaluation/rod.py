"""ROD, the ratio of observational discrimination (Salimi et al., 2019), as LatentPre's authors compute it."""

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import add_by

# What a mean prediction of exactly 0 or 1 counts as, so that its odds are finite.
_NEVER, _ALWAYS = 0.05, 0.95


def rod(predicted: Floats, group: Ints, stratum: Ints, weights: Floats | float = 1.0) -> float | None:
    """Return the largest |log2| over pairs of groups of their mean odds ratio, or None if no stratum has two groups.

        ROD = max over groups g, h of |log2(sum over strata a of weight(a) * odds(g, a) / odds(h, a))|

    The odds are those of a group's mean prediction. Only strata that hold at least two groups count, and one that lacks
    g or h has a ratio of 1. A stratum's weight is its share of their rows, where the printed formula weighs all alike.
    """
    rows, predicted_sum = _by_stratum_and_group(predicted, group, stratum, weights * np.ones(len(group)))
    mixed = (rows > 0).sum(axis=1) > 1
    if not mixed.any():
        return None
    rows, predicted_sum = rows[mixed], predicted_sum[mixed]
    mean = predicted_sum / np.where(rows > 0, rows, 1)
    mean = np.where(mean <= 0, _NEVER, np.where(mean >= 1, _ALWAYS, mean))
    odds = mean / (1 - mean)
    present = (rows > 0).astype(float)
    weight = (rows.sum(axis=1) / rows.sum())[:, None]
    # These are indexed [g, h]. Each matrix product is a sum over the strata that hold both groups.
    weighted_ratios = (weight * present * odds).T @ (present / odds)
    weight_with_both = (weight * present).T @ present
    mean_ratio = weighted_ratios + 1 - weight_with_both
    return float(np.abs(np.log2(mean_ratio)).max())


def _by_stratum_and_group(predicted: Floats, group: Ints, stratum: Ints, weights: Floats) -> tuple[Floats, Floats]:
    """Return the number of rows and the sum of their predictions, each indexed [stratum, group]."""
    group = np.unique(group, return_inverse=True)[1]
    stratum = np.unique(stratum, return_inverse=True)[1]
    strata, groups = int(stratum.max()) + 1, int(group.max()) + 1
    cell = stratum * groups + group
    rows = add_by(cell, weights, strata * groups)
    predicted_sum = add_by(cell, weights * predicted, strata * groups)
    return rows.reshape(strata, groups), predicted_sum.reshape(strata, groups)
