"""Rows with weights. A count table then has two more codes: one fine enough to add up, and one to sample by."""

import numpy as np

from latentpre_db.counts.formulas import Derived, Floats, Ints
from latentpre_db.counts.tables import VALUE_RANGE

ROW_WEIGHT = Derived("row_weight")
"""A row's weight as a whole number. The largest is just under VALUE_RANGE."""

WEIGHT_CLASS = Derived("weight_class")
"""CLASSES_IN_A_LOG times the natural logarithm of ROW_WEIGHT, rounded."""

CLASSES_IN_A_LOG = 8
WEIGHT_CLASSES = int(CLASSES_IN_A_LOG * np.log(VALUE_RANGE)) + 2


def resampled(n: Floats, weight_class: Ints) -> Floats:
    """Return about as many rows in all, in proportion to their weights, and rounded up or down at random."""
    weights = np.exp(weight_class / CLASSES_IN_A_LOG)
    wanted = n * weights / np.average(weights, weights=n)
    return np.asarray(np.floor(wanted + np.random.default_rng(0).random(len(n))))
