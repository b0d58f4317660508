"""A model's gaps as the search for the target sees them: one linear map, and what may stay of each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import add_by
from latentpre_db.method.comparison.comparison import Comparison, Contrast

_FEW_ROWS = 20
_NOISE_KEPT = 0.5
_DOUBT = 1.3


class Cut(NamedTuple):
    """A contrast, divided into cells by a code of each combination. They share a limit, on the length of their gaps."""

    contrast: Contrast
    codes: Ints
    negligible: float
    """A gap of so much in log-odds is left."""


class Gaps:
    """Maps each combination's chance to the gap of each cell, in standard errors of the cell's labels."""

    def __init__(self, comparison: Comparison, cuts: Sequence[Cut], hits: Floats) -> None:
        self._n, self._squares, self._band = comparison.n, comparison.squares, comparison.band
        self._band_rows = add_by(self._band, self._n) + 1e-9
        parts = [csr_array((0, len(hits)))] + [_residuals(cut.contrast, cut.codes) for cut in cuts]
        self._cells = csr_array(vstack(parts))
        self._by_cell = self._cells.T
        self.limit_of = np.repeat(np.arange(len(cuts)), [part.shape[0] for part in parts[1:]])
        """Numbers the limit that holds for each cell."""
        self._negligible = np.array([cut.negligible for cut in cuts])
        rate = self._band_means(hits / self._n)
        variance = self._cells.power(2) @ (self._n * rate * (1 - rate))
        # The second factor keeps the fit from chasing a small cell's noise.
        self._scale = np.sqrt(variance) / (variance + _FEW_ROWS)
        self.of_log_odds = np.asarray(self._scale * variance)
        """About the gap of each cell if the group's log-odds were higher by 1."""

    def of(self, chance: Floats) -> Floats:
        return np.asarray(self._scale * (self._cells @ (self._n * (chance - self._band_means(chance)))))

    def back(self, gaps: Floats) -> Floats:
        """Multiply by the map's transpose."""
        by_row = self._by_cell @ (self._scale * gaps)
        return np.asarray(self._n * (by_row - self._band_means(by_row)))

    def lengths(self, gaps: Floats) -> Floats:
        """Return the length of the gaps under each limit."""
        return np.sqrt(add_by(self.limit_of, gaps**2))

    def limits(self, chance: Floats, strength: float) -> Floats:
        """Return what may stay of these chances' gaps. Closing noise, or a gap too small to matter, only costs."""
        spread = self._cells.power(2) @ (self._squares * (chance - self._band_means(chance)) ** 2)
        gap, noise = self.lengths(self.of(chance)), self.lengths(self._scale * np.sqrt(spread))
        # A gap up to `chance_alone` stays whole. The further it is beyond that, the less stays, as for James and Stein.
        chance_alone = noise * (1 + _DOUBT / np.sqrt(np.bincount(self.limit_of)))
        doubtful = chance_alone * np.minimum(1, chance_alone / (gap + 1e-12)) ** 2
        negligible = self._negligible * self.lengths(self.of_log_odds)
        return np.asarray(np.max([(1 - strength) * gap, doubtful, _NOISE_KEPT * noise, negligible], axis=0))

    def _band_means(self, values: Floats) -> Floats:
        return np.asarray((add_by(self._band, self._n * values) / self._band_rows).take(self._band))


def _residuals(contrast: Contrast, codes: Ints) -> csr_array:
    """Return the contrast's residuals, indexed [code that occurs, combination]. Most of a small group's are 0."""
    cell, kept = np.unique(codes[contrast.chosen], return_inverse=True)[1], np.abs(contrast.residual) > 1e-6
    places = cell[kept], contrast.chosen[kept]
    return csr_array((contrast.residual[kept], places), shape=(cell.max() + 1, len(codes)))
