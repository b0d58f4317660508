"""Whether a column's values are codes: each has an effect of its own, which its neighbours do not share."""

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import Contingency, add_by

# In standard errors. A smooth number was then taken for a code in under 1% of made-up tables.
_CLEAR = 3.0
# Neighbours differ by this share of what any two values do. It is 1 for shuffled codes, and near 0 along a curve.
_ROUGH = 0.3
# A value that settles this share of a group's variance names one person, as an income on a customer's rows does.
_ONE_PERSON = 0.97
# Values with many more rows than this count alike, so that a few round figures do not decide for the rest.
_WELL_KNOWN = 20


def are_codes(table: Contingency) -> bool:
    """Judge a table of each value's place in the column's order, by the label and the sensitive columns.

    Levels tell nothing of values that stand once, so most rows must have one that repeats.
    """
    place, *others = table.codes.T
    rows = add_by(place, table.n)
    if rows[rows > 1].sum() < rows.sum() / 2:
        return False
    of_label, *of_groups = (_roughness(rows, add_by(place, table.n * _in_the_largest(c, table.n))) for c in others)
    return max(of_groups, default=0) < _ONE_PERSON and max([of_label, *of_groups]) > 0


def _in_the_largest(codes: Ints, n: Floats) -> np.ndarray:
    return np.asarray(codes == add_by(codes, n).argmax())


def _roughness(rows: Floats, hits: Floats) -> float:
    """Return the share of the variance that lies between neighbouring values, or 0 if a curve or chance explains it.

    The mean squared difference of neighbours' true rates is compared with that of any two (von Neumann's ratio).
    """
    rows, hits = rows[rows > 1], hits[rows > 1]
    if len(rows) < 2:
        return 0.0
    # The second is the square of the true rate, without the bias that chance adds.
    rate, square = hits / rows, hits * (hits - 1) / (rows * (rows - 1))
    evidence = 1 / (1 / (rows[1:] - 1) + 1 / (rows[:-1] - 1))
    weights = evidence / (evidence + _WELL_KNOWN)
    weights /= weights.sum()
    mean, mean_square = (weights @ (part[1:] + part[:-1]) / 2 for part in (rate, square))
    neighbours = weights @ (square[1:] + square[:-1] - 2 * rate[1:] * rate[:-1])
    any_two, variance = 2 * (mean_square - mean**2), mean * (1 - mean)
    error = variance * np.sqrt(3 * ((weights / evidence) ** 2).sum())
    return float(neighbours / (2 * variance)) if neighbours > max(_CLEAR * error, _ROUGH * any_two) else 0.0
