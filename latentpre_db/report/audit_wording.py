"""The words and numbers of an audit, which the terminal and the page share."""

from collections.abc import Sequence
from math import inf

from latentpre_db.audit_results import BEYOND, UNDECIDED, WITHIN, AuditResult, GroupAudit, OddsRatio, SegmentAudit
from latentpre_db.criteria import HANDFUL
from latentpre_db.errors import quoted
from latentpre_db.report import gap_wording

_MOST_NAMED = 6


def number(value: float) -> str:
    return "infinite" if value == inf else f"{value:.2f}" if value < 1000 else f"{value:.0e}"


def interval(ratio: OddsRatio) -> str:
    return f"{number(ratio.value)} ({number(ratio.low)} to {number(ratio.high)})"


def ratio_cell(entry: GroupAudit | None, *, admissible: bool = False) -> str:
    if entry is None:
        return "no such label"
    ratio = entry.admissible_ratio if admissible else entry.ratio
    if ratio is None:
        return "reference" if entry.reference else "all alike" if entry.verdict == WITHIN else "too few to judge"
    return interval(ratio)


def rate_cells(entry: GroupAudit | None) -> list[str]:
    """Return the group's rate, and that of comparable rows."""
    rates = (entry.rates[entry.outcome], entry.comparable_rate) if entry and entry.rows >= HANDFUL else (None, None)
    return ["" if rate is None else f"{rate:.1%}" for rate in rates]


def with_class(entry: GroupAudit) -> str:
    """Name a group, with its class where the label has more than two."""
    return entry.name + f": {entry.outcome}" * (len(entry.rates) > 2)


def rates_caption(audit: AuditResult) -> str:
    """Say what the rates and the odds ratios compare."""
    several = any(len(entry.rates) > 2 for entry in audit.entries)
    outcome = f"each class of {audit.policy.label}" if several else outcome_name(audit)
    references = dict.fromkeys(e.name for e in audit.entries if e.reference and len(e.columns) == 1)
    rows = "comparable rows of the reference group" if audit.policy.fair_columns else "the reference group"
    held = "" if audit.policy.fair_columns else " No column is allowed, so none is held equal."
    return (
        f"Each group's rate of {outcome}{weighted(audit)}{clustered(audit)}, "
        f"beside that of {rows} ({'; '.join(references)}).{held} "
        f"Odds ratios have 95% intervals, and near 1 is fair.{gap_wording.assumption(audit)}"
    )


def verdict_cell(entry: GroupAudit | None, bound: float) -> str:
    if entry is None or entry.verdict is None:
        return ""
    if entry.scores and entry.scores.gap_verdict == BEYOND:
        return "beyond in its gap"
    by_itself = entry.adjusted and entry.adjusted.outside(bound)
    return "beyond in a segment" if entry.verdict == BEYOND and not by_itself else entry.verdict


def impact_cell(entry: GroupAudit | None) -> str:
    """Round down, so that a ratio under a bound never reads as the bound."""
    ratio = entry.impact_ratio if entry else None
    return "" if ratio is None else f"{int(ratio * 1000 + 1e-9) / 1000:.3f}"


def impact_figure(entry: GroupAudit | None) -> str:
    return impact_cell(entry) if entry and entry.rows >= HANDFUL else ""


def lowest_impact(entries: Sequence[GroupAudit]) -> GroupAudit | None:
    rated = [e for e in entries if e.impact_ratio is not None and not e.small and e.rows >= HANDFUL]
    return min(rated, key=lambda entry: entry.impact_ratio or 0, default=None)


def impact_summary(audit: AuditResult) -> list[str]:
    if (lowest := lowest_impact(audit.entries)) is None:
        return []
    highest = next(e for e in audit.entries if e.columns == lowest.columns and e.impact_ratio == 1 and not e.small)
    return [
        f"The lowest impact ratio among groups with 2% of the rows is {impact_cell(lowest)}, for "
        f"{outcome_name(audit)}: {lowest.name}, against {highest.name}."
    ]


