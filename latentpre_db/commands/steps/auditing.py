"""Audit a table, or rows that are already counted."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from latentpre_db.audit_results import AuditResult
from latentpre_db.commands.steps.bounds import with_failures
from latentpre_db.commands.steps.error_rates import with_errors
from latentpre_db.commands.steps.gap_auditing import settled_criteria, with_gaps_judged
from latentpre_db.commands.steps.levels import check_label, favourable_code, levels_of
from latentpre_db.commands.steps.source import column_warnings, require_rows
from latentpre_db.commands.steps.threads import Task, can_go_apart
from latentpre_db.commands.steps.unlabelled import UNLABELLED_GROUP, UNLABELLED_ROWS, unlabelled_warnings
from latentpre_db.counts.formulas import Name
from latentpre_db.counts.memory import MemoryCounts
from latentpre_db.criteria import Criteria
from latentpre_db.errors import InputError
from latentpre_db.method.audit.amounts import audit_amounts
from latentpre_db.method.audit.audit import Findings, audit_counts
from latentpre_db.method.audit.gaps.values import Values
from latentpre_db.method.audit.groups.impact import with_impact_ratios
from latentpre_db.method.audit.groups.levels import Levels
from latentpre_db.method.audit.groups.pairs import find_pairs, reference_codes
from latentpre_db.method.audit.matching.strata import count_by_code
from latentpre_db.method.audit.plan import AuditPlan, plan_audit
from latentpre_db.method.comparison.membership import GroupScores
from latentpre_db.notices import Notice
from latentpre_db.policy import Policy
from latentpre_db.postgres.conditions import selection_of
from latentpre_db.postgres.counting.coded_counts import CodedCounts
from latentpre_db.postgres.counting.raw.raw_counts import count_raw
from latentpre_db.postgres.counting.score_counts import count_label, count_scores
from latentpre_db.postgres.names import TableName
from latentpre_db.postgres.probabilities import with_probabilities
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.progress import Stopwatch
from latentpre_db.report import audit_warnings
from latentpre_db.settings import Settings
from latentpre_db.truth import Truth

# A number with more values than this is taken for a measure, such as an age, and not for codes of groups.
_FEW_GROUPS = 12
_OF_THE_SOURCE = ("label_settled", UNLABELLED_GROUP, UNLABELLED_ROWS)


def audited_columns(policy: Policy, weight: str | None = None) -> list[str]:
    """`weight` is a reweighed output's own column, which takes the place of the policy's."""
    design = filter(None, [weight or policy.weight, policy.cluster])
    return list(dict.fromkeys([*policy.sensitive, *policy.fair_columns, policy.label, *design]))


def sampled_by(key: Sequence[str], policy: Policy) -> Sequence[str] | None:
    """Without a key, a sample keeps one of several equal rows, and would not show that a cluster repeats them."""
    return key if key or not policy.cluster else None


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
    truth: Truth | None = None,
) -> AuditResult:
    """Count and audit the workspace's source, or a table with its columns. A large one is sampled by `key`."""
    stopwatch = Stopwatch()
    with stopwatch.stage("count"):
        space = replace(space, source=with_probabilities(space.db, space.source, policy))
        raw = count_raw(space, table, audited_columns(policy, weight), policy.label, sample_by=sampled_by(key, policy))
        require_rows(raw)
        if of_scores:
            coded = count_scores(raw, policy, settings)
        else:
            coded = count_label(raw, policy, settings, continuous=criteria.usual_gap is not None, own_weight=weight)
        check_label(coded, policy)
        if truth and coded.continuous:
            raise InputError(
                "bad_argument",
                f'--truth needs decisions or scores, and "{policy.label}" is an amount; give it as --score',
            )
    with stopwatch.stage("audit"):
        known = column_warnings(coded, policy) + unlabelled_warnings(raw, coded.codings, policy)
        found = audit_task(coded, policy, settings, name, criteria, known=known, weight=weight).run()
        return with_errors(found, space, coded.codings, truth, key) if truth else found


