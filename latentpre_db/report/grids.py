"""The tables that the page and a notebook share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape

from latentpre_db.audit_results import BEYOND, AuditResult, GroupAudit
from latentpre_db.report import audit_wording as words
from latentpre_db.report import (
    forecast_wording,
    gap_wording,
    period_wording,
    regression_wording,
    truth_wording,
    wording,
)
from latentpre_db.report.layout import safe
from latentpre_db.results import EvaluationResult, RepairResult

FAILS = "✗ fails"


@dataclass(frozen=True)
class Grid:
    """A row that fails says so in a cell. A row without a name goes on with the one above."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numbers: Sequence[int] = field(default=())
    """The columns that are aligned right."""

    def __html__(self) -> str:
        def cell(tag: str, at: int, text: str) -> str:
            kind = "number" if at in self.numbers else "figure" if at and len(text) < 24 else "words"
            label = f' data-label="{escape(self.header[at])}"' * (tag == "td")
            return f'<{tag} class="{kind}"{label}>{escape(safe(text))}</{tag}>'

        def line(row: Sequence[str], tag: str = "td") -> str:
            kinds = ["fails"] * any(text.startswith(FAILS) for text in row[1:]) + ["more"] * (not row[0])
            return f'<tr class="{" ".join(kinds)}">{"".join(cell(tag, *item) for item in enumerate(row))}</tr>'

        body = "\n".join(map(line, self.rows))
        return f'<table class="grid"><thead>{line(self.header, "th")}</thead><tbody>\n{body}</tbody></table>'


def odds_ratios(before: AuditResult, after: AuditResult | None, *, marked: bool = True) -> Grid:
    """`marked` says whether the last of the audits is the one that the bounds are about."""

    def cells(entry: GroupAudit | None, judged: bool) -> list[str]:
        verdict = words.verdict_cell(entry, before.criteria.bound)
        fails = judged and entry is not None and "max_odds_ratio" in entry.misses
        return [*words.rate_cells(entry), words.ratio_cell(entry), f"{FAILS}: {verdict}" if fails else verdict]

    rows = []
    for old, new in words.paired(before, after):
        rows.append(
            [words.with_class(old), f"{old.rows:,}", *["before"] * bool(after), *cells(old, marked and not after)]
        )
        rows += [["", "", "after", *cells(new, marked)]] if after else []
    header = ["Group", "Rows", *["When"] * bool(after), "Rate", "Comparable rate", "Odds ratio", "Verdict"]
    return Grid(header, rows, (1, 2 + bool(after), 3 + bool(after)))


def gaps(before: AuditResult, after: AuditResult | None, *, marked: bool = True) -> Grid:
    def cells(entry: GroupAudit | None, judged: bool) -> list[str]:
        *figures, verdict = words.gap_cells(entry)
        return [*figures, f"{FAILS}: {verdict}" if judged and entry and "max_odds_ratio" in entry.misses else verdict]

    rows = []
    for old, new in words.paired(before, after):
        rows.append([old.name, f"{old.rows:,}", *["before"] * bool(after), *cells(old, marked and not after)])
        rows += [["", "", "after", *cells(new, marked)]] if after else []
    header = ["Group", "Rows", *["When"] * bool(after), "Mean", "Gap", "Percent", "Verdict"]
    return Grid(header, rows, (1, 2 + bool(after), 4 + bool(after)))


def fifths(before: AuditResult, after: AuditResult | None) -> Grid:
    rows = []
    for old, new in words.paired(before, after):
        if cells := gap_wording.fifth_cells(old):
            rows.append([old.name, *["before"] * bool(after), *cells])
            rows += [["", "after", *later]] if (later := gap_wording.fifth_cells(new)) else []
    header = ["Group", *["When"] * bool(after), "Lowest", "Second", "Middle", "Fourth", "Highest"]
    return Grid(header, rows, range(1 + bool(after), len(header)))


def gap_parts(audit: AuditResult) -> Grid:
    rows = [
        [entry.name, part.where, gap_wording.interval(part), gap_wording.percent(part), part.verdict or ""]
        for entry, part in gap_wording.unlike_parts(audit)
    ]
    return Grid(["Group", "Part", "Gap", "Percent", "Verdict"], rows, (3,))


