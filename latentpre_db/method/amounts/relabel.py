"""`relabel` for an amount. Each row keeps what is its own, and is moved three times:

1. by a change in the columns' effects, the smallest after which a model of them has no gap;
2. by its group's effect, as a whole, and in the segments and levels where that differs;
3. by how its group's spread still differs from that of comparable rows of the largest group.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from latentpre_db.counts.formulas import (
    Bucket,
    Derived,
    Floats,
    Formula,
    Ints,
    Name,
    Quotient,
    Steps,
    Sum,
    Take,
    evaluate,
    run,
    total,
)
from latentpre_db.counts.tables import add_by
from latentpre_db.method.amounts.proxies import without_proxies
from latentpre_db.method.amounts.regressions import Fitted
from latentpre_db.method.amounts.ruler import PLACE, Ruler
from latentpre_db.method.audit.gaps.values import Values
from latentpre_db.method.balance.fit import cuts_of
from latentpre_db.method.comparison.comparison import MOST_PAIRS, Comparison, Contrast
from latentpre_db.method.comparison.parts import evidence, level_gaps, side_weights, slices
from latentpre_db.method.draws import UNIFORM_RANGE, UNIFORMS
from latentpre_db.method.groups import GROUP, Groups
from latentpre_db.method.scoring.builder import SCALE
from latentpre_db.method.scoring.rows import Rows
from latentpre_db.method.scoring.score import regions
from latentpre_db.policy import Policy

_MOVED, _FAIR = Derived("moved"), Derived("fair")
# In standard errors. The audit needs more to name a level.
_ODD = 2.5
_ROWS_IN_A_SLICE, _FEWEST_SLICES, _MOST_SLICES = 10, 5, 256
# A group has a spread of its own in each fifth of the fair score if it has so many rows in all of them.
_ROWS_IN_A_FIFTH = 200
_TIE_BREAKS, _STRETCH = 256, 2**36


def relabelling(values: Values, ruler: Ruler, groups: Groups, policy: Policy, strength: float) -> tuple[Steps, Formula]:
    """Return some steps, and the new place as a score. They read PLACE and GROUP."""
    rows = values.rows
    columns = run({GROUP: groups.formula}, {**rows.columns, **rows.sensitive, PLACE: ruler.places})
    allowed = Fitted.of(rows.allowed(policy), ruler.values, groups, policy)
    comparison = values.comparison(policy, evaluate(allowed.of_columns, columns) / SCALE)
    start: Formula = Sum([PLACE], [ruler.step])
    cuts = list(cuts_of(rows, comparison, policy))
    if policy.inadmissible and strength and cuts:
        fitted = Fitted.of(rows, ruler.values, groups, policy)
        change = without_proxies(fitted, rows, ruler.values, comparison, cuts, policy, strength)
        start = Sum([start, change, fitted.of_groups], [1, 1, -1])
        allowed = Fitted.of(rows.allowed(policy), evaluate(start, columns) / SCALE, groups, policy)
    moved = Sum([start, allowed.of_groups], [1, -1])
    left = evaluate(Sum([moved, allowed.of_columns], [1, -1]), columns)
    odd = _odd_levels([cut.contrast for cut in cuts if not cut.codes.any()], rows.allowed(policy), columns, left)
    steps: Steps = {_FAIR: allowed.of_columns, _MOVED: total([moved, *odd])}
    columns = run(steps, columns)
    fifths = regions(_FAIR, columns, rows.n)
    # The rows of a heap are alike in their amount, and not in what is left of it.
    own = _MOVED if ruler.heaped else Sum([_MOVED, _FAIR], [1, -1])
    cells, bounds, moves = _spreads(comparison, columns[GROUP], len(groups), fifths.codes, evaluate(own, columns))
    cell = Take(cells.ravel(), Sum([GROUP, fifths.index], [cells.shape[1], 1], cells.shape[1]))
    tie_break = Quotient(UNIFORMS[1], UNIFORM_RANGE // _TIE_BREAKS)
    point = Sum([cell, own, tie_break], [_STRETCH, _TIE_BREAKS, 1])
    return steps, total([_MOVED, Take(moves, Bucket(point, bounds))])


def _odd_levels(
    contrasts: Sequence[Contrast], rows: Rows, columns: Mapping[Name, Ints], left: Ints
) -> Iterator[Formula]:
    """Yield moves that close a group's gap in single levels. The regression shrinks those, as it does noise."""
    group = columns[GROUP]
    for name in rows.given:
        table = np.zeros((group.max() + 2, rows.sizes[name] + 1), np.int64)
        for contrast in contrasts:
            gaps, errors = level_gaps(contrast, left + table[group + 1, columns[name]] * 1.0, columns[name])
            members = np.unique(group[contrast.chosen][contrast.member > 0])
            table[members + 1, : len(gaps)] -= np.rint(gaps * (np.abs(gaps) > _ODD * errors + 1)).astype(np.int64)
        if table.any():
            distinct, row = np.unique(table, axis=0, return_inverse=True)
            yield Take(distinct.ravel(), Sum([Take(row.ravel(), total([GROUP], 1)), name], [table.shape[1], 1]))
            left = left + table[group + 1, columns[name]]


def _spreads(comparison: Comparison, group: Ints, groups: int, fifth: Ints, left: Ints) -> tuple[Ints, Ints, Ints]:
    """Return cells, indexed [group + 1, fifth]; where their slices start, end to end on one line; and each one's move.

    A slice of a cell's rows, sorted by what is `left` of them, is moved to the same slice of the comparable rows.
    The cell 0 does not move.
    """
    cells, bounds, moves = np.zeros((groups + 1, 6), np.int64), list[Floats](), [np.zeros(1)]
    largest, *others = np.argsort(-add_by(group, comparison.n), kind="stable")[: 1 + MOST_PAIRS]
    for other in others:
        contrast = comparison.contrast(group == other, group == largest)
        weights, own = side_weights(contrast), left[contrast.chosen].astype(float)
        parts = {(at,): weights * (fifth[contrast.chosen] == at) for at in np.unique(fifth)}
        if min(evidence(contrast, part) for part in parts.values()) < _ROWS_IN_A_FIFTH:
            parts = {tuple(range(cells.shape[1])): weights}
        for among, part in parts.items():
            if (number := int(evidence(contrast, part)) // _ROWS_IN_A_SLICE) >= _FEWEST_SLICES:
                cells[other + 1, list(among)] = cell = len(moves)
                ours, theirs = (slices(own, side, min(number, _MOST_SLICES)) for side in part)
                inner = (ours.ends + ours.tied_below)[1:-1] * _TIE_BREAKS
                bounds.append(cell * _STRETCH + np.append(-_STRETCH // 2, inner))
                moves.append(theirs.means - ours.means)
    line = np.concatenate(bounds or [np.array([_STRETCH // 2])])
    return cells, np.rint(line).astype(np.int64), np.rint(np.concatenate([*moves, [0]])).astype(np.int64)
