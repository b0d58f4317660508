"""The ways to divide the rows into segments: by one allowed column, by two, or by the label's score."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import log

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints, Name
from latentpre_db.method.audit.groups.levels import Levels, either
from latentpre_db.method.scoring.interactions import pair_of, small_pairs
from latentpre_db.method.scoring.regression import Term
from latentpre_db.method.scoring.rows import Rows, finer
from latentpre_db.policy import Policy

_MOST_IN_SETS = 150
_MANY_LEVELS = 10


@dataclass(frozen=True, eq=False)
class Division:
    term: Term
    by: Sequence[Levels] = ()
    """The columns whose codes make the term's. Without any, those are the label score's fifths, from the lowest up."""

    def sets(self, lean: Floats, present: Ints) -> Iterator[tuple[Ints, Ints, Ints, float]]:
        """Yield each family of segments: an order of the codes, each run's start and end in it, and log(its size).

        The families are single codes; ranges of ordered codes, or else the levels up to some size; and any set of
        codes. The clearest set is a run of the codes when they are sorted by `lean`, but it was chosen from all sets.
        """
        each = np.arange(len(present))
        yield present, each, each + 1, log(len(present))
        order = self.by[0].order if len(self.by) == 1 else () if self.by else range(self.term.size)
        if len(order) > 2:
            starts, ends = np.triu_indices(len(order) + 1, 1)
            yield np.array(order), starts, ends, log(len(starts))
        elif len(self.by) == 1 and (size := self.term.size) >= _MANY_LEVELS:
            # Levels are coded from the most common down, and the merged rare ones come last.
            yield np.arange(size), np.arange(1, size), np.full(size - 1, size), log(size - 1)
        if self.by and 3 < len(present) <= _MOST_IN_SETS:
            yield present[np.argsort(lean[present], kind="stable")], 0 * each, each + 1, (len(present) - 1) * log(2)

    def values(self, codes: Sequence[int]) -> tuple[tuple[str | None, ...], ...]:
        """Return, for each code, its value in each column."""
        if not self.by:
            return ()
        cells = zip(*np.unravel_index(codes, [len(levels.names) for levels in self.by]), strict=True)
        return tuple(tuple(levels.names[code] for levels, code in zip(self.by, cell, strict=True)) for cell in cells)

    def describe(self, codes: Sequence[int]) -> str:
        """Return the condition that a row has one of these codes, in words."""
        if not self.by:
            fifths = either([str(code + 1) for code in codes])
            return f"the allowed columns rank a row in band {fifths} of {self.term.size} for this outcome"
        if len(self.by) == 1:
            return self.by[0].describe(codes)
        first, second = self.by
        firsts: dict[tuple[int, ...], list[int]] = {}
        own, other = np.divmod(codes, len(second.names))
        for code in dict.fromkeys(own.tolist()):
            firsts.setdefault(tuple(other[own == code].tolist()), []).append(code)
        parts = [
            first.describe(some) + f" and {second.describe(others)}" * (len(others) < len(second.names))
            for others, some in firsts.items()
        ]
        return parts[0] if len(parts) == 1 else either([f"({part})" for part in parts], 3)


def by_column(rows: Rows, levels: Mapping[Name, Levels], name: Name) -> Division:
    return Division(Term(name, rows.columns[name], rows.sizes[name]), [levels[name]])


def column_divisions(rows: Rows, policy: Policy, levels: Mapping[Name, Levels]) -> list[Division]:
    """Return a division for each allowed column, by its finest bins, and for pairs of those with few codes."""
    by = partial(by_column, rows, levels)
    names = [name for name in policy.fair_columns if rows.sizes[name] > 1]
    pairs = [(by(names[i]), by(names[j])) for i, j in small_pairs([rows.sizes[name] for name in names])]
    return [
        *(by(finer(policy, name) if finer(policy, name) in rows.columns else name) for name in names),
        *(Division(pair_of(one.term, other.term), [*one.by, *other.by]) for one, other in pairs),
    ]
