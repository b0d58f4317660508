"""Audit a table, or rows that are already counted."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from latentpre_db.audit_results import AuditResult
from latentpre_db.commands.steps.bounds import with_failures
from latentpre_db.commands.steps.source import column_warnings, require_classes, require_rows
from latentpre_db.commands.steps.threads import Task, can_go_apart
from latentpre_db.commands.steps.unlabelled import unlabelled_warnings
from latentpre_db.counts.formulas import Name
from latentpre_db.counts.memory import MemoryCounts
from latentpre_db.criteria import Criteria
from latentpre_db.errors import InputError, quoted
from latentpre_db.method.audit.audit import audit_counts
from latentpre_db.method.audit.impact import with_impact_ratios
from latentpre_db.method.audit.levels import Levels
from latentpre_db.method.audit.matching_scores import GroupScores
from latentpre_db.method.audit.pairs import find_pairs, reference_codes
from latentpre_db.method.audit.plan import AuditPlan, plan_audit
from latentpre_db.notices import Notice
from latentpre_db.policy import Policy
from latentpre_db.postgres.conditions import selection_of
from latentpre_db.postgres.counting.coded_counts import CodedCounts
from latentpre_db.postgres.counting.coding import Coding, with_finer
from latentpre_db.postgres.counting.raw_counts import count_raw
from latentpre_db.postgres.counting.score_counts import Scores, count_scores
from latentpre_db.postgres.counting.weight_counts import count_weighted
from latentpre_db.postgres.names import TableName
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.progress import Stopwatch
from latentpre_db.report import audit_warnings
from latentpre_db.settings import Settings


def audited_columns(policy: Policy, weight: str | None = None) -> list[str]:
    return [*policy.sensitive, *policy.fair_columns, policy.label, *([weight] if weight else [])]


def check_label(coded: CodedCounts, policy: Policy) -> None:
    label = coded.codings[policy.label]
    require_classes(label)
    if policy.positive is not None and _levels(label, policy).find(policy.positive) is None:
        raise InputError(
            "no_such_value",
            f'the label "{policy.label}" never has the value "{policy.positive}"; '
            f"give --positive one of {quoted(map(str, label.levels))}",
        )


def audit_table(
    space: Workspace,
    table: TableName,
    policy: Policy,
    settings: Settings,
    name: str,
    criteria: Criteria,
    *,
    key: Sequence[str],
    of_scores: bool = False,
    weight: str | None = None,
) -> AuditResult:
    """Count and audit the workspace's source, or a table with its columns. A large one is sampled by `key`."""
    stopwatch = Stopwatch()
    with stopwatch.stage("count"):
        raw = count_raw(space, table, audited_columns(policy, weight), policy.label, sample_by=key)
        require_rows(raw)
        if of_scores:
            coded, scores = count_scores(raw, policy, settings)
        else:
            coded, scores = count_weighted(raw, policy, settings, weight), None
        check_label(coded, policy)
    with stopwatch.stage("audit"):
        result = audit_task(coded, policy, settings, name, criteria, scores=scores, weight=weight).run()
    warnings = column_warnings(coded, policy) + unlabelled_warnings(raw, policy)
    return replace(result, notices=warnings + result.notices)


def audit_task(
    coded: CodedCounts,
    policy: Policy,
    settings: Settings,
    source: str,
    criteria: Criteria,
    *,
    scores: Scores | None = None,
    leaks: Sequence[str] = (),
    doubted: Sequence[str] = (),
    weight: str | None = None,
    fitted: GroupScores | None = None,
) -> Task[AuditResult]:
    """Return the audit of a counted table. With several classes, each is taken against the rest.

    `leaks` and `doubted` are columns that the audit of these rows' source found, and that still count against them.
    `weight` names the column by which the rows were counted, if any.
    """
    counts, by_value, levels = coded.counts, coded.by_value(), levels_of(coded, policy)
    classes = levels[policy.label]
    positive = favourable_code(classes, policy)
    outcomes = classes.order if len(classes.order) > 2 else [positive]
    pairs = find_pairs(counts, policy, reference_codes(criteria.reference, policy.sensitive, levels))
    # Today's rows can lack the outcome that a saved model's policy names.
    absent = policy.positive is not None and classes.find(policy.positive) is None
    favourable = policy.positive if absent else classes.names[positive]

    def conclude(plan: AuditPlan) -> AuditResult:
        found = audit_counts(counts, by_value, policy, levels, plan, scores.grid if scores else None, leaks)
        hiding = [name for hidden in found.hiding for name in hidden.columns]
        hiding = list(dict.fromkeys([*hiding, *(name for name in doubted if name not in coded.thin)]))
        result = AuditResult(
            source,
            counts.rows,
            policy,
            settings,
            with_impact_ratios(found.entries, favourable),
            segments=found.segments,
            favourable=favourable,
            median=scores.median if scores else None,
            leaks=found.leaks,
            criteria=criteria,
            weight=weight,
            only=selection_of(coded.only),
            sampled_rows=coded.sampled_rows,
            doubted=list(dict.fromkeys([*coded.thin, *hiding])),
        )
        warnings = audit_warnings.of_findings(result, found)
        doubts = [audit_warnings.thin_levels(name) for name in coded.thin]
        doubts += audit_warnings.of_hiding_columns(hiding, found.hiding, levels, policy)
        if scores and scores.median_is_highest:
            warnings.append(
                Notice(
                    "median_is_highest",
                    "over half of the rows have the highest score, so those count as above the median",
                    [policy.label],
                )
            )
        return with_failures(replace(result, notices=warnings + doubts), found.hidden, doubts)

    planning = partial(plan_audit, counts, policy, levels, pairs, outcomes, criteria.bound, fitted or GroupScores())
    if isinstance(counts, MemoryCounts):
        return Task("audit", lambda: conclude(planning()), can_go_apart(counts))
    # To count all rows takes the connection.
    return Task("audit", planning, can_go_apart(counts), conclude)


def levels_of(coded: CodedCounts, policy: Policy) -> dict[Name, Levels]:
    return {name: _levels(coding, policy) for name, coding in with_finer(coded.codings, policy).items()}


def favourable_code(classes: Levels, policy: Policy) -> int:
    asked = None if policy.positive is None else classes.find(policy.positive)
    return classes.order[-1] if asked is None else asked


def _levels(coding: Coding, policy: Policy) -> Levels:
    order: list[int] = []
    ordered = coding.value_type not in ("text", "bytea") and coding.column not in policy.categorical
    if coding.edges is not None:
        order = list(range(len(coding.edges) + 1))
    elif ordered or coding.column == policy.label:
        order = [code for code, level in enumerate(coding.levels) if level is not None]
        order.sort(key=coding.ranks.__getitem__)
    return Levels(coding.column, coding.names(), order, coding.edges)
