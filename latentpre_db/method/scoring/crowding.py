"""Bins into which a small group is crowded, as when it lies far out in a column's tail.

Bins are cut at the quantiles of all rows, so such a group's rows are unlike the others in their bin. The column's
effect within the bin would then be taken for the group's: a bias could pass, or a repair could put one in.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from latentpre_db.counts.formulas import Floats, Formula, Ints, Name, Take, total
from latentpre_db.counts.tables import Contingency, Sample, add_by, position_among

# A group may have this many times a bin's usual share in it. hidden_values.py looks for the error that this leaves.
_CROWDED = 2
# A larger group does much to set the quantiles itself.
_SMALL = 1 / 4
_ROWS_IN_A_PIECE = 10
_GROUP_WEIGHT = 2**30


@dataclass(frozen=True)
class Crowding:
    """How to cut a column further: into so many pieces of equal weight."""

    weight: Formula
    """It is 0 except for the most crowded group of each crowded bin, whose rows count by their share of that group."""
    pieces: int


def find_crowding(sample: Sample, sensitive: Sequence[str], column: Name, usual_bins: int) -> Crowding | None:
    """Return how to spread the groups over bins as all rows are spread. The column's last code is for NULL."""
    names: list[Name] = [*sensitive, column]
    table, size = sample.kept.table(names), sample.kept.sizes[column]
    code, of_all_rows = table.codes[:, -1], sample.estimated.table([column])
    usual = np.maximum(add_by(of_all_rows.codes[:, 0], of_all_rows.n, size) / sample.estimated.rows, 1 / usual_bins)
    worst, pieces, weights = np.zeros(size), np.zeros(size), np.zeros(len(code))
    for group, rows in _groupings(table):
        in_bin = add_by(group * size + code, table.n, len(rows) * size).reshape(-1, size)
        shares = in_bin / rows[:, None]
        clear = in_bin - 2 * np.sqrt(in_bin) > _CROWDED * usual * rows[:, None]
        crowded = shares * (clear & (in_bin >= 2 * _ROWS_IN_A_PIECE) & (rows < _SMALL * rows.sum())[:, None])
        for at in np.flatnonzero((crowded.max(axis=0) > worst)[:-1]):
            own, here = crowded[:, at].argmax(), code == at
            worst[at] = shares[own, at]
            pieces[at] = min(worst[at] * usual_bins, in_bin[own, at] / _ROWS_IN_A_PIECE)
            weights[here] = (group[here] == own) * _GROUP_WEIGHT / rows[own]
    if not (chosen := weights > 0).any():
        return None
    position = position_among(sample.kept, names, table.codes[chosen])
    whole = np.ceil(np.append(0, weights[chosen])).astype(np.int64)
    return Crowding(Take(whole, total([position], 1)), ceil(pieces.sum()))


def _groupings(table: Contingency) -> Iterator[tuple[Ints, Floats]]:
    """Yield each combination's group and each group's rows: by each sensitive column, and by all together."""
    sensitive = table.codes[:, :-1]
    for codes in [*sensitive.T[:, :, None], sensitive]:
        group = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
        yield group, add_by(group, table.n)
