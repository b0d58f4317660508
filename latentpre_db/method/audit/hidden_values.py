"""Columns whose bins or merged levels hide values that matter, such as postcodes that were read as numbers.

Rows with one code count as alike. If their values differ between the groups and move the label, the ratio is wrong,
and a bias can pass. That shows as a change in the plain ratio when each value is held equal in place of each code.
"""

from collections.abc import Mapping, Sequence
from math import exp, inf, log

from latentpre_db.counts.formulas import Ints, Name, evaluate
from latentpre_db.counts.tables import Contingency
from latentpre_db.method.audit.odds_ratios import Estimate, mantel_haenszel
from latentpre_db.method.audit.pairs import NEITHER, Pair
from latentpre_db.method.audit.strata import Placed
from latentpre_db.method.groups import Groups
from latentpre_db.policy import Policy

_RISK = 0.001
_LEAST_CHANGE = 0.1
# Holding more equal moves a ratio away from 1 even where the groups do not differ in it (Gail, Wieand and Piantadosi,
# 1984). Its logarithm may grow by this factor.
_USUAL_GROWTH = 1.3


def hiding_columns(
    by_value: Mapping[str, Contingency],
    policy: Policy,
    groups: Groups,
    pairs: Sequence[Pair],
    outcomes: Sequence[int],
    bound: float,
) -> list[str]:
    """Return the columns that clearly change a ratio, by half of the bound or more.

    Each has a table by code, value, each sensitive column and the label.
    """
    risk = _RISK / max(1, len(by_value) * len(pairs) * len(outcomes))
    least, found = max(_LEAST_CHANGE, log(bound) / 2), []
    for column, table in by_value.items():
        sensitive = dict[Name, Ints](zip(policy.sensitive, table.codes.T[2:-1], strict=True))
        group = evaluate(groups.formula, sensitive)
        both = (_estimates(table, pair.side[group], outcome) for pair in pairs for outcome in outcomes)
        if any(coarse and fine and _differ(coarse, fine, risk, least) for coarse, fine in both):
            found.append(column)
    return found


def _estimates(table: Contingency, side: Ints, outcome: int) -> list[Estimate | None]:
    """Return the ratio by code, and that by value."""
    chosen = side != NEITHER
    codes, n = table.codes[chosen], table.n[chosen]
    hits = n * (codes[:, -1] == outcome)
    return [mantel_haenszel(Placed(chosen, codes[:, at], side[chosen]).cells(n, hits)) for at in (0, 1)]


def _differ(coarse: Estimate, fine: Estimate, risk: float, least: float) -> bool:
    if coarse.value in (0, inf):
        return False
    low, high = sorted([coarse.value, coarse.value**_USUAL_GROWTH])
    wide, factor = fine.adjusted(risk), exp(least)
    return (wide.high < low and fine.value < low / factor) or (wide.low > high and fine.value > high * factor)
