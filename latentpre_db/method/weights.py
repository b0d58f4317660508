"""Rows with weights or in clusters. A count table then has more codes for them."""

import numpy as np

from latentpre_db.counts.formulas import Derived, Floats, Ints, Take
from latentpre_db.counts.tables import VALUE_RANGE, Contingency, Counts, Moments, Totals, add_by

ROW_WEIGHT = Derived("row_weight")
"""A row's weight as a whole number. The largest is just under VALUE_RANGE."""

WEIGHT_CLASS = Derived("weight_class")
"""CLASSES_IN_A_LOG times the natural logarithm of ROW_WEIGHT, rounded. It is coarse enough to count by."""

CLUSTER = Derived("cluster")
"""A hash of a row's cluster, below VALUE_RANGE. 0 is for a row that stands alone."""

CLASSES_IN_A_LOG = 8
WEIGHT_CLASSES = int(CLASSES_IN_A_LOG * np.log(VALUE_RANGE)) + 2


def class_weights(counts: Totals) -> Floats:
    """Return the mean weight of each WEIGHT_CLASS, in units of all rows' mean."""
    (found,) = counts.sample.kept.cross_tables({}, {}, [[WEIGHT_CLASS]], ROW_WEIGHT)
    weights = np.exp(np.arange(WEIGHT_CLASSES) / CLASSES_IN_A_LOG)
    weights[found.table.codes[:, 0]] = found.sums[0] / found.table.n
    return np.asarray(weights * found.table.n.sum() / found.sums[0].sum())


def in_proportion(found: Moments) -> Contingency:
    """Return a table with as many rows in all, in proportion to the sums of ROW_WEIGHT if it has those."""
    if not found.sums:
        return found.table
    return Contingency(found.table.codes, found.sums[0] * found.table.n.sum() / found.sums[0].sum())


def weighed(counts: Counts) -> Counts:
    """Return counts in proportion to the rows' weights, if they have any. Only their shares then mean something."""
    if WEIGHT_CLASS not in counts.sizes:
        return counts
    return counts.times(Take(np.ceil(100 * class_weights(counts)).astype(np.int64), WEIGHT_CLASS))


def variance(influence: Floats, weight: Floats, squares: Floats, cluster: Ints | None) -> float:
    """Return the variance of the sum of weight * influence, over cells whose rows' squared weights add up to `squares`.

    Clusters are summed before they are squared (Liang and Zeger, 1986), and never count as surer than single rows.
    """
    of_each = squares * influence**2
    if cluster is None:
        return float(of_each.sum())
    number, alone = np.unique(cluster, return_inverse=True)[1], cluster == 0
    return float(max(of_each.sum(), of_each[alone].sum() + (add_by(number, weight * influence * ~alone) ** 2).sum()))
