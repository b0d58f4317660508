"""Fit what later runs need to tell, in SQL, whether a saved model has gone stale."""

from latentpre_db import limits
from latentpre_db.commands.steps.drawing import Drawn
from latentpre_db.commands.steps.threads import one_thread
from latentpre_db.method.scoring.rows import sample_rows
from latentpre_db.method.scoring.score import fit_score
from latentpre_db.postgres.drawing.watch import Watch


@one_thread()
def fit_watch(drawn: Drawn) -> Watch | None:
    """Return None while the rows are too few to tell what the allowed columns do."""
    policy, coded, audit = drawn.draw.model.policy, drawn.coded, drawn.after
    classes = coded.codings[policy.label].names()
    alone = {name: [entry for entry in audit.entries if entry.columns == (name,)] for name in policy.sensitive}
    if coded.counts.rows < limits.MIN_ROWS or len(classes) < 2 or audit.outcome not in classes:
        return None
    outcome, rows = classes.index(audit.outcome), sample_rows(coded.counts, policy, policy.fair_columns)
    return Watch(
        coded.codings,
        fit_score(rows, rows.by_class[outcome], shares_in=policy.fair_columns).formula,
        outcome,
        {name: next((e.values[0] for e in entries if e.reference), None) for name, entries in alone.items()},
        {name: [entry.values[0] for entry in entries if entry.unknown] for name, entries in alone.items()},
        coded.counts.rows,
    )
