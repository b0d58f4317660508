"""Take out of a regression of an amount what its columns earn by standing in for a group."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from latentpre_db.counts.formulas import (
    Floats,
    Formula,
)
from latentpre_db.counts.tables import add_by
from latentpre_db.method.amounts.regressions import Fitted
from latentpre_db.method.balance.gaps import Cut
from latentpre_db.method.comparison.comparison import Comparison
from latentpre_db.method.scoring.regression import FREE
from latentpre_db.method.scoring.rows import Rows
from latentpre_db.method.scoring.trees import boosted_values
from latentpre_db.policy import Policy

# A gap is left as far as the columns tell less than this share of what sets the group apart.
_TOLD = 1e-3


def without_proxies(
    fitted: Fitted,
    rows: Rows,
    values: Floats,
    comparison: Comparison,
    cuts: Sequence[Cut],
    policy: Policy,
    strength: float,
) -> Formula:
    """Return the least change in the columns' effects that closes this share of the gaps of a model of them."""
    model, band_rows = fitted.model, add_by(comparison.band, rows.n) + 1e-9
    cells = []
    for contrast, codes, _ in cuts:
        for code in np.unique(codes[contrast.chosen]):
            residual = np.zeros(len(rows.n))
            residual[contrast.chosen] = contrast.residual * (codes[contrast.chosen] == code)
            residual -= (add_by(comparison.band, rows.n * residual) / band_rows)[comparison.band]
            cells.append(rows.n * residual)
    # The groups' own weights are held still.
    free = np.arange(len(model.all_weights())) < 1 + sum(term.width for term in model.terms[: fitted.blind])
    ridge = np.where(free, np.where(model.all_ridges() > FREE, 1.0, FREE), 1e12)
    slopes = np.array([model.by_weight(cell) for cell in cells]) * free
    directions = np.array([model.solve(rows.n, ridge, slope) for slope in slopes]) * free
    effects = slopes @ directions.T + np.diag([_TOLD * (cell @ (cell / rows.n)) + 1e-6 for cell in cells])

    def closing(gaps: Floats) -> Floats:
        return np.asarray(-np.linalg.solve(effects, gaps) @ directions)

    gaps = slopes @ model.all_weights()
    change = closing(strength * gaps)
    # Trees do not learn just what the regression does, so it is moved on by what they keep.
    moved, features = values + model.odds_of(change - model.all_weights() * ~free), rows.finest()
    learnt = boosted_values(features, rows.trends, rows.n, moved, features)
    change += closing(np.array([cell @ learnt for cell in cells]) - (1 - strength) * gaps)
    return replace(fitted, model=model.moved(change - model.all_weights())).of_columns
