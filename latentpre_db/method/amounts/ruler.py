"""The scale on which an amount is repaired: points that are evenly spaced in the amount, or in its logarithm.

A row is at its nearest point, and a repair moves it to another. So the output stays within the source's range, and a
model remembers points, and nobody's amount.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from latentpre_db.counts.formulas import Bucket, Derived, Floats, Formula, Ints
from latentpre_db.counts.tables import add_by
from latentpre_db.method.audit.gaps.values import Values
from latentpre_db.method.scoring.builder import SCALE
from latentpre_db.method.scoring.least_squares import SPREAD

PLACE = Derived("place")
"""The number of a row's nearest point."""

_POINTS = 4096
# Each end is the mean of so many of the outermost rows.
_AT_AN_END = 5
_COMMON, _HEAP = 0.01, 0.05


@dataclass(frozen=True)
class Ruler:
    points: Floats
    places: Ints
    """Those of the sample's combinations."""
    n: Floats
    step: int
    """A place's length in the whole numbers of a score."""

    @classmethod
    def of(cls, values: Values) -> "Ruler":
        amounts, n = values.amounts, values.rows.n
        order, sampled = np.argsort(amounts), np.rint((values.rows.by_class / values.rows.each).sum(axis=0))
        low, high = (
            float(np.repeat(amounts[end], sampled[end].clip(1, _AT_AN_END).astype(int))[:_AT_AN_END].mean())
            for end in (order[:_AT_AN_END], order[::-1][:_AT_AN_END])
        )
        knee = knee_of(amounts[order], n[order])
        first, last = np.arcsinh(np.array([low, high]) / knee)
        points = knee * np.sinh(np.linspace(first, last, _POINTS))
        points[[0, -1]] = low, high
        places = np.searchsorted(edges_of(points), amounts, side="right")
        spread = np.sqrt(np.cov(places, aweights=n, ddof=0))
        return cls(points, places, n, max(1, round(SPREAD * SCALE / max(float(spread), 1.0))))

    @property
    def values(self) -> Floats:
        """The sample's places as a regression takes them."""
        return self.places * self.step / SCALE

    @property
    def common_ends(self) -> Floats:
        """The share of the rows at each end, or 0 unless many are there, as at a bonus of 0 or at a cap."""
        shares = add_by(self.places, self.n, _POINTS)[[0, -1]] / self.n.sum()
        return np.asarray(shares * (shares > _COMMON))

    @property
    def heaped(self) -> bool:
        """Whether many rows have one amount, such as 40 hours."""
        return bool(self.common_ends.any() or add_by(self.places, self.n).max() > _HEAP * self.n.sum())

    def place_of(self, score: Formula, scores: Ints) -> Formula:
        """Return the point for a score that the sample has these values of. A common end keeps its share of rows."""
        bounds = np.arange(1, _POINTS) * self.step - self.step // 2
        lowest, highest = self.common_ends
        first, last = np.quantile(scores, [lowest, 1 - highest], weights=self.n, method="inverted_cdf")
        if highest:
            bounds = np.append(np.minimum(bounds[:-1], last + 1), last + 1)
        if lowest:
            bounds = np.append(first + 1, np.maximum(bounds[1:], first + 1))
        return Bucket(score, bounds.astype(np.int64))


def edges_of(points: Floats) -> Floats:
    return (points[1:] + points[:-1]) / 2


def knee_of(ascending: Floats, n: Floats) -> float:
    """Return the k for which arcsinh(amount / k) is nearest to normal. It is straight below k, a logarithm above."""
    normal, sizes = ndtri((np.cumsum(n) - n / 2) / n.sum()), np.abs(ascending[ascending != 0])

    def likeness(knee: float) -> float:
        products = np.cov(np.arcsinh(ascending / knee), normal, aweights=n)
        return float(products[0, 1] / np.sqrt(products[0, 0]))

    # A plain logarithm would set an amount of 0, or of the other sign, far apart from all the rest.
    apart = min(n[ascending <= 0].sum(), n[ascending >= 0].sum()) > _COMMON * n.sum()
    return float(
        max([np.median(sizes) / 2 if apart else np.quantile(sizes, _COMMON) / 10, sizes.max() * 100], key=likeness)
    )
