"""Verdicts against a bound. A fair table gets a false "beyond" at most once in twenty, however much is compared."""

from collections.abc import Iterable

from latentpre_db.audit_results import BEYOND, UNDECIDED, WITHIN, OddsRatio

GROUPS_RISK = 0.04
"""Shared equally among the groups and classes that are judged (Bonferroni)."""
SEGMENTS_RISK = 0.01
"""Shared among all the segments that could have been named."""


def verdict_of(adjusted: OddsRatio | None, bound: float) -> str:
    if adjusted is None:
        return UNDECIDED
    return (
        BEYOND
        if adjusted.outside(bound)
        else WITHIN
        if 1 / bound <= adjusted.low and adjusted.high <= bound
        else UNDECIDED
    )


def worst(verdicts: Iterable[str]) -> str:
    return max(verdicts, key=[WITHIN, UNDECIDED, BEYOND].index)
