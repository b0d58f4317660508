"""An audit as lines for a terminal."""

from latentpre_db.audit_results import AuditResult
from latentpre_db.report import audit_wording as words
from latentpre_db.report.layout import table

_MOST_GROUPS = 16
_MOST_SEGMENTS = 6


def audit_lines(audit: AuditResult) -> list[str]:
    what = audit.policy.label if audit.median is None else f"the score {audit.policy.label}"
    parts = [
        [f"Audit of {what} in {audit.source} ({audit.rows:,} rows{words.weighted(audit)})"],
        [] if audit.median is None else _scores(audit),
        _odds_ratios(audit),
        _segments(audit, "Segments in which a group is treated unlike elsewhere:"),
        _impact_ratios(audit),
        [words.summary(audit)],
    ]
    return [line for part in parts if part for line in ("", *part)][1:]


def before_and_after_lines(before: AuditResult, after: AuditResult | None) -> list[str]:
    shown = pairs = words.paired(before, after)
    if len(pairs) > _MOST_GROUPS:
        shown = [pair for pair in pairs if len(pair[0].columns) == 1 and (pair[0].ratio or pair[0].reference)]
        shown = shown[:_MOST_GROUPS]
    rows = []
    for old, new in shown:
        last = new if after else old
        ratios = [words.ratio_cell(entry) for entry in (old, new)[: 2 if after else 1]]
        rows.append([old.name, old.outcome, f"{old.rows:,}", *ratios, words.verdict_cell(last, before.criteria.bound)])
    header = ["group", "outcome", "rows", "before", *["after"] * bool(after), _verdict_header(before)]
    lines = [_ODDS, *table(header, rows, right=(2,))]
    if len(shown) < len(pairs):
        lines.append(f"  and {len(pairs) - len(shown)} more, which --json and `latentpre-db audit` list")
    lines += _segments(before, "Segments in which a group was treated unlike elsewhere, before:")
    lowest = [(when, audit) for when, audit in (("before", before), ("after", after)) if audit]
    if found := [f"{text} {when}" for when, audit in lowest if (text := _lowest_impact(audit))]:
        lines.append(f"Lowest impact ratio, with {words.favourable(before)} as favourable: {', '.join(found)}")
    return lines


_ODDS = "Odds against comparable rows of the reference group, with 95% intervals; near 1 is fair:"


def _odds_ratios(audit: AuditResult) -> list[str]:
    policy = audit.policy
    given = ["given all allowed columns" if policy.fair_columns else "odds ratio"]
    given += ["given admissible alone"] * bool(policy.additional)
    rows = []
    for e in audit.entries:
        ratios = [words.ratio_cell(e), words.ratio_cell(e, admissible=True)][: len(given)]
        verdict = words.verdict_cell(e, audit.criteria.bound)
        rows.append([e.name, e.outcome, f"{e.rows:,}", f"{e.rates[e.outcome]:.1%}", *ratios, verdict])
    heading = _ODDS
    if not policy.fair_columns:
        heading = "Odds against the reference group, with 95% intervals. No column is allowed, so none is held equal:"
    return [heading, *table(["group", "outcome", "rows", "rate", *given, _verdict_header(audit)], rows, right=(2, 3))]


def _verdict_header(audit: AuditResult) -> str:
    return f"verdict at {audit.criteria.bound:g}"


def _segments(audit: AuditResult, heading: str) -> list[str]:
    """List the segments that say something new: not those that only say where a plain bias is larger or smaller."""
    bound = audit.criteria.bound
    plain = {(e.key, e.adjusted.value > 1) for e in audit.entries if e.adjusted and e.adjusted.outside(bound)}
    shown = [s for s in audit.segments if (s.key, s.ratio.value > 1) not in plain][:_MOST_SEGMENTS]
    lines = [f"  {words.finding(s)}; rates {s.rate:.1%} against {s.reference_rate:.1%}" for s in shown]
    if more := len(audit.segments) - len(shown):
        rest = f"and {more} more" if shown else f"{more} in groups that are beyond the bound as a whole"
        lines.append(f"  {rest}; --json and --report list them")
    return [heading, *lines] if lines else []


def _impact_ratios(audit: AuditResult) -> list[str]:
    rows = [
        [e.name, f"{e.rows:,}", f"{e.rates[e.outcome]:.1%}", words.impact_cell(e), words.impact_note(e)]
        for e in words.of_favourable(audit)
    ]
    return [
        f"Rates over the highest group's, with nothing held equal and {words.favourable(audit)} as favourable:",
        *table(["group", "rows", "rate", "impact ratio", ""], rows, right=(1, 2, 3)),
    ]


def _lowest_impact(audit: AuditResult) -> str:
    rated = [entry for entry in audit.entries if entry.impact_ratio is not None and not entry.small]
    return words.impact_cell(min(rated, key=lambda entry: entry.impact_ratio or 0, default=None))


def _scores(audit: AuditResult) -> list[str]:
    rows = [[entry.name, f"{entry.rows:,}", *words.score_cells(entry)] for entry in audit.entries]
    gap = "gap among comparable rows" if audit.policy.fair_columns else "gap"
    return [
        "Scores against the reference group's, with 95% intervals; smd is the standardised mean difference:",
        *table(["group", "rows", "mean", "smd", gap], rows, right=(1, 2, 3)),
    ]
