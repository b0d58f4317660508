"""A group's error rates, AUC and calibration, from rows that are counted by their truth and a thin slice of the score.

Each figure is a weighted mean, or as good as one, so its variance is the sum of (weight * influence) squared.
"""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import add_by
from latentpre_db.criteria import HANDFUL
from latentpre_db.method.auc import auc_of
from latentpre_db.method.audit.matching.odds_ratios import Z
from latentpre_db.method.weights import variance
from latentpre_db.truth import Band, Errors, Figure

_DRAWN_BANDS, _ALIKE_BANDS = 10, 50


@dataclass(frozen=True)
class Cells:
    """Rows with a truth. A cell's rows have the same sensitive values, truth, decision and slice."""

    hit: np.ndarray
    predicted: np.ndarray
    cluster: Ints
    """A hash, or 0 for rows that stand alone."""
    rank: Ints
    """The slice's, from the lowest scores up."""
    score: Floats
    """The rows' mean."""
    n: Floats
    weight: Floats
    squares: Floats
    """The sum of the rows' squared weights."""

    def among(self, chosen: np.ndarray) -> "Cells":
        parts = self.hit, self.predicted, self.cluster, self.rank, self.score, self.n, self.weight, self.squares
        return Cells(*(part[chosen] for part in parts))

    def variance(self, influence: Floats) -> float:
        return variance(influence, self.weight, self.squares, self.cluster)

    @cached_property
    def drawn_band(self) -> Ints:
        return self._bands(_DRAWN_BANDS)

    @cached_property
    def alike_band(self) -> Ints:
        return self._bands(_ALIKE_BANDS)

    def _bands(self, count: int) -> Ints:
        """Join the slices into so many bands of about as many rows, unless they are no more than that."""
        rank = np.unique(self.rank, return_inverse=True)[1]
        rows = add_by(rank, self.n)
        if len(rows) <= count:
            return rank
        return np.unique((np.cumsum(rows) - rows / 2) * count // rows.sum(), return_inverse=True)[1][rank]


def errors_of(cells: Cells, member: np.ndarray, *, chances: bool) -> Errors:
    """Return the figures of the group that has the cells in the mask `member`."""
    own, band = cells.among(member), cells.drawn_band[member]
    if own.n.sum() < HANDFUL:
        return Errors(int(own.n.sum()))
    hits, misses = own.among(own.hit), own.among(~own.hit)
    bands = []
    for part in (own.among(band == number) for number in np.unique(band)):
        if rate := _rate(part, part.hit):
            bands.append(Band(int(part.n.sum()), _mean(part, part.score), rate.value, rate.low, rate.high))
    return Errors(
        rows=int(own.n.sum()),
        truth_rate=_rate(own, own.hit),
        false_positive_rate=_rate(misses, misses.predicted),
        false_negative_rate=_rate(hits, ~hits.predicted),
        auc=auc(own),
        calibration=_against_chances(own) if chances else _against_all_rows(cells, member),
        bands=tuple(bands),
    )


def auc(cells: Cells) -> Figure | None:
    sides = cells.among(cells.hit), cells.among(~cells.hit)
    if min(side.n.sum() for side in sides) < HANDFUL:
        return None
    value, influence = auc_of(cells.rank, cells.hit, cells.weight)
    return _wilson(value, cells.variance(influence), min(map(_worth, sides)))


def _rate(cells: Cells, marked: np.ndarray) -> Figure | None:
    if cells.n.sum() < HANDFUL:
        return None
    rate = _mean(cells, marked)
    return _wilson(rate, cells.variance((marked - rate) / cells.weight.sum()), _worth(cells))


def _wilson(share: float, seen: float, rows: float) -> Figure:
    """Return Wilson's interval for as many plain rows as give the variance `seen` or, if it is 0, for `rows`."""
    if seen and (spread := share * (1 - share)):
        rows = spread / seen
    shrink = Z**2 / rows
    middle, margin = share + shrink / 2, sqrt(shrink * share * (1 - share) + shrink**2 / 4)
    return Figure(share, max((middle - margin) / (1 + shrink), 0.0), min((middle + margin) / (1 + shrink), 1.0))


def _against_chances(own: Cells) -> Figure:
    """Return the mean chance less the real rate."""
    excess = _mean(own, own.score - own.hit)
    return _difference(own, excess, own.variance(own.score - own.hit - excess))


def _against_all_rows(cells: Cells, member: np.ndarray) -> Figure:
    """Return the rate of all rows with like scores, less the group's own. It serves for scores that are no chances."""
    band, own = cells.alike_band, cells.among(member)
    rate, share = ((add_by(band, cells.weight * x) / add_by(band, cells.weight))[band] for x in (cells.hit, member))
    excess = _mean(own, rate[member] - own.hit)
    influence = (member - share) * (rate - cells.hit) - member * excess
    return _difference(own, excess, cells.variance(influence))


def _difference(own: Cells, value: float, squares: float) -> Figure:
    """One more error of each sign is allowed for, or a group that happens to have none would seem certain."""
    margin = Z * sqrt(squares / own.weight.sum() ** 2 + 2 / _worth(own) ** 2)
    return Figure(value, value - margin, value + margin)


def _mean(cells: Cells, values: np.ndarray) -> float:
    return float(np.average(values, weights=cells.weight))


def _worth(cells: Cells) -> float:
    """Return how many rows without weights are as sure of a mean."""
    return float(cells.weight.sum() ** 2 / cells.squares.sum())
