"""The matrix with a row for each combination and a 1 at each of its codes. A regression spends its time here."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from latentpre_db.counts.formulas import Floats, Ints

_ROWS_IN_A_CELL = 32
_MOST_TRIED = 2**18


class Indicators:
    """Columns that have few cells between them are read as one, so a product touches each row fewer times."""

    def __init__(self, columns: Sequence[Ints], sizes: Sequence[int]) -> None:
        starts, most = np.cumsum([0, *sizes]), len(columns[0]) // _ROWS_IN_A_CELL
        # Each bundle is each row's cell, and each cell's codes, indexed [cell, column].
        bundles: list[tuple[Ints, Ints]] = []
        for position in np.argsort(sizes, kind="stable"):
            codes, size, start = columns[position], sizes[position], starts[position]
            for at, (cell, members) in enumerate(bundles[-2:], max(0, len(bundles) - 2)):
                if len(members) * size <= _MOST_TRIED:
                    joined = cell * np.int64(size) + codes
                    occurs = np.bincount(joined) > 0
                    if occurs.sum() <= most:
                        old, new = np.divmod(np.flatnonzero(occurs), size)
                        bundles[at] = (np.cumsum(occurs) - 1)[joined], np.column_stack([members[old], start + new])
                        break
            else:
                bundles.append((codes, start + np.arange(size)[:, None]))
        firsts = np.cumsum([0, *(len(members) for _, members in bundles)])
        self._cells = _ones(
            [np.column_stack([cell + first for (cell, _), first in zip(bundles, firsts, strict=False)])], firsts[-1]
        )
        self._codes = _ones([members for _, members in bundles], starts[-1])
        # On a small table, making these anew would cost more than using them.
        self._by_cell, self._by_code = self._cells.T, self._codes.T

    def look_up(self, by_code: Floats) -> Floats:
        """Return, for each row, the sum of its codes' values."""
        return np.asarray(self._cells @ (self._codes @ by_code))

    def add_up(self, by_row: Floats) -> Floats:
        """Return, for each code, the sum of its rows' values."""
        return np.asarray(self._by_code @ (self._by_cell @ by_row))


def _ones(blocks: Sequence[Ints], width: int) -> csr_array:
    """Return the matrix whose rows have a 1 at the places that the blocks' rows list."""
    places = np.concatenate([block.ravel() for block in blocks], dtype=np.int32)
    lengths = np.repeat([block.shape[1] for block in blocks], [len(block) for block in blocks])
    pointers = np.concatenate([[0], np.cumsum(lengths)], dtype=np.int32)
    return csr_array((np.ones(len(places)), places, pointers), shape=(len(lengths), width))
