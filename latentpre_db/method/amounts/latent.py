"""`latent` for an amount: what the allowed columns lead one to expect, plus a residual that is drawn given the state.

As with one parent, the state is the row's rank among its peers, here by the effect of all inadmissible columns.
"""

from collections.abc import Mapping

import numpy as np

from latentpre_db.counts.formulas import (
    Bucket,
    Derived,
    Formula,
    Ints,
    Name,
    Quotient,
    Steps,
    Sum,
    Take,
    evaluate,
    names_in,
    run,
    total,
)
from latentpre_db.counts.tables import Totals, tabulate
from latentpre_db.method.amounts.regressions import Fitted
from latentpre_db.method.amounts.ruler import Ruler
from latentpre_db.method.comparison.parts import slices
from latentpre_db.method.draws import UNIFORM_RANGE, UNIFORMS
from latentpre_db.method.groups import GROUP, Groups
from latentpre_db.method.latent.peers import quantile_bounds
from latentpre_db.method.latent.ranks import Ranking, draw_rank, placing
from latentpre_db.method.latent.sampling import STATE
from latentpre_db.method.scoring.rows import Rows
from latentpre_db.policy import Policy

_FAIR = Derived("fair")
# The residuals' spread can differ with what is expected.
_ROWS_IN_A_CELL, _MOST_BANDS = 500, 8
_SLICES = 512


def drawing(
    counts: Totals, rows: Rows, ruler: Ruler, groups: Groups, policy: Policy, states: int, uniforms: Mapping[Name, Ints]
) -> tuple[Steps, Formula]:
    """Return some steps, and the new place as a score. `uniforms` has random numbers for the combinations."""
    columns = run({GROUP: groups.formula}, {**rows.columns, **rows.sensitive, **uniforms})
    allowed = Fitted.of(rows.allowed(policy), ruler.values, groups, policy)
    steps: Steps = {_FAIR: allowed.of_columns, STATE: total([])}
    if states > 1:
        known = rows.allowed(policy).columns.keys()
        terms = Fitted.of(rows, ruler.values, groups, policy).of_columns.terms
        effect = total([term for term in terms if not names_in(term) <= known])
        ranked, sizes = placing(counts, policy, rows, columns, effect)
        table = tabulate([run(ranked, columns)[name] for name in sizes], list(sizes.values()), rows.n)
        steps = ranked | steps | {STATE: draw_rank(Ranking(ranked, sizes, np.zeros((states, 0))), table)}
    columns = run(steps, columns)
    residual = ruler.places * ruler.step - columns[_FAIR] - evaluate(allowed.of_groups, columns)
    bands = int(np.clip(rows.n.sum() // (states * _ROWS_IN_A_CELL), 1, _MOST_BANDS))
    bounds = quantile_bounds(columns[_FAIR], rows.n, bands) if bands > 1 else np.array([2**40])
    cell = Sum([Bucket(_FAIR, bounds), STATE], [states, 1])
    own = evaluate(cell, columns)
    inside = [own == at for at in range((len(bounds) + 1) * states)]
    drawn = [slices(residual[part], rows.n[part], _SLICES).means for part in (p if p.any() else ~p for p in inside)]
    slot = Sum([cell, Quotient(UNIFORMS[1], UNIFORM_RANGE // _SLICES)], [_SLICES, 1])
    return steps, total([_FAIR, Take(np.rint(np.concatenate(drawn)).astype(np.int64), slot)])
