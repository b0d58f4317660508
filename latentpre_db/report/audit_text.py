"""An audit as lines for a terminal."""

from collections.abc import Sequence

from latentpre_db.audit_results import BEYOND, AuditResult, GroupAudit
from latentpre_db.report import audit_wording as words
from latentpre_db.report import gap_wording, period_wording, truth_wording
from latentpre_db.report.layout import narrow_table, paragraphs, wrapped
from latentpre_db.report.verdict import Verdict, verdict_of
from latentpre_db.results import AuditError
from latentpre_db.selection import only_words

_MOST_GROUPS = 8
_MOST_SEGMENTS = 6
_COLUMNS = ("rate", "comparable", "odds ratio", "verdict")
_FIFTHS = ("lowest", "second", "middle", "fourth", "highest")


def verdict_lines(verdict: Verdict) -> list[str]:
    reasons = [line for reason in verdict.reasons for line in wrapped(reason, "  " * (verdict.kind == "fail"))]
    return [*wrapped(verdict.headline), *reasons]


def audit_lines(audit: AuditResult) -> list[str]:
    return paragraphs(verdict_lines(verdict_of(audit)), _figures(audit))


def failure_lines(error: AuditError) -> list[str]:
    """The reasons follow on stderr, so they are left out here."""
    figures = comparison_lines(error.before, error.audit) if error.before else _figures(error.audit)
    return paragraphs(wrapped(verdict_of(error).headline), figures)


def comparison_lines(before: AuditResult, after: AuditResult | None, *, every: bool = False) -> list[str]:
    """Return the figures before and after a repair: of the groups that matter, or of every one."""
    pairs = [pair for pair in words.paired(before, after) if not pair[0].reference]
    shown = pairs if every else _that_matter(pairs, before)
    rows: list[list[str]] = []
    for old, new in shown:
        rows += [[f"{words.with_class(old)} ({old.rows:,} rows)"], ["  before", *_cells(old, before)]]
        rows += [["  after", *_cells(new, after)]] if after else []
    lines = _table(before, "", rows)
    if left_out := len(pairs) - len(shown):
        lines.append(
            f"  --verbose shows {left_out} more{', none of them beyond the bound' * _all_shown(pairs, shown)}."
        )
    lines += _segments(before, "Before, a group was treated unlike elsewhere in these segments:", all_counted=every)
    lines += _segments(after, "After, a group is treated unlike elsewhere in these segments:") if after else []
    lines += _parts(after or before, "After, a gap" if after else "A gap")
    lowest = {"before": words.lowest_impact(before.entries), "after": after and words.lowest_impact(after.entries)}
    if found := [f"{words.impact_cell(entry)} {when}" for when, entry in lowest.items() if entry]:
        which = f"among groups with 2% of the rows, for {words.outcome_in_words(before)}"
        lines += wrapped(f"Lowest impact ratio {which}: {', '.join(found)}.")
    return lines


Pairs = Sequence[tuple[GroupAudit, GroupAudit | None]]


def _that_matter(pairs: Pairs, before: AuditResult) -> Pairs:
    """Those beyond the bound after the repair, then single columns' groups that are large or were beyond it."""

    def rank(old: GroupAudit, new: GroupAudit | None) -> int:
        if new and (new.misses or new.verdict == BEYOND):
            return 0
        plain = len(old.columns) == 1
        return (
            1
            if plain and old.verdict == BEYOND
            else 2
            if plain and not old.small and (before.continuous or old.outcome == before.outcome)
            else 3
        )

    ranks = [rank(*pair) for pair in pairs]
    best = sorted(range(len(pairs)), key=ranks.__getitem__)[:_MOST_GROUPS]
    return [pairs[at] for at in sorted([at for at in best if ranks[at] < 3] or best)]


def _all_shown(pairs: Pairs, shown: Pairs) -> bool:
    """Whether there was a draw, and each group that is beyond the bound after it is shown."""
    hidden = [new for old, new in pairs if (old, new) not in shown]
    return all(new is not None and new.verdict != BEYOND and not new.misses for new in hidden)


def _table(audit: AuditResult, first: str, rows: Sequence[Sequence[str]]) -> list[str]:
    if audit.continuous:
        return [*wrapped(gap_wording.caption(audit)), *narrow_table([first, *gap_wording.COLUMNS], rows, right=(1, 3))]
    return [*wrapped(words.rates_caption(audit)), *narrow_table([first, *_COLUMNS], rows, right=(1, 2))]


def _cells(entry: GroupAudit | None, audit: AuditResult) -> list[str]:
    if audit.continuous:
        return words.gap_cells(entry)
    return [*words.rate_cells(entry), words.ratio_cell(entry), words.verdict_cell(entry, audit.criteria.bound)]


