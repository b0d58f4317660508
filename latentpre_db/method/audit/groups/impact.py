"""Impact ratios: each group's rate of an outcome over the highest group's, with nothing held equal."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf, sqrt

from scipy.special import bdtr, ndtr

from latentpre_db.audit_results import GroupAudit
from latentpre_db.method.audit.groups.blind_spots import LEAST_INFORMATION
from latentpre_db.method.scoring.strata import ENOUGH_ROWS

_RISK = 0.05


def with_impact_ratios(entries: Sequence[GroupAudit], outcome: str | None) -> list[GroupAudit]:
    """Return the entries, with a ratio on those of the outcome. A group that is unknown has none."""
    highest = {columns: entry for columns, entry in highest_groups(entries, outcome).items() if _rate(entry)}
    return [
        _against(e, highest[e.columns]) if e.outcome == outcome and not e.unknown and e.columns in highest else e
        for e in entries
    ]


def _against(entry: GroupAudit, highest: GroupAudit) -> GroupAudit:
    (low, high), (least, most) = entry.rate_interval, highest.rate_interval
    ends = (1.0, 1.0) if entry is highest else (low / most, high / least if least else inf)
    precision = entry.precision and replace(entry.precision, impact=ends)
    return replace(entry, impact_ratio=_rate(entry) / _rate(highest), precision=precision)


def for_outcome(entries: Sequence[GroupAudit], outcome: str) -> list[GroupAudit]:
    """Return one entry for each group, with its impact ratio for any of the label's classes."""
    groups = {(e.columns, e.values): replace(e, outcome=outcome, impact_ratio=None) for e in entries}
    return with_impact_ratios([entry for entry in groups.values() if outcome in entry.rates], outcome)


def falling_short(entries: Sequence[GroupAudit], outcome: str | None, least: float) -> list[GroupAudit]:
    """Return the groups whose ratio is under the least, the lowest first. A small one must be clearly under it."""
    rated = [(entry.impact_ratio, entry) for entry in entries if entry.impact_ratio is not None]
    highest, small = highest_groups(entries, outcome), sum(entry.small for _, entry in rated)

    def clear(entry: GroupAudit) -> bool:
        hits, lowest = round(entry.rows * _rate(entry)), least * _rate(highest[entry.columns])
        error = _error(entry)
        chance = ndtr((_rate(entry) - lowest) / error) if error else 0
        return not entry.small or bool(max(chance, bdtr(hits, entry.rows, lowest)) < _RISK / small)

    # 0.4 / 0.5 is 0.8, whatever the last digit of a float says.
    return [entry for ratio, entry in sorted(rated, key=lambda item: item[0]) if ratio < least - 1e-12 and clear(entry)]


def hardly_told(entries: Sequence[GroupAudit], least: float) -> list[GroupAudit]:
    """Return the groups, but for small ones, whose probabilities say too little to rule out a ratio under the least."""
    return [
        entry
        for entry in entries
        if (own := entry.precision) and own.impact and not entry.small
        if own.effective_rows < ENOUGH_ROWS
        or (own.effective_rows < LEAST_INFORMATION * entry.rows and own.impact[0] < least)
    ]


def clearly_short(entries: Sequence[GroupAudit], outcome: str, least: float, periods: int) -> list[GroupAudit]:
    """Return the groups of one of several periods whose ratio is under the least by more than chance.

    Both rates are uncertain there. Each gets one more hit and one more miss, as in Agresti and Caffo (2000).
    """
    highest = highest_groups(entries, outcome)
    rated = [entry for entry in entries if entry.impact_ratio is not None]

    def chance(entry: GroupAudit) -> float:
        sides = [((e.rows * _rate(e) + 1) / (e.rows + 2), e.rows + 2) for e in (entry, highest[entry.columns])]
        (own, own_variance), (top, top_variance) = ((rate, rate * (1 - rate) / rows) for rate, rows in sides)
        # The errors of two estimated rates go opposite ways.
        of_estimates = _error(entry) + least * _error(highest[entry.columns])
        error = max(sqrt(own_variance + least**2 * top_variance), of_estimates)
        return float(ndtr((own - least * top) / error))

    return [entry for entry in falling_short(entries, outcome, least) if chance(entry) < _RISK / periods / len(rated)]


def highest_groups(entries: Sequence[GroupAudit], outcome: str | None) -> dict[tuple[str, ...], GroupAudit]:
    """Return the group with the highest rate, where columns have two known ones. Small ones count only if all are."""
    known: dict[tuple[str, ...], list[GroupAudit]] = {}
    for entry in entries:
        if entry.outcome == outcome and not entry.unknown:
            known.setdefault(entry.columns, []).append(entry)
    return {
        columns: max([e for e in groups if not (e.precision.rough if e.precision else e.small)] or groups, key=_rate)
        for columns, groups in known.items()
        if len(groups) > 1
    }


def _error(entry: GroupAudit) -> float:
    return entry.precision.rate_errors[entry.outcome] if entry.precision else 0


def _rate(entry: GroupAudit) -> float:
    return entry.rates[entry.outcome]
