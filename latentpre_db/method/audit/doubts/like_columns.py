"""Find the binned columns that rise together so closely that their bins show little of the difference between them."""

from collections.abc import Mapping

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints, Name
from latentpre_db.counts.tables import Counts, add_by

_CLOSE = 0.9
_COMBINATIONS = 5000


def like_pairs(counts: Counts, bins: Mapping[Name, int]) -> list[tuple[int, int]]:
    """Return the positions in `bins` of each such pair. A code from `bins[name]` on is NULL.

    The closest come first. But a pair waits if earlier ones link its columns already, so that a few near-copies of one
    column do not crowd out the rest.
    """
    if len(bins) < 2:
        return []
    table = counts.thinned(list(bins), _COMBINATIONS)
    known = [_ordinary(codes, table.n, size) for codes, size in zip(table.codes.T, bins.values(), strict=True)]
    correlation = _correlations(table.codes, np.column_stack(known).astype(float), table.n)
    close = [(int(first), int(second)) for first, second in np.argwhere(np.triu(correlation >= _CLOSE, 1))]
    cluster, linking, others = np.arange(len(bins)), list[tuple[int, int]](), list[tuple[int, int]]()
    for first, second in sorted(close, key=lambda pair: -correlation[pair]):
        (others if cluster[first] == cluster[second] else linking).append((first, second))
        cluster[cluster == cluster[second]] = cluster[first]
    return linking + others


def _ordinary(codes: Ints, n: Floats, bins: int) -> np.ndarray:
    """Leave out NULL, and the bins that a placeholder such as 9999-12-31 may fill: the outer two, and large ones."""
    rows = add_by(codes, n, bins + 1)
    return np.asarray((codes > 0) & (codes < bins - 1) & (rows[codes] <= 2 * np.median(rows[:bins])))


def _correlations(codes: Ints, known: Floats, n: Floats) -> Floats:
    """Bins hold about as many rows each, so the correlation of their numbers is about Spearman's."""

    def over_both(first: Floats, second: Floats) -> Floats:
        """Add up a product for each pair, over the rows in which both are known."""
        return np.asarray((n[:, None] * first).T @ second)

    place = codes * known
    rows, sums = np.maximum(over_both(known, known), 1), over_both(place, known)
    spread = over_both(place**2, known) - sums**2 / rows
    return np.asarray((over_both(place, place) - sums * sums.T / rows) / np.sqrt(np.maximum(spread * spread.T, 1)))
