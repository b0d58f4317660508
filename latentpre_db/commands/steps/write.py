"""The end of `repair` and `apply`: hold the drawn rows to their bounds, and publish them."""

from dataclasses import dataclass, replace
from typing import Any

from latentpre_db.audit_results import AuditResult, before_and_after
from latentpre_db.commands.steps.auditing import audit_table
from latentpre_db.commands.steps.bounds import enforce
from latentpre_db.commands.steps.drawing import Drawn
from latentpre_db.commands.steps.run import Run
from latentpre_db.commands.steps.watching import fit_watch
from latentpre_db.notices import Notice
from latentpre_db.policy import Policy
from latentpre_db.postgres.catalog import installation, outputs, saved_models
from latentpre_db.postgres.catalog.saved_models import Saved
from latentpre_db.postgres.conditions import selection_of
from latentpre_db.postgres.counting.weight_counts import with_weight_column
from latentpre_db.postgres.drawing.draw import Draw
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.postgres.writing import publish
from latentpre_db.postgres.writing.targets import Target
from latentpre_db.report import audit_warnings
from latentpre_db.results import AuditError

# Fewer dead rows can wait for autovacuum. To clear them away each night would write half as much again.
_MANY_DEAD = 0.1


@dataclass(frozen=True)
class Outcome:
    rows: int
    changed: dict[str, float]
    after: AuditResult | None
    model_run: int | None = None
    written: dict[str, int] | None = None


def write(
    run: Run, space: Workspace, drawn: Drawn, target: Target, *, saved: Saved | None = None, newer: Policy | None = None
) -> Outcome:
    """Write the output, unless its audit misses the bound.

    `saved` is the output's own model, if the draw is with that. `newer` is a policy that has been stored since the
    fit, under which the bound has to hold too.
    """
    db, draw, staged, after = run.db, drawn.draw, drawn.staged, drawn.after
    model, name = draw.model, str(target.name)
    with run.stopwatch.stage("audit"):
        run.known |= before_and_after(run.before, after)
        run.warnings += after.notices + audit_warnings.of_a_repair(after)
        # The fit's warnings often name the cause of a miss.
        enforce(replace(after, notices=list(run.warnings)), ", so nothing was published")
        if newer:
            criteria = run.criteria.for_columns(newer.sensitive)
            weight = model.weight_column
            again = audit_table(
                with_weight_column(space, weight),
                staged.table,
                newer,
                model.settings,
                name,
                criteria,
                key=model.key,
                weight=weight,
            )
            consequence = " under the policy that is stored now, so nothing was published"
            enforce(replace(again, notices=list(run.warnings)), consequence)

    with run.stopwatch.stage("publish"):
        saved = _keep_model(run, drawn, target, saved)
        bound = run.criteria.bound if run.criteria.holds_comparable or run.criteria.default_bound else None
        try:
            published = publish.publish(db, draw, target, staged, saved, run.bounds.stored, bound)
        except publish.Stale as stale:
            run.known["audit"] |= stale.groups
            raise AuditError("stale_model", stale.message, replace(after, notices=list(run.warnings))) from None
        run.new_groups = published.new
        run.warnings += published.notices
        written = published.written
        run.left_dead_rows = bool(written and written["updated"] + written["deleted"] > _MANY_DEAD * staged.rows)
    return Outcome(staged.rows, drawn.changed, after, saved.run if saved else None, published.written)


def unwritten(run: Run, rows: int) -> Outcome:
    """End a dry run. It has only the source's audit."""
    assert run.before is not None
    run.warnings += run.before.notices
    if flags := [flag for flag in run.criteria.bound_flags if flag.endswith(("-ratio", "-gap"))]:
        verb = "were" if len(flags) > 1 else "was"
        run.warnings.append(
            Notice("not_checked", f"a dry run draws no rows, so {' and '.join(flags)} {verb} not checked")
        )
    return Outcome(rows, {}, None)


def _keep_model(run: Run, drawn: Drawn, target: Target, saved: Saved | None) -> Saved | None:
    """Return the model as the output will have it saved, or None if this role cannot save one."""
    db = run.db
    if not run.access.writable:
        if target.entry:
            outputs.forget(db, target.entry)
        return None
    identifier = run.enter_history()
    if run.installed:
        run.warnings += installation.subscriber_warnings(db)
    if saved and saved_models.is_current(db, saved, drawn.draw, drawn.after.rows):
        return saved
    saved_by, name = (saved.run, saved.model) if saved else (identifier, None)
    saved = saved_models.save(db, drawn.draw, fit_watch(drawn), saved_by, name)
    run.warnings += saved_models.home_warnings(db, saved)
    return saved


def common_fields(run: Run, draw: Draw, target: Target, outcome: Outcome) -> dict[str, Any]:
    """Return the fields that the results of `repair` and `apply` share."""
    model = draw.model
    accounted_for = {
        *model.policy.read_for(list(model.codings)),
        *model.policy.counted,
        *model.key,
        *selection_of(model.only),
        *target.left_out,
    }
    return {
        **model.summary,
        "source": str(run.source),
        "output": str(run.output),
        "kind": target.kind,
        "rows": outcome.rows,
        "policy": model.policy,
        "settings": model.settings,
        "method": model.settings.method,
        "weight_column": model.weight_column or model.policy.weight,
        "only": selection_of(model.only),
        "changed": outcome.changed,
        "written": outcome.written,
        "no_role": [name for name in draw.source.columns if name not in accounted_for],
        "left_out": target.left_out,
        "after": outcome.after,
        "notices": run.warnings,
        "seconds": run.stopwatch.seconds,
        "run": run.id,
        "model_run": outcome.model_run,
        "provenance": replace(run.described(), model_run=outcome.model_run),
        "installed": run.installed,
        "verdict": "pass" if run.checked and not run.dry_run else None,
    }
