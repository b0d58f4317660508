"""The words and numbers of the gaps of an amount or a score, which the terminal and the page share."""

from math import floor, log10

from latentpre_db.audit_results import BEYOND, UNDECIDED, AuditResult, GapPart, GroupAudit, ScoreFigures

COLUMNS = ("mean", "gap", "in %", "verdict")


def amount(value: float, digits: int) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:#.{digits}g}"


def interval(found: ScoreFigures | GapPart) -> str:
    return with_ends(found.gap or 0, found.gap_low or 0, found.gap_high or 0)


def with_ends(*figures: float) -> str:
    """Return a figure and its interval, each with the decimals that give the largest three digits."""
    if not 1e-6 < (largest := max(map(abs, figures))) < 1e15:
        return "{:.3g} ({:.3g} to {:.3g})".format(*figures)
    decimals = max(2 - floor(log10(largest)), 0)
    return "{} ({} to {})".format(*(f"{round(figure, decimals) + 0:,.{decimals}f}" for figure in figures))


def percent(found: ScoreFigures | GapPart) -> str:
    return "" if found.gap_percent is None else f"{round(found.gap_percent, 1) + 0:+.1f}%"


def gap_cell(entry: GroupAudit) -> str:
    if entry.scores is None or entry.scores.gap is None:
        return "reference" if entry.reference else "too few to judge"
    return interval(entry.scores)


def verdict_cell(entry: GroupAudit) -> str:
    own = entry.scores
    in_a_part = own and own.gap_verdict == BEYOND and not own.beyond_as_a_whole
    return "beyond in a part" if in_a_part else entry.verdict or ""


def caption(audit: AuditResult) -> str:
    references = dict.fromkeys(e.name for e in audit.entries if e.reference and len(e.columns) == 1)
    rows = "comparable rows of the reference group" if audit.policy.fair_columns else "the reference group"
    held = "" if audit.policy.fair_columns else " No column is allowed, so none is held equal."
    return (
        f"Each group's mean {audit.policy.label}, and its gap to {rows} ({'; '.join(references)}).{held} "
        f"Gaps have 95% intervals, and near 0 is fair.{assumption(audit)}"
        + " Their gaps are not judged by fifths or levels."
        * bool(audit.policy.sensitive_probabilities)
    )


def assumption(audit: AuditResult) -> str:
    """Return one more sentence for a caption, if any groups are estimated."""
    policy = audit.policy
    return bool(policy.sensitive_probabilities) * (
        f" The groups of {' and '.join(policy.sensitive_probabilities)} are estimated, on the assumption that their "
        f"probabilities bear on {policy.label} only through the true group"
        f"{' and the allowed columns' * bool(policy.fair_columns)}."
    )


def finding(entry: GroupAudit, part: GapPart | None = None) -> str:
    found = part or entry.scores
    assert found is not None
    share = f", or {percent(found)}" * (found.gap_percent is not None)
    return f"{entry.name}{f', {part.where},' if part else ''} has a gap of {interval(found)}{share}"


def beyond(audit: AuditResult) -> list[str]:
    """Say which gaps are beyond the bound: the widest groups first, and then the widest part of each other group."""
    found = [(entry, own) for entry in audit.entries if (own := entry.scores) and own.gap_verdict == BEYOND]
    found.sort(key=lambda item: (not item[1].beyond_as_a_whole, len(item[0].columns), -abs(item[1].gap or 0)))
    return [finding(entry, None if own.beyond_as_a_whole else _widest(own, BEYOND)) for entry, own in found]


def undecided(audit: AuditResult, entry: GroupAudit) -> str:
    own = entry.scores
    if own is None or own.gap is None or own.gap_verdict != UNDECIDED:
        return f"{entry.name} has too few comparable rows to be judged"
    return f"{finding(entry, _widest(own, UNDECIDED))}, which is not clearly within {audit.criteria.gap_bound}"


def unlike_parts(audit: AuditResult) -> list[tuple[GroupAudit, GapPart]]:
    """Return the parts that have a verdict, but for those that only repeat their group's."""
    return [
        (entry, part)
        for entry in audit.entries
        if (own := entry.scores)
        for part in own.parts
        if part.verdict and not (own.beyond_as_a_whole and part.gap * (own.gap or 0) > 0)
    ]


def fifths(entry: GroupAudit | None) -> list[GapPart]:
    parts = entry.scores.parts if entry and entry.scores else ()
    return [part for part in parts if part.where.startswith("in the")]


def fifth_cells(entry: GroupAudit | None) -> list[str]:
    """Each is a percentage, or else in units."""
    return [percent(part) or amount(part.gap, 3) for part in fifths(entry)]


def _widest(own: ScoreFigures, verdict: str) -> GapPart | None:
    return max((part for part in own.parts if part.verdict == verdict), key=lambda part: abs(part.gap), default=None)
