"""The second half of `repair` and `apply`: draw the rows, audit them, and publish them."""

from dataclasses import dataclass, replace
from typing import Any

from latentpre_db.commands.steps.auditing import audit_table, audited_columns, enforce, measure
from latentpre_db.commands.steps.run import Run
from latentpre_db.errors import LatentPreError
from latentpre_db.policy import Policy
from latentpre_db.postgres.catalog import installation, outputs, saved_models
from latentpre_db.postgres.catalog.saved_models import Saved
from latentpre_db.postgres.counting.coded_counts import CodedCounts, count_coded
from latentpre_db.postgres.counting.raw_counts import count_raw
from latentpre_db.postgres.drawing.draw import Draw
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.postgres.writing import publish
from latentpre_db.postgres.writing.targets import Target
from latentpre_db.report.wording import NOTABLE, finding
from latentpre_db.results import AuditResult


@dataclass(frozen=True)
class Outcome:
    rows: int
    changed: dict[str, float]
    after: AuditResult | None
    model_run: int | None = None


def write(
    run: Run,
    space: Workspace,
    draw: Draw,
    target: Target,
    coded: CodedCounts,
    *,
    saved: Saved | None = None,
    newer: Policy | None = None,
) -> Outcome:
    """Write the output, unless its audit misses the bound.

    `coded` holds the source's counts. `saved` is the output's own model, if the draw is with that. `newer` is a policy
    that has been stored since the fit, under which the bound has to hold too.
    """
    db, model, bound = run.db, draw.model, run.bounds.get("max_odds_ratio")
    policy, settings = model.policy, model.settings
    with run.stopwatch.stage("draw"):
        staged = publish.stage(space, draw, target, [*policy.columns, *(newer.columns if newer else ())])
        changed = publish.changed_shares(db, draw, staged)

    with run.stopwatch.stage("audit"):
        raw = count_raw(space, staged.table, audited_columns(policy), policy.label, nan_is_a_class=model.nan_is_a_class)
        if raw.labelled != coded.counts.rows * settings.copies and not db.in_callers_transaction:
            raise LatentPreError(
                f"the rows of {run.source} changed between two reads, so no snapshot covers it; "
                "copy it into a table first, or run when nothing writes to it"
            )
        unchanged = {name: coding for name, coding in coded.codings.items() if name != policy.label}
        after = measure(count_coded(raw, policy, settings, unchanged), policy, settings, str(target.name))
        run.known.setdefault("audit", {})["after"] = [entry.to_dict() for entry in after.entries]
        run.warnings += after.warnings
        if left := after.outside(NOTABLE):
            more = f", and so do {len(left) - 1} more" if len(left) > 1 else ""
            run.warnings.append(f"the audit still finds a difference: {finding(left[0])}{more}")
        # The fit's warnings often name the cause of a miss.
        enforce(replace(after, warnings=list(run.warnings)), bound, ", so nothing was published")
        if newer:
            again = audit_table(space, staged.table, newer, settings, str(target.name))
            consequence = " under the policy that is stored now, so nothing was published"
            enforce(replace(again, warnings=list(run.warnings)), bound, consequence)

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
        "changed": outcome.changed,
        "no_role": [name for name in draw.source.columns if name not in (*model.codings, *model.key)],
        "after": outcome.after,
        "warnings": run.warnings,
        "seconds": run.stopwatch.seconds,
        "run": run.id,
        "model_run": outcome.model_run,
        "installed": run.installed,
    }
