"""Draw the repaired rows where nobody sees them yet, and audit them."""

from dataclasses import dataclass, replace

from latentpre_db.audit_results import AuditResult
from latentpre_db.commands.steps.auditing import audit_task, audited_columns, sampled_by
from latentpre_db.commands.steps.run import Run
from latentpre_db.criteria import USUAL_BOUND
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.coded_counts import CodedCounts
from latentpre_db.postgres.counting.engine.source_counts import changed_meanwhile
from latentpre_db.postgres.counting.raw.raw_counts import count_raw
from latentpre_db.postgres.counting.score_counts import count_label
from latentpre_db.postgres.counting.weight_counts import with_weight_column
from latentpre_db.postgres.drawing.draw import Draw
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.postgres.writing import publish
from latentpre_db.postgres.writing.targets import Target

_MOST_DRAWS = 3
"""Luck puts at most one draw in twenty beyond the bound, so three in a row are the fit's doing."""


@dataclass(frozen=True)
class Drawn:
    draw: Draw
    staged: publish.Staged
    changed: dict[str, float]
    coded: CodedCounts
    after: AuditResult


def draw_rows(run: Run, space: Workspace, draw: Draw, target: Target, newer: Policy | None = None) -> publish.Staged:
    with run.stopwatch.stage("draw"):
        audited = [name for policy in (draw.model.policy, newer) if policy for name in policy.read_for(policy.counted)]
        return publish.stage(space, draw, target, [*audited, *draw.model.key])


def audit_rows(
    run: Run, space: Workspace, draw: Draw, target: Target, staged: publish.Staged, coded: CodedCounts
) -> Drawn:
    """`coded` holds the source's counts."""
    db, model, name, before = run.db, draw.model, str(target.name), run.before
    policy, settings = model.policy, model.settings
    with run.stopwatch.stage("audit"):
        weight = model.weight_column
        space = with_weight_column(space, weight)
        columns = audited_columns(policy, weight)
        raw = count_raw(space, staged.table, columns, policy.label, sample_by=sampled_by(model.key, policy))
        if raw.labelled != coded.counts.rows * settings.copies and not db.in_callers_transaction:
            raise changed_meanwhile(run.source)
        unchanged = {column: coding for column, coding in coded.codings.items() if column != policy.label}
        drawn = count_label(raw, policy, settings, unchanged, continuous=coded.continuous, own_weight=weight)
        audit = audit_task(
            drawn, policy, settings, name, run.criteria, before=before, weight=weight, fitted=run.group_scores
        )

    with audit.meanwhile(run.stopwatch) as audited:
        with run.stopwatch.stage("draw"):
            changed = publish.changed_shares(db, draw, staged)
            if audit.apart:
                publish.add_key_early(space, draw, target, staged)
        return Drawn(draw, staged, changed, drawn, audited())


def past_bad_luck(run: Run, space: Workspace, drawn: Drawn, target: Target, coded: CodedCounts) -> Drawn:
    """Draw again where a fair model's random numbers happen to favour a group, as they can on a small table.

    The choice does not depend on the run's bounds, so the same rows, settings and seed still give the same output.
    """
    settings = drawn.draw.model.settings
    for number in range(1, _MOST_DRAWS if settings.method == "latent" and not settings.as_printed else 1):
        if not _unlucky(drawn.after):
            break
        publish.discard(run.db, drawn.staged)
        draw = replace(drawn.draw, model=replace(drawn.draw.model, draw_number=number))
        drawn = audit_rows(run, space, draw, target, draw_rows(run, space, draw, target), coded)
    return drawn


def _unlucky(after: AuditResult) -> bool:
    if usual := after.criteria.usual_gap:
        # Clearly is by the 95% interval, since a verdict is against the run's own bound.
        return any(
            min(abs(own.gap_low), abs(own.gap_high)) > usual.limit(own.mean) and own.gap_low * own.gap_high > 0
            for own in (entry.scores for entry in after.entries)
            if own and own.gap_low is not None and own.gap_high is not None
        )
    return any(entry.adjusted and entry.adjusted.outside(USUAL_BOUND) for entry in after.entries)
