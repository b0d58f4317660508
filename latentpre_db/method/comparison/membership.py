"""A row's chance of being in a group and not in its reference, given its allowed values. Every comparison rests on it.

It is a logistic regression with a weight for each level of each column, and for each cell of a pair that tells the
group. So the two sides' levels are balanced however few rows each has. It sees no label, so it may fit its own rows
closely, and no repair changes it.
"""

from collections.abc import Sequence
from hashlib import sha256

import numpy as np

from latentpre_db import progress
from latentpre_db.counts.formulas import Floats, Formula, Ints, Take, total
from latentpre_db.counts.tables import add_by
from latentpre_db.method.scoring.builder import SCALE, whole
from latentpre_db.method.scoring.curves import Column
from latentpre_db.method.scoring.interactions import clear_excess
from latentpre_db.method.scoring.regression import Term
from latentpre_db.method.scoring.shares import segregating_pairs

# A number's bins are joined until the smaller side has so many rows for each bin of each column.
_ROWS_FOR_A_BIN = 5
# As many as a number's finer coding has.
_BINS_OF_A_LEAN = 40
_MOST_SWEEPS, _SETTLED = 12, 1e-4
_LONGEST_STEP = 2.0
# On codes of two to twenty rows, with weights or without, this leaves a bias of at most half a standard error.
_RIDGE = 0.2


def affordable_bins(smaller_side: float, columns: int) -> int:
    return max(2, int(smaller_side / (_ROWS_FOR_A_BIN * max(columns, 1))))


def backfitted(
    columns: Sequence[Ints], member: Floats, n: Floats, chance: Floats, ridge: float = 0
) -> tuple[Floats, list[Floats]]:
    """Improve on some chances by Newton's steps, a column at a time. Return them, and each level's log-odds."""
    odds, members = (chance + 1e-9) / (1 - chance + 1e-9), [add_by(codes, n * member) for codes in columns]
    effects = [np.zeros(len(wanted)) for wanted in members]
    for _ in range(_MOST_SWEEPS):
        progress.stop_if_abandoned()
        before = chance
        for codes, wanted, effect in zip(columns, members, effects, strict=True):
            fitted = n * chance
            slope = wanted - add_by(codes, fitted) - ridge * effect
            step = slope / (add_by(codes, fitted * (1 - chance)) + ridge + 1e-6)
            effect += (step := np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
            odds *= np.exp(step).take(codes)
            chance = odds / (1 + odds)
        if n @ (chance - before) ** 2 <= _SETTLED * (n @ (member - chance) ** 2):
            break
    return chance, effects


class GroupScores:
    """The log-odds as formulas, by which a server can count all rows. An output's are mostly those of its source."""

    def __init__(self) -> None:
        self._by_digest: dict[bytes, Formula] = {}

    def of(self, columns: Sequence[Column], n: Floats, member: Floats, as_one: float) -> Formula:
        """`as_one` is `rows_as_one`. Among rows with weights, narrow bins would single out heavy people."""
        fewer = float(min(n @ member, n @ (1 - member)))
        bins = affordable_bins(fewer / as_one, len(columns))
        levels = [_levels(column, n / as_one, member, bins) for column in columns]
        digest = sha256(repr([column.fine.index for column in columns]).encode())
        for values in (n, member, *levels, *(column.fine.codes for column in columns)):
            digest.update(values.tobytes())
        if (key := digest.digest()) not in self._by_digest:
            pairs = segregating_pairs([column.coarse for column in columns], member, n / as_one)
            terms, cells = [column.fine for column in columns], [np.arange(pair.size) for pair in pairs]
            self._by_digest[key] = _formula([*terms, *pairs], [*levels, *cells], n, member, fewer)
        return self._by_digest[key]


def _levels(column: Column, n: Floats, member: Floats, bins: int) -> Ints:
    """Return the level of each of a column's codes. A number gets more bins until they hide nothing of the group."""
    if column.lean is not None:
        return _joined(column.fine, np.argsort(column.lean, kind="stable"), n, min(bins, _BINS_OF_A_LEAN))
    while bins < len(column.order):
        levels = _joined(column.fine, np.array(column.order), n, bins)
        own = levels[column.fine.codes]
        left = member - (add_by(own, n * member) / (add_by(own, n) + 1e-9))[own]
        if not clear_excess(column.fine.codes, n * left, n * left**2):
            return levels
        bins *= 2
    return np.arange(column.fine.size)


def _joined(term: Term, order: Ints, n: Floats, bins: int) -> Ints:
    """Join the codes that are in this order into bins of about equal rows."""
    levels = np.arange(term.size)
    if len(order) > bins:
        rows = add_by(term.codes, n, term.size)[order] + 1e-9
        levels[order] = order[((np.cumsum(rows) - rows / 2) * bins / rows.sum()).astype(np.intp)]
    return levels


def _formula(terms: Sequence[Term], levels: Sequence[Ints], n: Floats, member: Floats, fewer: float) -> Formula:
    codes = [own[term.codes] for term, own in zip(terms, levels, strict=True)]
    weights, share = sum(np.count_nonzero(np.bincount(own)) - 1 for own in codes), np.average(member, weights=n)
    # With more weights than half of the smaller side's rows, a close fit would leave the sides no band to share.
    _, effects = backfitted(codes, member, n, np.full(len(n), share), _RIDGE * max(1, 2 * weights / fewer) ** 2)
    parts = [
        Take(whole(np.pad(effect, (0, len(own) - len(effect)))[own]), term.index)
        for term, own, effect in zip(terms, levels, effects, strict=True)
    ]
    return total(parts, round(np.log(share / (1 - share)) * SCALE))
