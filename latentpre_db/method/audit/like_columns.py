"""Find the binned columns that rise together so closely that their bins show little of the difference between them."""

from collections.abc import Mapping

import numpy as np

from latentpre_db.counts.formulas import Floats, Name
from latentpre_db.counts.tables import Counts

_CLOSE = 0.9
_COMBINATIONS = 5000


def like_pairs(counts: Counts, bins: Mapping[Name, int]) -> list[tuple[int, int]]:
    """Return the positions in `bins` of each such pair, the closest first. A code from `bins[name]` on is NULL.

    Bins hold about as many rows each, so the correlation of their numbers is about Spearman's.
    """
    if len(bins) < 2:
        return []
    table = counts.thinned(list(bins), _COMBINATIONS)
    known = (table.codes < np.array(list(bins.values()))).astype(float)
    place = table.codes * known

    def over_both(first: Floats, second: Floats) -> Floats:
        """Add up a product for each pair, over the rows that have both values."""
        return np.asarray((table.n[:, None] * first).T @ second)

    rows, sums = np.maximum(over_both(known, known), 1), over_both(place, known)
    spread = over_both(place**2, known) - sums**2 / rows
    correlation = (over_both(place, place) - sums * sums.T / rows) / np.sqrt(np.maximum(spread * spread.T, 1))
    first, second = np.nonzero(np.triu(correlation >= _CLOSE, 1))
    return [(int(first[at]), int(second[at])) for at in np.argsort(-correlation[first, second], kind="stable")]
