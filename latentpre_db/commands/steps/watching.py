"""Fit what later runs need to tell, in SQL, whether a saved model has gone stale."""

from functools import partial

import numpy as np

from latentpre_db import limits
from latentpre_db.commands.steps.drawing import Drawn
from latentpre_db.commands.steps.threads import one_thread
from latentpre_db.method.audit.gaps.values import Values
from latentpre_db.method.scoring.least_squares import SPREAD, LeastSquares
from latentpre_db.method.scoring.rows import sample_rows
from latentpre_db.method.scoring.score import fit_score
from latentpre_db.postgres.drawing.watch import Amounts, Watch

# This share of the amounts at each end counts as the next one does, or a few outliers would hide a gap.
_HELD = 0.01


@one_thread()
def fit_watch(drawn: Drawn) -> Watch | None:
    """Return None while the rows are too few to tell what the allowed columns do."""
    policy, coded, audit = drawn.draw.model.policy, drawn.coded, drawn.after
    classes = coded.codings[policy.label].names()
    known = [name for name in policy.sensitive if name not in policy.sensitive_probabilities]
    alone = {name: [entry for entry in audit.entries if entry.columns == (name,)] for name in known}
    if coded.counts.rows < limits.MIN_ROWS or len(classes) < 2 or audit.outcome not in [*classes, None]:
        return None
    fit, amounts = partial(fit_score, shares_in=policy.fair_columns), None
    if coded.scores and (points := drawn.draw.model.points) and (usual := audit.criteria.usual_gap):
        values = Values.of(coded.counts, policy, policy.fair_columns, coded.scores.grid)
        rows, outcome = values.rows, 0
        ends = np.quantile(values.amounts, [_HELD, 1 - _HELD], weights=rows.n, method="inverted_cdf")
        low, high = points.between(*ends)
        held = np.clip(values.amounts, low, high) - low
        unit = float(np.sqrt(np.cov(held, aweights=rows.n, ddof=0))) / SPREAD or 1.0
        score = fit(rows, rows.n * held / unit, kind=LeastSquares)
        amounts = Amounts(low, high, unit, usual, values.of_one_sign)
    else:
        outcome, rows = classes.index(audit.outcome), sample_rows(coded.counts, policy, policy.fair_columns)
        score = fit(rows, rows.by_class[outcome])
    return Watch(
        coded.codings,
        score.formula,
        outcome,
        {name: next((e.values[0] for e in entries if e.reference), None) for name, entries in alone.items()},
        {name: [entry.values[0] for entry in entries if entry.unknown] for name, entries in alone.items()},
        coded.counts.rows,
        max((e.design_effect or 1.0 for name in known for e in alone[name] if not e.small), default=1.0),
        amounts,
    )
