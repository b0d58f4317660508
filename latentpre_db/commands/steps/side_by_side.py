"""The steps of a repair that go in pairs. On a large table, one of each pair takes a second thread."""

from typing import Any

from latentpre_db.audit_results import before_and_after
from latentpre_db.commands.steps.drawing import draw_rows
from latentpre_db.commands.steps.fitting import fit, model_of, weight_warnings
from latentpre_db.commands.steps.forecasting import forecast_task
from latentpre_db.commands.steps.job import Job
from latentpre_db.commands.steps.run import Run
from latentpre_db.commands.steps.source_audit import source_audit
from latentpre_db.method.draws import Fit
from latentpre_db.postgres.counting.coded_counts import CodedCounts
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts
from latentpre_db.postgres.drawing.draw import Draw
from latentpre_db.postgres.writing.publish import Staged


def audit_and_fit(run: Run, job: Job, raw: RawCounts, coded: CodedCounts) -> tuple[Fit, Draw]:
    """Audit the source, and fit the model."""
    audit, audited_counts = source_audit(run, raw, coded, job.plan.policy, job.plan.settings, job.key)
    with audit.meanwhile(run.stopwatch) as audited:
        fitted = fit(coded.helped_by(audited_counts), job.plan, run.stopwatch)
        before = audited()
    model = model_of(fitted, raw, coded, job.plan, job.key)
    run.before = before
    run.warnings += fitted.warnings + weight_warnings(model)
    run.known |= model.summary | before_and_after(before, None)
    return fitted, Draw(model, job.space.source)


def forecast_and_draw(
    run: Run, job: Job, coded: CodedCounts, fitted: Fit, draw: Draw
) -> tuple[dict[str, Any], Staged | None]:
    """Return the forecast's part of the result, and the drawn rows. A dry run draws none."""
    with forecast_task(coded, job.plan, fitted, run.criteria).meanwhile(run.stopwatch) as forecasted:
        staged = None if run.dry_run else draw_rows(run, job.space, draw, job.target)
        forecast, warnings = forecasted()
    run.warnings += warnings
    run.known |= forecast
    return forecast, staged
