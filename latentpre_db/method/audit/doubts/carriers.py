"""Gaps that the additional columns carry: there among rows alike in the admissible columns, and gone given the rest."""

from collections.abc import Sequence
from math import log

from latentpre_db.audit_results import OddsRatio
from latentpre_db.counts.formulas import run
from latentpre_db.method.audit.groups.pairs import Pair
from latentpre_db.method.audit.matching.odds_ratios import Estimate, mantel_haenszel
from latentpre_db.method.audit.matching.strata import Strata
from latentpre_db.method.scoring.rows import Rows

_MOST_NAMED = 5
_LEAST_PART = 0.3
_LARGEST = 1e6


def is_carried(admissible: OddsRatio, allowed: Estimate | None, bound: float) -> bool:
    """Whether a ratio given the admissible columns, with its adjusted interval, owes a real part to the others."""
    if 1 / bound <= admissible.value <= bound or not admissible.outside(1):
        return False
    if allowed is None:
        return True
    own, left = _log(admissible.value), _log(allowed.value)
    carried = own - left if own > 0 else left - own
    return carried >= log(bound) / 2 and not admissible.low <= allowed.value <= admissible.high


def find_carriers(admissible: Strata, rows: Rows, pair: Pair, outcome: int, additional: Sequence[str]) -> list[str]:
    """Return the columns that close the most of the gap when each alone is held equal too."""
    placed = admissible.place(pair, outcome, run(admissible.steps, {**rows.columns, **rows.sensitive}))
    n, hits = rows.n[placed.chosen], rows.by_class[outcome][placed.chosen]
    whole = mantel_haenszel(placed.cells(n, hits))
    gap, closed = _log(whole.value) if whole else 0.0, {}
    for name in additional:
        given = mantel_haenszel(placed.split(rows.columns[name][placed.chosen]).cells(n, hits))
        # A column that leaves nothing to compare carries it all.
        closed[name] = (gap - (_log(given.value) if given else 0)) * (1 if gap > 0 else -1)
    first, *others = sorted(additional, key=lambda name: -closed[name])[:_MOST_NAMED]
    return [first, *(name for name in others if closed[name] > max(_LEAST_PART * closed[first], 0))]


def _log(ratio: float) -> float:
    return log(min(max(ratio, 1 / _LARGEST), _LARGEST))
