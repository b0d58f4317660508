"""ROD, the ratio of observational discrimination, as the paper's authors compute it."""

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import add_by


def rod(predicted: Floats, group: Ints, stratum: Ints) -> float | None:
    """Return the largest |log2| over pairs of groups of their mean odds ratio, or None if no stratum has two groups.

    The mean is over the strata that hold at least two groups, weighted by their rows. A stratum that lacks either
    group of a pair counts as a ratio of 1.
    """
    group = np.unique(group, return_inverse=True)[1]
    stratum = np.unique(stratum, return_inverse=True)[1]
    shape = (int(stratum.max()) + 1, int(group.max()) + 1)
    cell = stratum * shape[1] + group
    rows, sums = (add_by(cell, v, shape[0] * shape[1]).reshape(shape) for v in (np.ones(len(cell)), predicted))
    mixed = (rows > 0).sum(axis=1) > 1
    if not mixed.any():
        return None
    rows, sums = rows[mixed], sums[mixed]
    mean = sums / np.maximum(rows, 1)
    mean = np.where(mean <= 0, 0.05, np.where(mean >= 1, 0.95, mean))
    present, odds = (rows > 0).astype(float), mean / (1 - mean)
    weight = (rows.sum(axis=1) / rows.sum())[:, None]
    ratios = (weight * present * odds).T @ (present / odds) + 1 - (weight * present).T @ present
    return float(np.abs(np.log2(ratios)).max())
