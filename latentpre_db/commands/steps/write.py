"""The second half of `repair` and `apply`: draw the rows, audit them, and publish them."""

from dataclasses import dataclass, replace
from typing import Any

from latentpre_db.audit_results import AuditResult, before_and_after
from latentpre_db.commands.steps.auditing import audit_table, audit_task, audited_columns
from latentpre_db.commands.steps.bounds import enforce
from latentpre_db.commands.steps.run import Run
from latentpre_db.policy import Policy
from latentpre_db.postgres.catalog import installation, outputs, saved_models
from latentpre_db.postgres.catalog.saved_models import Saved
from latentpre_db.postgres.conditions import selection_of
from latentpre_db.postgres.counting.coded_counts import CodedCounts
from latentpre_db.postgres.counting.raw_counts import count_raw
from latentpre_db.postgres.counting.source_counts import changed_meanwhile
from latentpre_db.postgres.counting.weight_counts import count_weighted, with_weight_column
from latentpre_db.postgres.drawing.draw import Draw
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.postgres.writing import publish
from latentpre_db.postgres.writing.targets import Target
from latentpre_db.report import audit_warnings


@dataclass(frozen=True)
class Outcome:
    rows: int
    changed: dict[str, float]
    after: AuditResult | None
    model_run: int | None = None


def draw_rows(
    run: Run, space: Workspace, draw: Draw, target: Target, before: AuditResult, newer: Policy | None = None
) -> publish.Staged:
    """Draw the rows for `write`."""
    run.before = before
    with run.stopwatch.stage("draw"):
        audited = [*draw.model.policy.columns, *draw.model.key, *(newer.columns if newer else ())]
        return publish.stage(space, draw, target, audited)


def write(
    run: Run,
    space: Workspace,
    draw: Draw,
    target: Target,
    staged: publish.Staged,
    coded: CodedCounts,
    before: AuditResult,
    *,
    saved: Saved | None = None,
    newer: Policy | None = None,
) -> Outcome:
    """Write the output, unless its audit misses the bound.

    `coded` holds the source's counts, and `before` its audit. `saved` is the output's own model, if the draw is with
    that. `newer` is a policy that has been stored since the fit, under which the bound has to hold too.
    """
    db, model, name = run.db, draw.model, str(target.name)
    policy, settings = model.policy, model.settings
    with run.stopwatch.stage("audit"):
        weight = model.weight_column
        space = with_weight_column(space, weight)
        columns = audited_columns(policy, weight)
        raw = count_raw(
            space, staged.table, columns, policy.label, sample_by=model.key, nan_is_a_class=model.nan_is_a_class
        )
        if raw.labelled != coded.counts.rows * settings.copies and not db.in_callers_transaction:
            raise changed_meanwhile(run.source)
        unchanged = {column: coding for column, coding in coded.codings.items() if column != policy.label}
        drawn = count_weighted(raw, policy, settings, weight, unchanged)
        audit = audit_task(
            drawn,
            policy,
            settings,
            name,
            run.criteria,
            before=before,
            weight=weight,
            fitted=run.group_scores,
        )

    with audit.meanwhile(run.stopwatch) as audited:
        with run.stopwatch.stage("draw"):
            changed = publish.changed_shares(db, draw, staged)
            if audit.apart:
                publish.add_key_early(space, draw, target, staged)
        after = audited()

    with run.stopwatch.stage("audit"):
        run.known |= before_and_after(before, after)
        run.warnings += after.notices + audit_warnings.of_a_repair(after)
        # The fit's warnings often name the cause of a miss.
        enforce(replace(after, notices=list(run.warnings)), ", so nothing was published")
        if newer:
            criteria = run.criteria.for_columns(newer.sensitive)
            again = audit_table(space, staged.table, newer, settings, name, criteria, key=model.key, weight=weight)
            consequence = " under the policy that is stored now, so nothing was published"
            enforce(replace(again, notices=list(run.warnings)), consequence)

    with run.stopwatch.stage("publish"):
        saved = _keep_model(run, draw, target, saved)
        run.warnings += publish.publish(db, draw, target, staged, saved)
        run.refilled = target.in_place and target.kind == "table"
    return Outcome(staged.rows, changed, after, saved.run if saved else None)


def _keep_model(run: Run, draw: Draw, target: Target, saved: Saved | None) -> Saved | None:
    """Return the model as the output will have it saved, or None if this role cannot save one."""
    db = run.db
    if not run.access.writable:
        if target.entry:
            outputs.forget(db, target.entry)
        return None
    identifier = run.enter_history()
    if run.installed:
        run.warnings += installation.subscriber_warnings(db)
    if saved and saved_models.is_current(db, saved, draw):
        return saved
    saved = saved_models.save(db, draw, saved.run, saved.model) if saved else saved_models.save(db, draw, identifier)
    run.warnings += saved_models.home_warnings(db, saved)
    return saved


def common_fields(run: Run, draw: Draw, target: Target, outcome: Outcome) -> dict[str, Any]:
    """Return the fields that the results of `repair` and `apply` share."""
    model = draw.model
    return {
        **model.summary,
        "source": str(run.source),
        "output": str(run.output),
        "kind": target.kind,
        "rows": outcome.rows,
        "policy": model.policy,
        "settings": model.settings,
        "method": model.settings.method,
        "weight_column": model.weight_column,
        "only": selection_of(model.only),
        "changed": outcome.changed,
        "no_role": [
            name for name in draw.source.columns if name not in (*model.codings, *model.key, *selection_of(model.only))
        ],
        "after": outcome.after,
        "notices": run.warnings,
        "seconds": run.stopwatch.seconds,
        "run": run.id,
        "model_run": outcome.model_run,
        "provenance": replace(run.described(), model_run=outcome.model_run),
        "installed": run.installed,
        "verdict": "pass" if run.bounds and not run.dry_run else None,
    }
