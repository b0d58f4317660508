"""A latent attribute from one parent: a row's state is its rank among its peers, by that parent's effect on the label.

Ties are broken at random. So each state has the same share of every set of peers, and tells nothing of the group,
however much the parent does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from latentpre_db.counts.formulas import (
    Bucket,
    Choose,
    Derived,
    Floats,
    Formula,
    Ints,
    Name,
    Steps,
    Sum,
    Take,
    evaluate,
    names_in,
    parts_of,
    run,
    total,
)
from latentpre_db.counts.tables import Contingency, Totals, add_by, tabulate
from latentpre_db.method.draws import UNIFORM_RANGE, UNIFORMS
from latentpre_db.method.groups import GROUP, Groups
from latentpre_db.method.latent.peers import find_peers, quantile_bounds
from latentpre_db.method.latent.sampling import draw_state
from latentpre_db.method.scoring.builder import SCALE
from latentpre_db.method.scoring.rows import Rows, sample_rows
from latentpre_db.method.scoring.score import fit_score
from latentpre_db.method.scoring.strata import ENOUGH_ROWS
from latentpre_db.policy import Policy

PEERS, LEVEL = Derived("peers"), Derived("level")

# The effect is counted in so many steps, each far narrower than a state.
_LEVELS = 250


@dataclass(frozen=True)
class Ranking:
    steps: Steps
    """They compute a row's PEERS, and the LEVEL of its parent's effect."""
    sizes: dict[Name, int]
    effects: Floats
    """What each state adds to the logarithm of each class's chance, indexed [state, class]."""


def may_rank(policy: Policy) -> bool:
    """Among rows with like probabilities, a rank would still tell which group a row is really in."""
    return not policy.sensitive_probabilities


def find_ranking(totals: Totals, policy: Policy, groups: Groups, parent: Sequence[str], states: int) -> Ranking:
    """Score the parent's effect with the group and the allowed columns held equal, and find each row's peers."""
    rows = sample_rows(totals, policy, [*policy.fair_columns, *parent])
    allowed, rates = rows.allowed(policy).columns.keys(), rows.by_class.sum(axis=1) / rows.n.sum()
    columns = run({GROUP: groups.formula}, {**rows.columns, **rows.sensitive})
    scores = [fit_score(rows, hits) for hits in rows.by_class[len(rates) == 2 :]]
    parts = [total([term for term in parts_of(s.formula) if not names_in(term) <= allowed]) for s in scores]
    odds = np.array([evaluate(part, columns) for part in parts]) / SCALE
    effect = Sum(parts, _main_direction(odds, rates, rows.n) if len(parts) > 1 else [1])
    steps, sizes = placing(totals, policy, rows, columns, effect)
    peers, level, sets = evaluate(steps[PEERS], columns), evaluate(steps[LEVEL], columns), sizes[PEERS]

    for own, score in zip(odds, scores, strict=True):
        own -= (add_by(peers, own * rows.n) / (add_by(peers, rows.n) + 1e-9))[peers]
        # Shrunk effects vary less than the true ones, and a model that learns from the output would shrink them again.
        # This gives them the true spread (Louis, 1984): halfway, in ratio, to the slope that fits the labels best.
        residual, variance = score.model.residuals()
        own *= np.sqrt(1 + max(0, residual @ own) / (variance @ own**2 + 1e-9))
    starts = _starts(tabulate([peers, level], [sets, _LEVELS], rows.n), sets, states)
    in_state = np.diff(np.clip(starts[peers] - level[:, None], 0, 1), append=1) * rows.n[:, None]
    by_state = (odds @ in_state / in_state.sum(axis=0)).T
    effects = by_state * ([-1, 1] if len(rates) == 2 else 1) * (1 - rates)
    return Ranking(steps, sizes, effects)


def placing(
    totals: Totals, policy: Policy, rows: Rows, columns: Mapping[Name, Ints], effect: Formula
) -> tuple[Steps, dict[Name, int]]:
    """Return the steps that compute a row's PEERS and the LEVEL of an effect, and their sizes."""
    steps: Steps = {LEVEL: Bucket(effect, quantile_bounds(evaluate(effect, columns), rows.n, _LEVELS))}
    level = evaluate(steps[LEVEL], columns)
    below = np.cumsum(add_by(level, rows.n)) - add_by(level, rows.n) / 2
    steps[PEERS], sets = find_peers(totals.sample.kept, policy, rows, columns, below[level] / rows.n.sum())
    return steps, {PEERS: sets, LEVEL: _LEVELS}


def draw_rank(ranking: Ranking, table: Contingency) -> Formula:
    """Return the draw of the state. `table` counts all rows by PEERS and LEVEL."""
    sets, states = ranking.sizes[PEERS], len(ranking.effects)
    # All the sets lie end to end on one line, and a row falls at random within its level.
    starts = (_starts(table, sets, states) + np.arange(sets)[:, None] * _LEVELS) * UNIFORM_RANGE
    point = Sum([PEERS, LEVEL, UNIFORMS[0]], [_LEVELS * UNIFORM_RANGE, UNIFORM_RANGE, 1])
    rank = Sum([Bucket(point, np.rint(starts).astype(np.int64).ravel()), PEERS], [1, -states], -1)
    # A few rows say too little of where a later one stands.
    known = (add_by(table.codes[:, 0], table.n, sets) >= ENOUGH_ROWS).astype(np.int64)
    return Choose(Take(known, PEERS), [draw_state(np.full(states, 1 / states)), rank])


def _starts(table: Contingency, sets: int, states: int) -> Floats:
    """Return the level at which each state starts, indexed [peers, state]. At 2.25, a quarter of level 2 lies below."""
    rows, ends = add_by(table.codes[:, 0], table.n, sets), np.cumsum(table.n)
    before = (np.cumsum(rows) - rows)[:, None] + rows[:, None] * np.arange(states) / states
    cell = np.minimum(np.searchsorted(ends, before, side="right"), len(ends) - 1)
    starts = table.codes[cell, 1] + 1 - (ends[cell] - before) / table.n[cell]
    starts[:, 0] = starts[rows == 0] = 0
    return np.asarray(starts)


def _main_direction(odds: Floats, rates: Floats, n: Floats) -> list[int]:
    """Return whole weights for the classes' effects: their first principal component, in which rare ones count less."""
    spread = np.sqrt(rates * (1 - rates))
    direction = np.linalg.eigh(np.cov(odds * spread[:, None], aweights=n))[1][:, -1] * spread
    return [round(16 * weight / max(direction, key=abs)) for weight in direction]