def impact_note(entry: GroupAudit) -> str:
    if entry.rows < HANDFUL:
        return "too few to show"
    if entry.unknown or entry.small:
        return "unknown: counted apart" if entry.unknown else "under 2% of rows"
    ends = entry.precision.impact if entry.precision else None
    return "({:.2f} to {:.2f})".format(*ends) if ends and ends[0] < ends[1] else ""


def score_rows(audit: AuditResult) -> list[list[str]]:
    """Return each group, its rows and its `score_cells`. A difference from a handful would give their mean away too."""
    few, rows = _against_a_handful(audit), []
    for entry in audit.entries:
        shown = 0 if entry.rows < HANDFUL else 1 if entry.columns in few else 3
        rows.append([entry.name, f"{entry.rows:,}", *score_cells(entry)[:shown], *["", "", "too few to show"][shown:]])
    return rows


def score_cells(entry: GroupAudit) -> list[str]:
    """Return the mean score, the standardised mean difference, and the gap."""
    scores = entry.scores
    assert scores is not None
    smd = "" if scores.smd is None else f"{scores.smd:+.2f}"
    return [gap_wording.amount(scores.mean, 4), smd, gap_wording.gap_cell(entry)]


def gap_cells(entry: GroupAudit | None) -> list[str]:
    """Return the mean amount, the gap in its units and as a percentage, and the verdict."""
    if entry is None or entry.scores is None:
        return [""] * len(gap_wording.COLUMNS)
    mean, _, gap = score_cells(entry)
    return [
        "" if entry.rows < HANDFUL else mean,
        gap,
        gap_wording.percent(entry.scores),
        gap_wording.verdict_cell(entry),
    ]


def outcome_name(audit: AuditResult) -> str:
    if audit.median is None:
        return f'{audit.policy.label} = "{audit.outcome}"'
    return f"a score {audit.outcome} the median ({audit.median:.6g})"


def outcome_in_words(audit: AuditResult) -> str:
    """Say which outcome the impact ratios are about. Only the user can call it favourable."""
    return outcome_name(audit) + (" (--positive names another)" if audit.favourable is None else " as favourable")


def weighted(audit: AuditResult) -> str:
    return f', weighted by "{audit.weight}"' if audit.weight else ""


def clustered(audit: AuditResult) -> str:
    return f', clustered by "{audit.policy.cluster}"' if audit.policy.cluster else ""


def sampled(audit: AuditResult) -> str:
    """Say how a large table was sampled, or nothing."""
    if audit.sampled_rows is None:
        return ""
    return f"A sample of {audit.sampled_rows:,} rows decided which rows are comparable. The audit counts every row."


def of_the_outcome(audit: AuditResult) -> list[GroupAudit]:
    return [entry for entry in audit.entries if entry.outcome == audit.outcome]


def beyond(audit: AuditResult, bound: float) -> list[GroupAudit | SegmentAudit]:
    """Return the groups whose adjusted intervals lie outside a bound, the clearest first; then others' segments."""
    groups = [(e.adjusted.clearance, e) for e in audit.entries if e.adjusted and e.adjusted.outside(bound)]
    listed = {entry.key for _, entry in groups}
    segments = [found for found in audit.segments if found.adjusted.outside(bound) and found.key not in listed]
    return [*(entry for _, entry in sorted(groups, key=lambda item: -item[0])), *segments]


def finding(found: GroupAudit | SegmentAudit) -> str:
    assert found.ratio is not None
    return f'{found.name} has an odds ratio of {interval(found.ratio)} for "{found.outcome}"'


def findings(audit: AuditResult) -> list[str]:
    """Say what is shown to be beyond the audit's bounds on odds ratios and on gaps."""
    of_odds = beyond(audit, audit.criteria.bound) if audit.criteria.judges_odds else []
    return [*map(finding, of_odds), *gap_wording.beyond(audit)]


def bound_in_words(audit: AuditResult) -> str:
    criteria = audit.criteria
    of_odds, of_gaps = f"an odds ratio of {criteria.bound:g}", f"a gap of {criteria.gap_bound}"
    return " or ".join([of_odds] * criteria.judges_odds + [of_gaps] * bool(criteria.gap_bound))


