"""A model's gaps as the fit sees them: how far each group's predicted hits are from those of its bands."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, vstack

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import add_by

_FEW_ROWS = 20
_NOISE_KEPT = 0.5
_DOUBT = 1.3
_NEGLIGIBLE_LOG_ODDS = 0.01


class Gaps:
    """A linear map from each combination's chance to the gap of each cell, in standard errors of the cell's labels.

    Each array of codes cuts the combinations into cells. In `alone`, each cell's gap has a limit of its own. In
    `together`, the cells of one array share a limit, on the length of their vector of gaps. `squares` is the sum
    of the squared weights of each combination's sampled rows, which is `n` unless those differ.
    """

    def __init__(
        self, alone: Sequence[Ints], together: Sequence[Ints], band: Ints, n: Floats, hits: Floats, squares: Floats
    ) -> None:
        self._squares = squares
        cuts = [_members(codes) for codes in (*alone, *together)]
        self._cells, self._bands, self._n = csr_array(vstack(cuts)), _members(band), n
        self._by_cell, self._by_band = self._cells.T, self._bands.T
        self._band_rows = self._bands @ n
        # Indexed [cell, band]: the share of the band's rows that are in the cell.
        self._shares = (self._cells.multiply(n) @ self._by_band).toarray() / self._band_rows
        rate = self._band_means(hits / n)
        self._variance = self._cells @ (n * rate * (1 - rate))
        # The second factor keeps the fit from chasing a small cell's noise.
        self._scale = 1 / np.sqrt(self._variance + 1e-9) * self._variance / (self._variance + _FEW_ROWS)
        own = sum(cut.shape[0] for cut in cuts[: len(alone)])
        shared = [np.full(cut.shape[0], own + number) for number, cut in enumerate(cuts[len(alone) :])]
        self.limit_of = np.concatenate([np.arange(own), *shared])
        """Numbers the limit that holds for each cell."""

    def of(self, chance: Floats) -> Floats:
        hits = self._n * chance
        return np.asarray(self._scale * (self._cells @ hits - self._shares @ (self._bands @ hits)))

    def back(self, gaps: Floats) -> Floats:
        """Multiply by the map's transpose."""
        scaled = self._scale * gaps
        return np.asarray(self._n * (self._by_cell @ scaled - self._by_band @ (self._shares.T @ scaled)))

    def lengths(self, gaps: Floats) -> Floats:
        """Return the length of the gaps under each limit."""
        return np.sqrt(add_by(self.limit_of, gaps**2))

    def limits(self, chance: Floats, strength: float) -> Floats:
        """Return what may stay of these chances' gaps. Closing noise, or a gap too small to matter, only costs."""
        spread = self._cells @ (self._squares * (chance - self._band_means(chance)) ** 2)
        gap, noise = self.lengths(self.of(chance)), self.lengths(self._scale * np.sqrt(spread))
        # A gap up to `chance_alone` stays whole. The further it is beyond that, the less stays, as for James and Stein.
        chance_alone = noise * (1 + _DOUBT / np.sqrt(np.bincount(self.limit_of)))
        doubtful = chance_alone * np.minimum(1, chance_alone / (gap + 1e-12)) ** 2
        negligible = self.lengths(self._scale * _NEGLIGIBLE_LOG_ODDS * self._variance)
        return np.asarray(np.max([(1 - strength) * gap, doubtful, _NOISE_KEPT * noise, negligible], axis=0))

    def _band_means(self, values: Floats) -> Floats:
        return np.asarray(self._by_band @ (self._bands @ (self._n * values) / self._band_rows))


def _members(codes: Ints) -> csr_array:
    """Return a matrix, indexed [code that occurs, combination], with a 1 where the combination has the code."""
    dense = np.unique(codes, return_inverse=True)[1]
    return csr_array((np.ones(len(dense)), (dense, np.arange(len(dense)))))
