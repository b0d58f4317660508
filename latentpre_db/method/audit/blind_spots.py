"""Where an audit has too little to go on. Its silence there must not pass for fairness."""

from collections.abc import Sequence
from math import inf, log, sqrt

from latentpre_db.errors import quoted
from latentpre_db.results import GroupAudit

_LARGE_GROUP = 300
_MOST_WIDENING = 4


def blind_spots(entries: Sequence[GroupAudit]) -> list[str]:
    """Return a warning for each sensitive column on which, or on a large group of which, the audit can say little."""
    warnings = []
    for columns in dict.fromkeys(entry.columns for entry in entries if len(entry.columns) == 1):
        references = {entry.outcome: entry for entry in entries if entry.columns == columns and entry.reference}
        others = [entry for entry in entries if entry.columns == columns and not entry.reference]
        seen = {entry.values for entry in others if _widening(entry, references[entry.outcome]) <= _MOST_WIDENING}
        hidden = dict.fromkeys(e.name for e in others if e.values not in seen and e.rows >= _LARGE_GROUP)
        if hidden:
            warnings.append(
                f"the audit cannot judge {'; '.join(list(hidden)[:5])} closely: few of those rows have their like in "
                "the largest group, so a repair can miss or overshoot; check that no admissible or additional column "
                "gives away the group or the label"
            )
        elif not any(entry.ratio for entry in others):
            warnings.append(f"the audit cannot judge {quoted(columns)}: no group has enough rows to compare")
    return warnings


def _widening(entry: GroupAudit, reference: GroupAudit) -> float:
    """Return how many times wider the interval is than it would be if all of both groups' rows were comparable."""
    if entry.ratio is None:
        return inf
    if entry.ratio.low == 0 or entry.ratio.high == inf:
        return 1 if entry.ratio.outside(1) else inf
    rates = [(side.rows, side.rates[side.outcome]) for side in (entry, reference)]
    plain = 2 * 1.96 * sqrt(sum(1 / (rows * rate * (1 - rate)) for rows, rate in rates))
    return log(entry.ratio.high / entry.ratio.low) / plain
