"""Tests and measures of dependence between the last two columns of a contingency table, given the others."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import Contingency, add_by


class Test(NamedTuple):
    statistic: float
    freedom: int

    @property
    def p_value(self) -> float | None:
        """None when no degree of freedom is left: the test then says nothing."""
        return float(chdtrc(self.freedom, self.statistic)) if self.freedom else None


def chi_square(table: Contingency) -> Test:
    """Pearson's test, without a continuity correction."""
    expected, freedom = _under_independence(table)
    # The empty cells add their expected counts, which is what this form of the sum accounts for.
    return Test(max(0.0, float((table.n**2 / expected).sum() - table.n.sum())), freedom)


def g_test(table: Contingency) -> Test:
    """The likelihood-ratio test."""
    expected, freedom = _under_independence(table)
    return Test(max(0.0, 2 * float((table.n * np.log(table.n / expected)).sum())), freedom)


def mutual_information(table: Contingency) -> float:
    """The conditional mutual information, in nats."""
    return g_test(table).statistic / (2 * float(table.n.sum()))


def normalised_mutual_information(table: Contingency) -> float:
    """The mutual information of two columns over the mean of their entropies."""
    mean_entropy = (_entropy(table, 0) + _entropy(table, 1)) / 2
    return mutual_information(table) / mean_entropy if mean_entropy > 1e-12 else 0.0


def share_explained(table: Contingency) -> float:
    """The share of the second column's entropy that the first removes, less what chance alone would remove."""
    test, entropy = g_test(table), _entropy(table, 1)
    return max(0.0, test.statistic - test.freedom) / (2 * float(table.n.sum()) * entropy) if entropy > 1e-12 else 0.0


def _entropy(table: Contingency, column: int) -> float:
    shares = add_by(table.codes[:, column], table.n) / table.n.sum()
    return -float(xlogy(shares, shares).sum())


def _under_independence(table: Contingency) -> tuple[Floats, int]:
    """Return each cell's expected count, and the degrees of freedom over the rows and columns each stratum has."""
    given = table.codes[:, :-2]
    stratum = np.concatenate([[0], np.cumsum((given[1:] != given[:-1]).any(axis=1))])
    row_totals, rows = _margin(stratum, table.codes[:, -2], table.n)
    column_totals, columns = _margin(stratum, table.codes[:, -1], table.n)
    return row_totals * column_totals / add_by(stratum, table.n)[stratum], int(((rows - 1) * (columns - 1)).sum())


def _margin(stratum: Ints, column: Ints, n: Floats) -> tuple[Floats, Ints]:
    """Return each cell's total over its stratum and level, and the number of levels in each stratum."""
    size = int(column.max()) + 1
    keys = stratum * size + column
    if int(stratum[-1]) * size > 8 * len(keys):
        occupied, keys = np.unique(keys, return_inverse=True)
        totals = add_by(keys, n)
    else:
        totals = add_by(keys, n)
        occupied = np.flatnonzero(totals)
    return totals[keys], np.bincount(occupied // size)
