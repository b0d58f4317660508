"""Verdicts against a bound. A fair table gets a false "beyond" at most once in twenty, however much is compared."""

from collections.abc import Iterable

from latentpre_db.audit_results import BEYOND, UNDECIDED, WITHIN, OddsRatio
from latentpre_db.method.audit.blind_spots import mostly_apart, must_be_judged, unanimous, uninformative
from latentpre_db.method.audit.comparisons import Comparisons
from latentpre_db.method.audit.pairs import Pair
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
    if mostly_apart(cells):
        return UNDECIDED, must_be_judged(pair, outcome, rows)
    if of_scores and unanimous(cells):
        return WITHIN, False
    thin = adjusted is None or (verdict == UNDECIDED and uninformative(cells, by_outcome=not of_scores))
    return verdict, thin and must_be_judged(pair, outcome, rows)


def worst(verdicts: Iterable[str]) -> str:
    return max(verdicts, key=[WITHIN, UNDECIDED, BEYOND].index)
