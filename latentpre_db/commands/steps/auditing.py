"""Audit counted rows, and hold the result against a bound."""

from dataclasses import replace
from decimal import Decimal, InvalidOperation
from math import inf
from numbers import Real

from latentpre_db.commands.steps.source import column_warnings, require_classes, require_rows
from latentpre_db.errors import InputError, quoted
from latentpre_db.method.audit.blind_spots import blind_spots
from latentpre_db.method.audit.comparisons import compare_groups
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.coded_counts import CodedCounts, count_coded
from latentpre_db.postgres.counting.coding import Coding
from latentpre_db.postgres.counting.raw_counts import count_raw
from latentpre_db.postgres.names import TableName
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.progress import Stopwatch
from latentpre_db.report.wording import finding
from latentpre_db.results import AuditError, AuditResult, GroupAudit
from latentpre_db.settings import Settings


def audited_columns(policy: Policy) -> list[str]:
    return [*policy.sensitive, *policy.fair_columns, policy.label]


def check_bound(max_odds_ratio: float | None) -> None:
    if max_odds_ratio is not None and not (
        isinstance(max_odds_ratio, Real | Decimal) and 1 <= float(max_odds_ratio) < inf
    ):
        raise InputError(f"--max-odds-ratio is {max_odds_ratio}; give a number of 1 or more, such as 1.25")


def check_label(coded: CodedCounts, policy: Policy) -> None:
    label = coded.codings[policy.label]
    require_classes(label)
    if policy.positive is not None and _find_class(label, policy.positive) is None:
        raise InputError(
            f'the label "{policy.label}" never has the value "{policy.positive}"; '
            f"give --positive one of {quoted(map(str, label.levels))}"
        )


def positive_class(label: Coding, positive: str | None) -> int:
    """Return the code of the outcome to report on: the one asked for, else the one that sorts last."""
    asked = None if positive is None else _find_class(label, positive)
    return label.ranks.index(max(label.ranks)) if asked is None else asked


def audit_table(space: Workspace, table: TableName, policy: Policy, settings: Settings, name: str) -> AuditResult:
    """Count and audit the workspace's source, or a table with its columns."""
    stopwatch = Stopwatch()
    with stopwatch.stage("count"):
        raw = count_raw(space, table, audited_columns(policy), policy.label)
        require_rows(raw)
        coded = count_coded(raw, policy, settings)
        check_label(coded, policy)
    with stopwatch.stage("audit"):
        result = measure(coded, policy, settings, name)
    return replace(result, warnings=column_warnings(coded, policy) + result.warnings)


def measure(coded: CodedCounts, policy: Policy, settings: Settings, source: str) -> AuditResult:
    """Audit a counted table. With several classes, each is taken against the rest."""
    label = coded.codings[policy.label]
    classes = sorted(range(label.size), key=label.ranks.__getitem__)
    outcomes = classes if label.size > 2 else [positive_class(label, policy.positive)]
    names = {name: coded.codings[name].names() for name in policy.sensitive}
    entries = [
        GroupAudit(
            columns=found.columns,
            values=tuple(names[column][code] for column, code in zip(found.columns, found.codes, strict=True)),
            rows=int(found.by_class.sum()),
            rates={str(label.levels[y]): float(found.by_class[y] / found.by_class.sum()) for y in classes},
            outcome=str(label.levels[outcome]),
            reference=found.reference,
            ratio=found.given_allowed[outcome],
            admissible_ratio=found.given_admissible[outcome],
        )
        for found in compare_groups(coded.counts, policy)
        for outcome in outcomes
    ]
    return AuditResult(source, coded.counts.rows, policy, settings, entries, blind_spots(entries))


def enforce(result: AuditResult, max_odds_ratio: float | None, consequence: str = "") -> None:
    """Raise AuditError if there is a bound and the audit does not pass it."""
    if max_odds_ratio is None:
        return
    reasons = [finding(entry) for entry in result.outside(max_odds_ratio)[:10]]
    if not result.judged:
        reasons = ["no group has enough comparable rows to be judged"]
    if reasons:
        headline = f"the audit does not pass --max-odds-ratio {max_odds_ratio:g}{consequence}"
        raise AuditError("\n  ".join([headline, *reasons]), result)


def _find_class(label: Coding, wanted: str) -> int | None:
    if wanted in label.levels:
        return label.levels.index(wanted)
    alike = [code for code, level in enumerate(label.levels) if _spelling(str(level)) == _spelling(wanted)]
    return alike[0] if len(alike) == 1 else None


def _spelling(value: str) -> object:
    try:
        return Decimal(value).normalize()
    except InvalidOperation:
        return {"t": "true", "f": "false"}.get(value.casefold(), value.casefold())
