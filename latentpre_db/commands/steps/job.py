"""The first steps of a repair: settle what is to be done, and count the source."""

import dataclasses
from dataclasses import asdict, dataclass

from latentpre_db.commands.steps.fitting import check_probabilities, sample_key, weight_column
from latentpre_db.commands.steps.kept import check_view, kept_by
from latentpre_db.commands.steps.levels import check_label
from latentpre_db.commands.steps.plan import Plan, provenance, settle
from latentpre_db.commands.steps.run import Run
from latentpre_db.commands.steps.source import column_warnings, require_rows, spelling_warnings
from latentpre_db.postgres.conditions import selection_of
from latentpre_db.postgres.counting.coded_counts import CodedCounts
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts, count_raw
from latentpre_db.postgres.counting.score_counts import count_label
from latentpre_db.postgres.describe import checked_key, describe_source
from latentpre_db.postgres.probabilities import with_probabilities
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.postgres.writing.targets import Shape, Target, plan_output
from latentpre_db.request import Request
from latentpre_db.selection import Only


@dataclass(frozen=True)
class Job:
    """Which rows are repaired and how, and where they go."""

    space: Workspace
    plan: Plan
    key: tuple[str, ...]
    target: Target


def describe(run: Run, request: Request, only: Only, kind: str | None, *, replace: bool) -> Job:
    """Lay the call over what the output has kept and over the stored policy, and check that it may be written."""
    db, asked = run.db, run.bounds
    with run.stopwatch.stage("describe"):
        kept = kept_by(db, run.output, run.source, run.access)
        source = kept.rows(db, describe_source(db, run.source, allow_row_security=run.allow_row_security), only)
        plan = settle(db, source, kept.request(db, request, run.source), run.access)
        policy, settings = plan.policy, plan.settings
        run.bounds = kept.bounds(asked, policy, settings)
        run.known = {"policy": asdict(policy), "settings": asdict(settings), "only": selection_of(source.only)}
        run.provenance = dataclasses.replace(provenance(db, run.source, policy, run.access), method=settings.method)
        run.warnings += plan.warnings
        key = checked_key(db, source, policy.key)
        shape = Shape(policy, key, settings.copies, weight_column(source, settings))
        target = plan_output(db, source, run.output, kind, run.access, shape, keep=policy.keep, replace=replace)
        check_view(target, settings, asked)
        check_probabilities(policy, settings)
        source = with_probabilities(db, source, policy)
    return Job(Workspace(db, source, run.output.schema), plan, key, target)


def count(run: Run, job: Job) -> tuple[RawCounts, CodedCounts]:
    policy, settings, source = job.plan.policy, job.plan.settings, job.space.source
    with run.stopwatch.stage("count"):
        key = sample_key(job.key, policy, settings)
        raw = count_raw(job.space, source.name, policy.counted, policy.label, sample_by=key)
        require_rows(raw)
        coded = count_label(raw, policy, settings)
        check_label(coded, policy)
        run.warnings += spelling_warnings(run.db, source, policy.columns) + column_warnings(coded, policy)
    return raw, coded
