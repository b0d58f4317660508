"""Whether a column's values are codes: each has an effect of its own, which its neighbours do not share."""

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import Contingency, add_by

# In standard errors. A smooth number was then taken for a code in under 1% of made-up tables.
_CLEAR = 4.0
# The share of the values' effects that their neighbours do not have. It is 1 for shuffled codes, and 0 along a curve.
# Occupation codes, whose order means something, have 0.3 to 0.4. Ages, hours and incomes have under 0.15.
_ROUGH = 0.2
# On each side. More would measure a curve's own bends, and fewer would add their noise.
_NEIGHBOURS = 4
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
    label, *groups = (_in_the_largest(codes, table.n) for codes in others)
    # Where the same codes move the label and the group, their sum or their difference shows it sooner than either.
    both = [label + sign * group for group in groups for sign in (1, -1)]
    own, between = np.array([_variances(place, table.n, values) for values in [label, *groups, *both]]).T
    # The label's curve is what levels would lose, so any roughness has to matter beside that too.
    rough = own > _ROUGH * np.maximum(between, max(between[0], 0))
    return bool(rough.any() and (own[1 : 1 + len(groups)] < _ONE_PERSON).all())


def _in_the_largest(codes: Ints, n: Floats) -> Floats:
    """Return whether each has the most common code, in standard deviations."""
    inside = codes == add_by(codes, n).argmax()
    share = np.average(inside, weights=n)
    return np.asarray((inside - share) / np.sqrt(share * (1 - share) + 1e-12))


def _variances(place: Ints, n: Floats, values: Floats) -> tuple[float, float]:
    """Return two shares of the variance: what places have to themselves, or 0 if unclear, and all between places.

    The first is the mean of (a - left) (b - right), for two rows a and b of one place and the means of its neighbours
    on either side. The four have no noise in common, so it is 0 along a flat line, and below 0 along a slope.
    """
    rows, sums, squares = (add_by(place, n * values**power) for power in range(3))
    rows, sums, squares = (part[rows > 1] for part in (rows, sums, squares))
    if len(rows) <= 4 * _NEIGHBOURS:
        return 0, 0
    pairs, mean = rows * (rows - 1) / 2, sums / rows
    product, inner = (sums**2 - squares) / (2 * pairs), slice(_NEIGHBOURS, -_NEIGHBOURS)
    left, right = _beside(mean)
    # As a multiple of the squared variance: that of the product, and about that of the terms with the neighbours.
    noise = 1 / pairs[inner] + 1.5 / _NEIGHBOURS * np.add(*_beside(1 / rows)) / rows[inner]
    weights = 1 / (noise + 1 / _WELL_KNOWN**2)
    weights /= weights.sum()
    level = weights @ mean[inner]
    own = weights @ (product[inner] - mean[inner] * (left + right) + left * right)
    between, variance = (weights @ part[inner] - level**2 for part in (product, squares / rows))
    if variance < 1e-9:
        return 0, 0
    return float(own / variance * (own > _CLEAR * variance * np.sqrt(weights**2 @ noise))), float(between / variance)


def _beside(values: Floats) -> tuple[Floats, Floats]:
    """Return the mean of the neighbours on the left, and on the right, of each value that has both."""
    means = np.convolve(values, np.full(_NEIGHBOURS, 1 / _NEIGHBOURS), "valid")
    return means[: -_NEIGHBOURS - 1], means[_NEIGHBOURS + 1 :]