def audit_task(
    coded: CodedCounts,
    policy: Policy,
    settings: Settings,
    source: str,
    criteria: Criteria,
    *,
    known: Sequence[Notice] = (),
    before: AuditResult | None = None,
    weight: str | None = None,
    fitted: GroupScores | None = None,
) -> Task[AuditResult]:
    """Return the audit of a counted table. With several classes, each is taken against the rest.

    `known` is what their counting has shown, and `before` the audit of their source, whose findings still count.
    `weight` is as for `audited_columns`.
    """
    counts, levels = coded.counts, levels_of(coded, policy)
    classes = levels[policy.label]
    positive = favourable_code(classes, policy)
    same = {columns: _codes(levels, columns, values) for columns, values in criteria.same_references}
    pairs = find_pairs(counts, policy, levels, reference_codes(criteria.reference, policy.sensitive, levels), same)
    scores, continuous = None if coded.continuous else coded.scores, coded.continuous
    values = Values.of(counts, policy, policy.fair_columns, coded.scores.grid) if coded.scores else None
    criteria = settled_criteria(criteria, coded, values, policy, before)
    by_value = coded.by_value() if criteria.judges_odds else []
    # Today's rows can lack the outcome that a saved model's policy names.
    absent = policy.positive is not None and classes.find(policy.positive) is None
    outcome = None if continuous else policy.positive if absent else classes.names[positive]
    leaks = before.leaks if before else []
    # The other methods keep most labels, and were fitted to the rows that are in doubt.
    doubted = before.doubted if before and settings.method != "latent" else []

    def conclude(plan: AuditPlan) -> AuditResult:
        if values and continuous:
            found = audit_amounts(counts, policy, levels, plan, values)
            found = replace(found, leaks=leaks or found.leaks)
        else:
            found = audit_counts(counts, by_value, policy, levels, plan, scores.grid if scores else None, leaks)
        if values:
            found = with_gaps_judged(found, plan, values, policy, levels, criteria)
        hiding = [name for hidden in found.hiding for name in hidden.columns]
        hiding = list(dict.fromkeys([*hiding, *(name for name in doubted if name not in coded.thin)]))
        result = AuditResult(
            source,
            counts.rows,
            policy,
            settings,
            with_impact_ratios(found.entries, outcome),
            segments=found.segments,
            outcome=outcome,
            median=scores.median if scores else None,
            leaks=found.leaks,
            criteria=criteria,
            weight=weight or policy.weight,
            only=selection_of(coded.only),
            sampled_rows=coded.sampled_rows,
            edges={name: edges for name in policy.sensitive if (edges := coded.codings[name].edges)},
            doubted=list(dict.fromkeys([*coded.thin, *hiding])),
        )
        warnings = _warnings(result, found, coded, levels, known, before)
        doubts = [
            *map(audit_warnings.thin_levels, coded.thin),
            *audit_warnings.of_hiding_columns(hiding, found.hiding, policy),
        ]
        return with_failures(replace(result, notices=warnings + doubts), found.hidden, doubts)

    fitted, by_code = fitted or GroupScores(), count_by_code(counts, policy, levels)
    planning = partial(
        plan_audit, counts, policy, levels, pairs, positive, criteria.bound, fitted, by_code, criteria.periods
    )
    planning = partial(planning, gaps_alone=continuous)
    if isinstance(counts, MemoryCounts):
        return Task("audit", lambda: conclude(planning()), can_go_apart(counts))
    # To count all rows takes the connection.
    return Task("audit", planning, can_go_apart(counts), conclude)


def _warnings(
    result: AuditResult,
    found: Findings,
    coded: CodedCounts,
    levels: Mapping[Name, Levels],
    known: Sequence[Notice],
    before: AuditResult | None,
) -> list[Notice]:
    policy = result.policy
    warnings = [*known, *(notice for notice in (before.notices if before else ()) if notice.code in _OF_THE_SOURCE)]
    said = {notice.code for notice in warnings}
    warnings += [notice for notice in audit_warnings.of_findings(result, found) if notice.code not in said]
    for name in policy.sensitive:
        if levels[name].order and name not in policy.edges and coded.codings[name].distinct > _FEW_GROUPS:
            warnings += audit_warnings.thin_groups(result, name, coded.codings[name].distinct)
    warnings += audit_warnings.of_a_doubted_source(before, result) if before else []
    if coded.scores and not coded.continuous and coded.scores.median_is_highest:
        message = "over half of the rows have the highest score, so those count as above the median"
        warnings.append(Notice("median_is_highest", message, [policy.label]))
    return warnings


def _codes(levels: Mapping[Name, Levels], columns: Sequence[str], values: Sequence[str | None]) -> list[int | None]:
    names = [levels[name].names for name in columns]
    return [own.index(value) if value in own else None for own, value in zip(names, values, strict=True)]