def given_admissible(before: AuditResult, after: AuditResult | None) -> Grid:
    rows = [
        [words.with_class(old), *(words.ratio_cell(e, admissible=True) for e in (old, new)[: 1 + bool(after)])]
        for old, new in words.paired(before, after)
        if not old.reference
    ]
    return Grid(["Group", "Odds ratio before", "Odds ratio after"] if after else ["Group", "Odds ratio"], rows)


def segments(audit: AuditResult, *, marked: bool) -> Grid:
    several = len({entry.outcome for entry in audit.entries}) > 1
    marked = marked and bool(audit.criteria.max_odds_ratio or audit.criteria.default_bound)
    rows = [
        [
            s.group + f": {s.outcome}" * several,
            s.segment,
            f"{s.rows:,}",
            f"{s.rate:.1%} against {s.reference_rate:.1%}",
            words.interval(s.ratio),
            f"{FAILS}: {s.verdict}" if marked and s.verdict == BEYOND else s.verdict,
        ]
        for s in audit.segments
    ]
    return Grid(["Group", "Where", "Rows", "Rate, and the reference's", "Odds ratio", "Verdict"], rows, (2,))


def impact_ratios(before: AuditResult, after: AuditResult | None, *, marked: bool = True) -> Grid:
    rows = []
    for old, new in words.paired(before, after):
        if old.outcome == before.outcome:
            last = new if after else old
            fails = marked and last is not None and "min_impact_ratio" in last.misses
            figures = [
                text for e in (old, new)[: 1 + bool(after)] for text in (words.rate_cells(e)[0], words.impact_figure(e))
            ]
            rows.append([old.name, f"{old.rows:,}", *figures, FAILS if fails else words.impact_note(old)])
    names = [name + when for when in ((" before", " after") if after else ("",)) for name in ("Rate", "Impact ratio")]
    return Grid(["Group", "Rows", *names, "Note"], rows, range(1, len(names) + 2))


def periods(audit: AuditResult) -> Grid:
    rows = [[*row[:-1], FAILS if row[-1] == "fail" else row[-1]] for row in period_wording.period_rows(audit)]
    figures = ("Gap", "Percent") if audit.continuous else ("Odds ratio", "Lowest impact ratio")
    return Grid([audit.by or "", "Rows", "Group", *figures, "Verdict"], rows, (1, 4))


def scores(audit: AuditResult) -> Grid:
    return Grid(["Group", "Rows", "Mean", "Standardised mean difference", "Gap"], words.score_rows(audit), (1, 2, 3))


def error_rates(audit: AuditResult) -> Grid:
    return Grid(["Group", "Rows", "False positives", "False negatives"], truth_wording.error_rows(audit), (1,))


def accuracy(audit: AuditResult) -> Grid:
    return Grid(["Group", "Real rate", "AUC", "Calibration"], truth_wording.accuracy_rows(audit), (1,))


def forecast(result: RepairResult) -> Grid:
    header = ["Group", "Gap if trained on the source", "Gap if trained on the output"]
    return Grid(header, forecast_wording.gap_rows(result), (1, 2))


def evaluation(result: EvaluationResult, model: str) -> Grid:
    rows = []
    for record in wording.shown(result, model):
        rows.append(wording.record_cells(record))
        groups = [wording.against(record[key]) for key in ("gap_group", "impact_group")]
        rows += [["", "", "", *groups, ""]] if any(groups) else []
        rows += [["", "", "", note, "", ""]] if (note := wording.small_group_note(record)) else []
    return Grid(["Method", "AUC", "ROD", "Gap", "Impact ratio", "Verdict"], rows, (1, 2))


def regression(result: EvaluationResult, model: str) -> Grid:
    return Grid(["Method", "R²", "Gap", "Percent", "Verdict"], regression_wording.rows(result, model), (1, 3))


def by_fold(result: EvaluationResult, model: str) -> Grid:
    def listed(values: Sequence[float | None], digits: int) -> str:
        return " ".join(wording.figure(value, digits) for value in values)

    rows = [
        [wording.method_name(r), listed(r["auc_folds"], 3), listed(r["rod_folds"], 2)]
        for r in wording.shown(result, model)
    ]
    return Grid(["Method", "AUC by fold", "ROD by fold"], rows)
