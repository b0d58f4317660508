"""Tests and measures of dependence between the last two columns of a contingency table, given the others."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import chdtrc, xlogy

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import Contingency, add_by

LARGE_LEVELS = 50
"""A level beyond the largest so many has at most a fiftieth of the rows, so its sum hardly depends on the others'."""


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


def pooled_test(table: Contingency) -> Test:
    """The test of general association (Landis, Heyman and Koch, 1978), for each class of the last column in turn.

    It adds up the strata before it squares, so it keeps its power however sparse they are. The clearest class counts.
    """
    given, n = table.codes[:, :-2], table.n
    stratum = np.concatenate([[0], np.cumsum((given[1:] != given[:-1]).any(axis=1))])
    level = np.argsort(np.argsort(-add_by(table.codes[:, -2], n), kind="stable"), kind="stable")[table.codes[:, -2]]
    totals, tests = add_by(stratum, n), []
    for outcome in np.unique(table.codes[:, -1]):
        hits = n * (table.codes[:, -1] == outcome)
        rate = add_by(stratum, hits) / totals
        excess = add_by(level, hits - n * rate[stratum])
        spread = rate * (1 - rate) * totals / np.maximum(totals - 1, 1)
        shared = csr_array((n * np.sqrt(spread / totals)[stratum], (stratum, level)))
        own, large = add_by(level, n * spread[stratum]), slice(LARGE_LEVELS)
        covariance = np.diag(own[large]) - csr_array(shared[:, large].T @ shared[:, large]).toarray()
        variances = own - shared.power(2).sum(axis=0)
        variances[large], directions = np.linalg.eigh(covariance)
        excess[large] = excess[large] @ directions
        # With less variance than this, a sum is far from normal.
        known = variances >= 1
        tests.append(Test(float((excess[known] ** 2 / variances[known]).sum()), int(known.sum())))
    return min(tests, key=lambda test: 1 if test.p_value is None else test.p_value)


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
