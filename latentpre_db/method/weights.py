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
# In calibration_designs, this leaves a bias of about a quarter of a standard error.
_FOR_UNEVEN = 6
# Larger clusters, such as schools, lie across many strata.
_MOST_TOGETHER = 10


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


def unevenness(counts: Totals) -> float:
    """Return Kish's design effect of the weights. It is 1 without any."""
    if WEIGHT_CLASS not in counts.sizes:
        return 1.0
    classes = counts.sample.kept.table([WEIGHT_CLASS])
    return float(np.average(class_weights(counts)[classes.codes[:, 0]] ** 2, weights=classes.n))


def rows_as_one(counts: Totals) -> float:
    """Return how many rows a stratum needs in place of one, if they have weights.

    Weights act through a stratum's weighted means. A mean of two or three people hardly follows them.
    """
    together = 1.0
    if {WEIGHT_CLASS, CLUSTER} <= counts.sizes.keys():
        clusters = counts.sample.kept.table([CLUSTER])
        together = float(np.average(np.where(clusters.codes[:, 0], clusters.n, 1), weights=clusters.n))
    return max(1.0, _FOR_UNEVEN * (unevenness(counts) - 1) * min(together, _MOST_TOGETHER))


def variance(influence: Floats, weight: Floats, squares: Floats, cluster: Ints | None) -> float:
    """Return the variance of the sum of weight * influence, over cells whose rows' squared weights add up to `squares`.

    Clusters are summed before they are squared (Liang and Zeger, 1986), and never count as surer than single rows.
    """
    of_each = squares * influence**2
    if cluster is None:
        return float(of_each.sum())
    number, alone = np.unique(cluster, return_inverse=True)[1], cluster == 0
    return float(max(of_each.sum(), of_each[alone].sum() + (add_by(number, weight * influence * ~alone) ** 2).sum()))
