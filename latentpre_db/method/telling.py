"""How much one column tells about another, fairly measured however few rows each of its values has."""

import numpy as np
from scipy.special import bdtr, entr, xlogy

from latentpre_db.counts.tables import Contingency, add_by
from latentpre_db.method.independence import g_test

# From so many rows on, chance adds to a level's G about what the chi-square distribution says.
_MANY_ROWS = 50


def share_told(table: Contingency) -> float:
    """Return the share of the second column's entropy that the first removes, beyond chance (Vinh and others, 2010)."""
    rows, shares = (part[part > 0] for part in (add_by(codes, table.n) for codes in table.codes.T))
    shares /= rows.sum()
    chance = float((rows >= _MANY_ROWS).sum() * (len(shares) - 1))
    for size, levels in zip(*np.unique(rows[rows < _MANY_ROWS].astype(int), return_counts=True), strict=True):
        hits = np.arange(size + 1)[:, None]
        likelihood = np.diff(bdtr(hits, size, shares), axis=0, prepend=0)
        chance += 2 * levels * (likelihood * xlogy(hits, hits / (size * shares))).sum()
    whole = 2 * rows.sum() * entr(shares).sum()
    return float(max(0, g_test(table).statistic - chance) / (whole - chance)) if whole > chance + 1e-6 else 0.0
