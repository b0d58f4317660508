"""Impact ratios: each group's rate of the favourable outcome over the highest group's, with nothing held equal."""

from collections.abc import Sequence
from dataclasses import replace

from scipy.special import bdtr

from latentpre_db.audit_results import GroupAudit

_RISK = 0.05


def with_impact_ratios(entries: Sequence[GroupAudit], favourable: str | None) -> list[GroupAudit]:
    """Return the entries, with a ratio on those of the favourable outcome. A group that is unknown has none."""
    highest = _highest_rates(entries, favourable)
    return [
        replace(e, impact_ratio=e.rates[e.outcome] / highest[e.columns])
        if e.outcome == favourable and not e.unknown and highest.get(e.columns)
        else e
        for e in entries
    ]


def falling_short(entries: Sequence[GroupAudit], favourable: str | None, least: float) -> list[GroupAudit]:
    """Return the groups whose ratio is under the least, the lowest first. A small one must be clearly under it."""
    rated = [(entry.impact_ratio, entry) for entry in entries if entry.impact_ratio is not None]
    highest, small = _highest_rates(entries, favourable), sum(entry.small for _, entry in rated)

    def clear(entry: GroupAudit) -> bool:
        hits = round(entry.rows * entry.rates[entry.outcome])
        return not entry.small or bool(bdtr(hits, entry.rows, least * highest[entry.columns]) < _RISK / small)

    # 0.4 / 0.5 is 0.8, whatever the last digit of a float says.
    return [entry for ratio, entry in sorted(rated, key=lambda item: item[0]) if ratio < least - 1e-12 and clear(entry)]


def _highest_rates(entries: Sequence[GroupAudit], favourable: str | None) -> dict[tuple[str, ...], float]:
    """Return the highest rate in each set of columns that has two known groups. Small ones count only if all are."""
    known: dict[tuple[str, ...], list[GroupAudit]] = {}
    for entry in entries:
        if entry.outcome == favourable and not entry.unknown:
            known.setdefault(entry.columns, []).append(entry)
    return {
        columns: max(e.rates[e.outcome] for e in [e for e in groups if not e.small] or groups)
        for columns, groups in known.items()
        if len(groups) > 1
    }
