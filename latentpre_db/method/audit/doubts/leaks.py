"""Allowed columns that record the decision, such as the reason for a refusal.

Rows that are alike in such a column have the same label. So a repair changes nothing, and the audit sees no difference.
"""

from collections.abc import Sequence

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import add_by, tabulate
from latentpre_db.method.audit.matching.strata import Strata
from latentpre_db.method.independence import share_explained
from latentpre_db.method.scoring.rows import Rows, finer
from latentpre_db.policy import Policy

RECORDED = 0.9
"""The share of the uncertainty about a class that one or more columns have to remove."""

_LEAST_ROWS = 10
_ALL_BUT = 0.01
_OPEN, _NEVER, _ALWAYS = range(3)


def find_leaks(rows: Rows, policy: Policy) -> list[str]:
    """Return the columns that record a class of the label: alone, or else together, each for some of the rows."""
    columns = {name: rows.columns.get(finer(policy, name), rows.columns[name]) for name in policy.fair_columns}
    found: list[str] = []
    for hits in rows.by_class if len(rows.by_class) > 2 else rows.by_class[-1:]:
        if _occurs(rows, hits):
            alone = [name for name, codes in columns.items() if _explained(codes, rows.n, hits) >= RECORDED]
            found += alone or _together(columns, rows.n, hits)
    return list(dict.fromkeys(found))


def share_settled(strata: Strata, rows: Rows, outcomes: Sequence[int]) -> float:
    """Return the largest share of the uncertainty about a class that all allowed columns remove, as by a formula."""
    shares = [
        _explained(strata.by_label(outcome), rows.n, hits)
        for outcome in outcomes
        if _occurs(rows, hits := rows.by_class[outcome])
    ]
    return max(shares, default=0.0)


def _occurs(rows: Rows, hits: Floats) -> bool:
    return bool(min(hits.sum(), (rows.n - hits).sum()) >= _LEAST_ROWS)


def _together(columns: dict[str, Ints], n: Floats, hits: Floats) -> list[str]:
    """Return the fewest columns whose values settle the class between them, trying the most telling first."""
    marks = {name: mark[codes] for name, codes in columns.items() if (mark := _settled(codes, n, hits)).any()}
    telling = sorted(marks, key=lambda name: -_explained(marks[name], n, hits))
    joined = np.full(len(n), _OPEN)
    for count, name in enumerate(telling, 1):
        joined = np.maximum(joined, marks[name])
        if _explained(joined, n, hits) >= RECORDED:
            return telling[:count]
    return []


def _settled(codes: Ints, n: Floats, hits: Floats) -> Ints:
    """Mark the codes whose rows all but never, or all but always, have the class, and are too many for chance."""
    marks = np.full(codes.max() + 1, _OPEN)
    for mark, missing in ((_NEVER, hits), (_ALWAYS, n - hits)):
        expected = add_by(codes, n) * missing.sum() / n.sum()
        marks[(expected >= _LEAST_ROWS) & (add_by(codes, missing) <= _ALL_BUT * expected)] = mark
    return marks


def _explained(codes: Ints, n: Floats, hits: Floats) -> float:
    cells = np.column_stack([add_by(codes, n - hits), add_by(codes, hits)])
    occupied = np.nonzero(cells > 0)
    return share_explained(tabulate(occupied, cells.shape, cells[occupied]))
