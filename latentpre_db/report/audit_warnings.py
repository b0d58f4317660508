"""What an audit warns of. Its silence must not pass for fairness."""

from collections.abc import Sequence

from latentpre_db.audit_results import UNDECIDED, WITHIN, AuditResult, GroupAudit
from latentpre_db.counts.tables import Hidden
from latentpre_db.criteria import USUAL_BOUND
from latentpre_db.errors import quoted
from latentpre_db.method.audit.audit import Findings
from latentpre_db.notices import Notice
from latentpre_db.policy import Policy
from latentpre_db.report import gap_wording
from latentpre_db.report.audit_wording import beyond, finding, interval, some_of

_MOST_NAMED = 5
_MOSTLY_SETTLED = 2 / 3
_HARM = "so a bias can pass, a fair table can fail, and relabel or reweigh can put a bias in"
_FOR_BINS = (
    "For codes, name the column in --categorical; for a cut-off, give it edges; for a weekday, a region or the like, "
    "add that in a view and make it admissible; otherwise raise --bins"
)


def of_findings(audit: AuditResult, found: Findings) -> list[Notice]:
    # The rest would only repeat what a leak does to the figures.
    return [leak(found.leaks)] if found.leaks else _of_groups(audit, found)


def of_a_repair(after: AuditResult) -> list[Notice]:
    """Warn of what a repair has left, whatever its bound."""
    left = list(dict.fromkeys(map(finding, [*beyond(after, USUAL_BOUND), *after.segments]))) + gap_wording.beyond(after)
    more = f", and {len(left) - 1} more" if len(left) > 1 else ""
    remedy = "" if after.settings.method == "latent" else "; --method latent can remove a bias that no regression fits"
    return [Notice("difference_left", f"the audit still finds a difference: {left[0]}{more}{remedy}")] if left else []


def leak(columns: Sequence[str]) -> Notice:
    verb = "together record" if len(columns) > 1 else "records"
    return Notice(
        "records_decision",
        f"{some_of(columns)} {verb} the decision, so comparable rows have the same label, a repair changes next to "
        "nothing, and the audit cannot show a bias; take the role away from a column that is filled in after the "
        "decision or, if the decision follows a fixed rule, only --min-impact-ratio can judge it",
        columns,
    )


def cannot_judge(hidden: Sequence[GroupAudit]) -> Notice:
    names = list(dict.fromkeys(entry.name for entry in hidden))[:_MOST_NAMED]
    why = (
        "the probabilities say little of who is in the group; add its column to another "
        "group's in a view, and check that no admissible or additional column gives away the group or the label"
        if all(entry.precision for entry in hidden)
        else "few of those rows have their like in the reference group, or the like rows all have one outcome; "
        "check that no admissible or additional column gives away the group or the label"
    )
    return Notice("cannot_judge", f"the audit cannot judge {'; '.join(names)} closely: {why}")


def _of_groups(audit: AuditResult, found: Findings) -> list[Notice]:
    warnings = [cannot_judge(found.hidden)] if found.hidden else []
    spoken_of = {
        entry.columns for entry in audit.entries if entry in found.hidden or entry.judged or entry.verdict == WITHIN
    }
    warnings += [
        Notice("cannot_judge", f'the audit cannot judge "{name}": no group has enough rows to compare', [name])
        for name in audit.policy.sensitive
        if (name,) not in spoken_of
    ]
    if found.settled >= _MOSTLY_SETTLED:
        warnings.append(
            Notice(
                "label_settled",
                f"the allowed columns remove {found.settled:.0%} of the uncertainty about the label, which is rare for "
                "real decisions; check that none is filled in after the decision, or a repair will keep the bias",
            )
        )
    return warnings + ([_carried(found)] if found.carried else [])


def _carried(found: Findings) -> Notice:
    entry, more = found.carried[0], len(found.carried) - 1
    others = f" (one of {more + 1} such gaps)" if more else ""
    assert entry.admissible_ratio is not None
    return Notice(
        "carried_gap",
        f"the additional columns carry a gap, most of all {quoted(found.carriers)}: given the admissible columns "
        f'alone, {entry.name} has an odds ratio of {interval(entry.admissible_ratio)} for "{entry.outcome}"'
        f"{others}. A repair keeps that gap; if a column reflects the group or the decision, make it inadmissible or "
        "take its role away",
        found.carriers,
    )


def thin_groups(audit: AuditResult, column: str, values: int) -> list[Notice]:
    """Warn of a number that was left to split into groups, if most of the table's rows are then undecided."""
    undecided = {e.values: e.rows for e in audit.entries if e.columns == (column,) and e.verdict == UNDECIDED}
    warning = Notice(
        "thin_groups",
        f'the {values:,} values of "{column}" split most of the rows into {len(undecided)} groups that are too thin to '
        f"judge, so a bias can hide; give its edges in the policy, as in edges = {{ age = [40] }}, or name it in "
        "--categorical if each value is a group",
        [column],
    )
    return [warning] if 2 * sum(undecided.values()) > audit.rows else []


def of_a_doubted_source(before: AuditResult, after: AuditResult) -> list[Notice]:
    """Warn of the doubts about a source that its output's audit does not repeat."""
    columns = [name for name in before.doubted if name not in after.doubted]
    warning = Notice(
        "in_doubt",
        f"the odds ratios before the repair are in doubt, since rows that count as alike in {some_of(columns)} are "
        "not, and the new labels may have lost what tells those apart; latentpre-db audit of the source gives a remedy",
        columns,
    )
    return [warning] if columns else []


def thin_levels(column: str) -> Notice:
    return Notice(
        "in_doubt",
        f'a group has many of its rows in small levels of "{column}", of which even the largest sample holds too few, '
        "so its odds ratio and its repair can be wrong; group those levels in a view, or take the table in parts with "
        "--only",
        [column],
    )


def _hidden_quantities(columns: Sequence[str], kinds: Sequence[str]) -> Notice:
    names, what = " and ".join(quoted([name]) for name in columns), " and ".join(kinds)
    whose, otherwise = (
        ("their", "allow only one of the two") if columns[1:] else ("its", "truncate the timestamp to its month")
    )
    return Notice(
        "in_doubt",
        f"the bins of {names} hide {whose} {what}, and holding that equal changes an odds ratio, {_HARM}. If the "
        f"{' or '.join(kinds)} may drive the decision, add it in a view and make it admissible. If not, {otherwise}: "
        "the gap then counts as bias",
        columns,
    )


def of_hiding_columns(columns: Sequence[str], found: Sequence[Hidden], policy: Policy) -> list[Notice]:
    """Warn once of each column. Where something that is worked out from it is to blame, that has the better remedy."""
    kinds: dict[tuple[str, ...], list[str]] = {}
    for hidden in (hidden for hidden in found if hidden.kind != "values"):
        kinds.setdefault(hidden.columns, []).append(hidden.kind)
    warnings = [_hidden_quantities(names, own) for names, own in kinds.items()]
    for name in (name for name in columns if not any(name in names for names in kinds)):
        remedy = "Give the column more edges, or none" if name in policy.edges else _FOR_BINS
        warnings.append(
            Notice(
                "in_doubt",
                f'the values in one bin of "{name}" count as alike, but holding them equal changes an odds ratio, '
                f"{_HARM}. {remedy}",
                [name],
            )
        )
    return warnings
