"""The audit of a run's source, whose role columns are already counted."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from latentpre_db.audit_results import AuditResult
from latentpre_db.commands.steps.auditing import audit_task, audited_columns
from latentpre_db.commands.steps.levels import require_one_spelling
from latentpre_db.commands.steps.run import Run
from latentpre_db.commands.steps.threads import Task
from latentpre_db.commands.steps.unlabelled import unlabelled_warnings
from latentpre_db.method.sample_design import FEWER_FOR_BINS, SAMPLE
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.coded_counts import CodedCounts, count_coded
from latentpre_db.postgres.counting.probes.by_value import count_by_value
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts, count_raw
from latentpre_db.settings import Settings


def source_audit(
    run: Run, raw: RawCounts, coded: CodedCounts, policy: Policy, settings: Settings, key: Sequence[str]
) -> tuple[Task[AuditResult], CodedCounts]:
    """Return the audit, and the counts that it reads."""
    with run.stopwatch.stage("audit"):
        require_one_spelling(coded, policy)
        known = unlabelled_warnings(raw, coded.codings, policy)
        coded, name = _without_a_sample(raw, coded, policy, settings, key) or coded, str(raw.space.source.name)
        return audit_task(coded, policy, settings, name, run.criteria, known=known, fitted=run.group_scores), coded


def _without_a_sample(
    raw: RawCounts, coded: CodedCounts, policy: Policy, settings: Settings, key: Sequence[str]
) -> CodedCounts | None:
    """Count a sampled table again without its inadmissible columns, if it then needs no sample."""
    if raw.hashed is None or not policy.inadmissible or coded.continuous or policy.weight or policy.cluster:
        return None
    columns = audited_columns(policy)
    if any(coded.codings[column].distinct > 0.9 * SAMPLE / FEWER_FOR_BINS for column in columns):
        return None
    space = raw.space
    fewer = count_raw(space, space.source.name, columns, policy.label, sample_by=key)
    if fewer.hashed is not None:
        return None
    whole = count_coded(fewer, policy, settings, coded.codings)
    by_value = partial(count_by_value, fewer, None, whole.counts.sample.kept, coded.codings, coded.values, policy)
    return replace(whole, by_value=by_value)
