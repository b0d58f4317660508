"""Audit a table, or rows that are already counted."""

from collections.abc import Sequence
from dataclasses import replace

from latentpre_db.audit_results import AuditResult
from latentpre_db.commands.steps.bounds import failures
from latentpre_db.commands.steps.source import column_warnings, require_classes, require_rows
from latentpre_db.criteria import Criteria
from latentpre_db.errors import InputError, quoted
from latentpre_db.method.audit.audit import audit_counts
from latentpre_db.method.audit.impact import with_impact_ratios
from latentpre_db.method.audit.levels import Levels
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.coded_counts import CodedCounts, count_coded
from latentpre_db.postgres.counting.coding import Coding, with_finer
from latentpre_db.postgres.counting.raw_counts import count_raw
from latentpre_db.postgres.counting.score_counts import Scores, count_scores
from latentpre_db.postgres.names import TableName
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.progress import Stopwatch
from latentpre_db.report import audit_warnings
from latentpre_db.settings import Settings

_MANY_LEFT_OUT = 0.05


def audited_columns(policy: Policy) -> list[str]:
    return [*policy.sensitive, *policy.fair_columns, policy.label]


def check_label(coded: CodedCounts, policy: Policy) -> None:
    label = coded.codings[policy.label]
    require_classes(label)
    if policy.positive is not None and _levels(label, policy).find(policy.positive) is None:
        raise InputError(
            f'the label "{policy.label}" never has the value "{policy.positive}"; '
            f"give --positive one of {quoted(map(str, label.levels))}"
        )


def audit_table(
    space: Workspace,
    table: TableName,
    policy: Policy,
    settings: Settings,
    name: str,
    criteria: Criteria,
    *,
    of_scores: bool = False,
) -> AuditResult:
    """Count and audit the workspace's source, or a table with its columns."""
    stopwatch = Stopwatch()
    with stopwatch.stage("count"):
        raw = count_raw(space, table, audited_columns(policy), policy.label)
        require_rows(raw)
        coded, scores = count_scores(raw, policy, settings) if of_scores else (count_coded(raw, policy, settings), None)
        check_label(coded, policy)
    with stopwatch.stage("audit"):
        result = measure(coded, policy, settings, name, criteria, scores=scores)
    warnings = column_warnings(coded, policy)
    if (left_out := raw.rows - raw.labelled) >= _MANY_LEFT_OUT * raw.rows:
        warnings.append(
            f'{left_out:,} of {raw.rows:,} rows have no value in "{policy.label}" and are left out; '
            "check that no group is left out more often than the others"
        )
    return replace(result, warnings=warnings + result.warnings)


def measure(
    coded: CodedCounts,
    policy: Policy,
    settings: Settings,
    source: str,
    criteria: Criteria,
    *,
    scores: Scores | None = None,
    leaks: Sequence[str] = (),
) -> AuditResult:
    """Audit a counted table. With several classes, each is taken against the rest.

    `leaks` are the columns that record the decision in the table from which these rows were drawn.
    """
    levels = {name: _levels(coding, policy) for name, coding in with_finer(coded.codings, policy).items()}
    classes = levels[policy.label]
    asked = None if policy.positive is None else classes.find(policy.positive)
    positive = classes.order[-1] if asked is None else asked
    outcomes = classes.order if len(classes.order) > 2 else [positive]
    found = audit_counts(coded.counts, policy, levels, outcomes, criteria, scores.grid if scores else None, leaks)
    # Today's rows can lack the outcome that a saved model's policy names.
    favourable = policy.positive if asked is None and policy.positive is not None else classes.names[positive]
    result = AuditResult(
        source,
        coded.counts.rows,
        policy,
        settings,
        with_impact_ratios(found.entries, favourable),
        segments=found.segments,
        favourable=favourable,
        median=scores.median if scores else None,
        leaks=found.leaks,
        criteria=criteria,
    )
    warnings = audit_warnings.of_findings(result, found)
    if scores and scores.median_is_highest:
        warnings.append("over half of the rows have the highest score, so those count as above the median")
    return replace(result, warnings=warnings, failures=failures(result, found.hidden))


def _levels(coding: Coding, policy: Policy) -> Levels:
    order: list[int] = []
    ordered = coding.value_type not in ("text", "bytea") and coding.column not in policy.categorical
    if coding.edges is not None:
        order = list(range(len(coding.edges) + 1))
    elif ordered or coding.column == policy.label:
        order = [code for code, level in enumerate(coding.levels) if level is not None]
        order.sort(key=coding.ranks.__getitem__)
    return Levels(coding.column, coding.names(), order, coding.edges)
