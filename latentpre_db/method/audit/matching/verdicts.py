"""Verdicts against a bound. A fair table gets a false "beyond" at most once in twenty, however much is compared."""

from collections.abc import Iterable

from latentpre_db.audit_results import BEYOND, UNDECIDED, WITHIN, OddsRatio
from latentpre_db.method.audit.groups.blind_spots import (
    mostly_apart,
    must_be_judged,
    poorly_told,
    unanimous,
    uninformative,
)
from latentpre_db.method.audit.groups.pairs import Pair
from latentpre_db.method.audit.matching.comparisons import Comparisons
from latentpre_db.method.scoring.strata import ENOUGH_ROWS

GROUPS_RISK = 0.04
"""Shared equally among the groups and classes that are judged (Bonferroni)."""
SEGMENTS_RISK = 0.01
"""Shared among all the segments that could have been named."""


def verdict_of(adjusted: OddsRatio | None, bound: float) -> str:
    if adjusted is None:
        return UNDECIDED
    return BEYOND if adjusted.outside(bound) else WITHIN if adjusted.inside(bound) else UNDECIDED


def judge(
    allowed: Comparisons,
    pair: Pair,
    outcome: int,
    adjusted: OddsRatio | None,
    bound: float,
    rows: int,
    *,
    of_scores: bool,
) -> tuple[str, bool]:
    """Return the verdict on a group as a whole, and whether it is a large group that cannot be judged."""
    verdict = verdict_of(adjusted, bound)
    if pair.is_reference or pair.rows < ENOUGH_ROWS or verdict == BEYOND:
        return verdict, False
    cells = allowed.cells(pair, outcome)
    if apart := mostly_apart(cells):
        verdict = UNDECIDED
    elif of_scores and unanimous(cells):
        return WITHIN, False
    if not must_be_judged(pair, outcome, rows):
        return verdict, False
    thin = adjusted is None or (verdict == UNDECIDED and uninformative(cells, by_outcome=not of_scores))
    thin = thin or (verdict == UNDECIDED and poorly_told(pair, cells, allowed.reach(pair, outcome)))
    return verdict, thin or (apart and _stays_apart(allowed, pair, outcome))


def worst(verdicts: Iterable[str]) -> str:
    return max(verdicts, key=[WITHIN, UNDECIDED, BEYOND].index)


def _stays_apart(allowed: Comparisons, pair: Pair, outcome: int) -> bool:
    """Whether the columns hold the sides apart. With many columns and few rows, the group's score alone can."""
    held_out = allowed.strata.held_out_cells(pair, outcome)
    return held_out is None or mostly_apart(held_out)