def _figures(audit: AuditResult) -> list[str]:
    what = audit.policy.label if audit.median is None else f"the score {audit.policy.label}"
    some = f" with {only_words(audit.only)}" if audit.only else ""
    rows = [[words.with_class(entry), *_cells(entry, audit)] for entry in audit.entries]
    design = words.weighted(audit) + words.clustered(audit)
    return paragraphs(
        wrapped(f"Audit of {what} in {audit.source} ({audit.rows:,} rows{some}{design})"),
        [] if audit.policy.fair_columns or audit.continuous else _impact_ratios(audit),
        [] if audit.median is None else _scores(audit),
        _table(audit, "group", rows),
        _fifths(audit) if audit.criteria.gap_bound else [],
        _parts(audit, "A gap"),
        _given_admissible(audit) if audit.policy.additional and not audit.continuous else [],
        _segments(audit, "Segments in which a group is treated unlike elsewhere:"),
        _impact_ratios(audit) if audit.policy.fair_columns and not audit.continuous else [],
        *(_errors(audit) if audit.truth else []),
        _periods(audit),
        wrapped(words.sampled(audit)),
    )


def _errors(audit: AuditResult) -> list[list[str]]:
    errors = narrow_table(
        ["group", "rows", "false positives", "false negatives"], truth_wording.error_rows(audit), right=(1,)
    )
    accuracy = narrow_table(["group", "real", "AUC", "calibration"], truth_wording.accuracy_rows(audit), right=(1,))
    return [
        [*wrapped(truth_wording.errors_caption(audit)), *errors],
        [*wrapped(truth_wording.accuracy_caption(audit)), *accuracy],
    ]


def _fifths(audit: AuditResult) -> list[str]:
    rows = [[e.name, *cells] for e in audit.entries if len(e.columns) == 1 and (cells := gap_wording.fifth_cells(e))]
    table = narrow_table(["group", *_FIFTHS], rows, right=(1, 2, 3, 4, 5)) if rows else []
    return ["The gap in each fifth of a group, against that fifth of its comparable rows:", *table] if rows else []


def _parts(audit: AuditResult, start: str) -> list[str]:
    texts = [gap_wording.finding(*both) for both in gap_wording.unlike_parts(audit)]
    if (more := len(texts) - _MOST_SEGMENTS) > 0:
        texts[_MOST_SEGMENTS:] = [f"and {more} more; --json and --report list them"]
    heading = f"{start} is over {audit.criteria.gap_bound} in these parts:"
    return [heading, *(line for text in texts for line in wrapped(text, "  ", "    "))] if texts else []


def _periods(audit: AuditResult) -> list[str]:
    if audit.by is None:
        return []
    rows = period_wording.period_rows(audit)
    header = [
        audit.by,
        "rows",
        "group",
        *(("gap", "in %") if audit.continuous else ("odds ratio", "impact")),
        "verdict",
    ]
    # The groups' names are long, so each stands once, below.
    names = list(dict.fromkeys(row[2] for row in rows if row[2]))
    numbers = {name: str(number) for number, name in enumerate(names, 1)}
    rows = [[*row[:2], numbers.get(row[2], ""), *row[3:]] for row in rows]
    return [
        *wrapped(period_wording.caption(audit)),
        *narrow_table(header, rows, right=(1, 2, 4)),
        *(line for name, number in numbers.items() for line in wrapped(f"Group {number} is {name}.", "  ", "    ")),
    ]


def _given_admissible(audit: AuditResult) -> list[str]:
    rows = [[words.with_class(e), words.ratio_cell(e, admissible=True)] for e in audit.entries if not e.reference]
    return [
        "The same, if the additional columns are not held equal:",
        *narrow_table(["group", "given admissible alone"], rows),
    ]


def _segments(audit: AuditResult, heading: str, *, all_counted: bool = True) -> list[str]:
    """List the segments that say something new: not those that only say where a plain bias is larger or smaller."""
    bound = audit.criteria.bound
    plain = {(e.key, e.adjusted.value > 1) for e in audit.entries if e.adjusted and e.adjusted.outside(bound)}
    shown = [s for s in audit.segments if (s.key, s.ratio.value > 1) not in plain][:_MOST_SEGMENTS]
    texts = [f"{words.finding(s)}; plain rates {s.rate:.1%} against {s.reference_rate:.1%}" for s in shown]
    if (more := len(audit.segments) - len(shown)) and (shown or all_counted):
        rest = f"and {more} more" if shown else f"{more} not shown, in groups that are beyond the bound as a whole"
        texts.append(f"{rest}; --json and --report list them")
    return [heading, *(line for text in texts for line in wrapped(text, "  ", "    "))] if texts else []


def _impact_ratios(audit: AuditResult) -> list[str]:
    rows = [
        [e.name, f"{e.rows:,}", words.rate_cells(e)[0], words.impact_figure(e), words.impact_note(e)]
        for e in words.of_the_outcome(audit)
    ]
    return [
        *wrapped(f"Rates over the highest group's, with nothing held equal, for {words.outcome_in_words(audit)}:"),
        *narrow_table(["group", "rows", "rate", "impact ratio", ""], rows, right=(1, 2, 3)),
    ]


def _scores(audit: AuditResult) -> list[str]:
    gap = "gap among comparable rows" if audit.policy.fair_columns else "gap"
    return [
        *wrapped("Scores against the reference group's, with 95% intervals; smd is the standardised mean difference:"),
        *narrow_table(["group", "rows", "mean", "smd", gap], words.score_rows(audit), right=(1, 2, 3)),
    ]