def undecided_finding(audit: AuditResult, entry: GroupAudit) -> str:
    if not audit.criteria.judges_odds or (entry.scores and entry.scores.gap_verdict == UNDECIDED):
        return gap_wording.undecided(audit, entry)
    own = [segment for segment in audit.segments if segment.key == entry.key]
    if entry.adjusted is None or (entry.adjusted.inside(audit.criteria.bound) and not own):
        return f'{entry.name} has too few comparable rows to be judged for "{entry.outcome}"'
    if own:
        return finding(own[0]) + ", which is not clearly beyond the bound"
    low, high = number(entry.adjusted.low), number(entry.adjusted.high)
    span = f'from {low} to {high} for "{entry.outcome}"'
    return f"{entry.name} could have an odds ratio {span}, by the verdict's wider interval"


def impact_finding(entry: GroupAudit, highest: GroupAudit) -> str:
    return f'{entry.name} has an impact ratio of {impact_cell(entry)} for "{entry.outcome}", against {highest.name}'


def summary(audit: AuditResult) -> str:
    """Return what the audit shows, in a few sentences."""
    if audit.median is None or audit.criteria.gap_bound:
        return _verdicts(audit)
    gaps = [(e.scores, e) for e in audit.entries if e.scores and (e.scores.gap_low or 0) * (e.scores.gap_high or 0) > 0]
    if not gaps:
        return f"{_verdicts(audit)} No gap in the score is clearly other than 0."
    if not (gaps := [item for item in gaps if item[1].columns not in _against_a_handful(audit)]):
        return _verdicts(audit)
    widest = max(gaps, key=lambda item: abs(item[0].gap or 0))[1]
    return (
        f"{_verdicts(audit)} That is about cut-offs, and --max-gap bounds this: "
        f"{widest.name} has a gap in the score of {score_cells(widest)[2]}."
    )


def some_of(columns: Sequence[str]) -> str:
    return quoted(columns[:_MOST_NAMED]) + f" and {len(columns) - _MOST_NAMED} more" * (len(columns) > _MOST_NAMED)


def _verdicts(audit: AuditResult) -> str:
    if audit.leaks:
        return f"No group can be judged, since the decision is recorded in {some_of(audit.leaks)}."
    if not audit.judged and all(entry.verdict != WITHIN for entry in audit.entries):
        return "No group has enough comparable rows to be judged."
    bound = bound_in_words(audit)
    compared = [entry for entry in audit.entries if not entry.reference]
    if found := findings(audit):
        doubt = f" That is in doubt, since {some_of(audit.doubted)} can make a fair table look so."
        return f"{_some(compared, BEYOND)} beyond {bound}: {found[0]}.{doubt * bool(audit.doubted)}"
    if audit.doubted:
        return f"No group can be shown to be within {bound}, since a bias can hide in {some_of(audit.doubted)}."
    undecided = [entry for entry in compared if entry.verdict == UNDECIDED]
    if not undecided:
        return f"Every group is within {bound} of its reference."
    worst = max(undecided, key=lambda entry: entry.adjusted.clearance if entry.adjusted else entry.judged)
    return (
        f"No group is shown to be beyond {bound}. {_some(compared, UNDECIDED)} undecided; "
        f"{undecided_finding(audit, worst)}."
    )


def paired(before: AuditResult, after: AuditResult | None) -> list[tuple[GroupAudit, GroupAudit | None]]:
    """Return each entry of one audit with the other's entry for the same group and outcome."""
    later = {entry.key: entry for entry in (after.entries if after else [])}
    return [(entry, later.get(entry.key)) for entry in before.entries]


def _against_a_handful(audit: AuditResult) -> set[tuple[str, ...]]:
    return {entry.columns for entry in audit.entries if entry.reference and entry.rows < HANDFUL}


def _some(compared: list[GroupAudit], verdict: str) -> str:
    groups = len({(entry.columns, entry.values) for entry in compared})
    count = len({(entry.columns, entry.values) for entry in compared if entry.verdict == verdict})
    return "The one compared group is" if groups == 1 else f"{count} of {groups} groups {'is' if count == 1 else 'are'}"
