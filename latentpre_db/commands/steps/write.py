"""The second half of `repair` and `apply`: draw the rows, audit them, and publish them."""

from dataclasses import dataclass
from typing import Any

from latentpre_db.commands.steps.auditing import audited_columns, enforce, measure
from latentpre_db.commands.steps.run import Run
from latentpre_db.errors import InputError, LatentPreError
from latentpre_db.postgres.catalog import installation, saved_models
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


def require_key(target: Target, key: tuple[str, ...], source: object) -> None:
    if target.kind == "view" and not key:
        raise InputError(f"a view needs a key, and {source} has no primary key; give --key, or write a table")


def write(run: Run, space: Workspace, draw: Draw, target: Target, coded: CodedCounts, bound: float | None) -> Outcome:
    """Write the output, unless its audit misses the bound. `coded` holds the source's counts."""
    db, policy, settings = run.db, draw.model.policy, draw.model.settings
    with run.stopwatch.stage("draw"):
        staged = publish.stage(space, draw, target)
        changed = publish.changed_shares(db, draw, staged)

    with run.stopwatch.stage("audit"):
        raw = count_raw(space, staged.table, audited_columns(policy), policy.label)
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
        enforce(after, bound, ", so nothing was published")

    with run.stopwatch.stage("publish"):
        saved = None
        if run.access.writable:
            installation.install(db)
            saved = saved_models.save(db, draw)
        run.warnings += publish.publish(db, draw, target, staged, saved)
        if saved and saved.table:
            saved_models.attach(db, saved.table, target.name, run.source)
        elif run.access.readable:
            saved_models.detach(db, target.name)
        run.refilled = target.in_place and target.kind == "table"
    return Outcome(staged.rows, changed, after)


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
        "no_role": [name for name in draw.source.columns if name not in (*model.codings, *draw.key)],
        "after": outcome.after,
        "warnings": run.warnings,
        "seconds": run.stopwatch.seconds,
    }
