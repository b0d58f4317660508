"""AUC, and each row's part in its error (DeLong, DeLong and Clarke-Pearson, 1988)."""

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import add_by


def auc_of(rank: Ints, hit: np.ndarray, weight: Floats) -> tuple[float, Floats]:
    """Return the chance that a hit ranks above a miss, with ties as half, and the influence of a unit of each weight.

    The variance is the sum over rows of (weight * influence) squared.
    """
    hits, misses = (add_by(rank, weight * side) for side in (hit, ~hit))
    above_misses = (np.cumsum(misses) - misses / 2) / misses.sum()
    below_hits = 1 - (np.cumsum(hits) - hits / 2) / hits.sum()
    auc = min(float(hits @ above_misses / hits.sum()), 1.0)
    return auc, np.where(hit, (above_misses[rank] - auc) / hits.sum(), (below_hits[rank] - auc) / misses.sum())
