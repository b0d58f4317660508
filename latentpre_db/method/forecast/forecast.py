"""The forecast: a regression stands in for the user's model. It is trained three ways, and judged on the source."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import sqrt

import numpy as np
from scipy.special import expit, ndtr

from latentpre_db.counts.formulas import Floats, Ints, evaluate
from latentpre_db.counts.tables import Totals, add_by
from latentpre_db.method.audit.gaps import stratified_gap
from latentpre_db.method.audit.pairs import NEITHER, Pair
from latentpre_db.method.draws import Fit
from latentpre_db.method.forecast.rehearsal import rehearse
from latentpre_db.method.scoring.bands import comparable_bands
from latentpre_db.method.scoring.regression import Regression
from latentpre_db.method.scoring.rows import Rows, sample_rows
from latentpre_db.method.scoring.score import SCALE, fit_score, formula_of
from latentpre_db.method.scoring.strata import ENOUGH_ROWS
from latentpre_db.policy import Policy

_ROWS = 40_000
_MOST_DRAWS_FOR_A_ROW = 4


@dataclass(frozen=True)
class ModelGap:
    """The model's mean chance for a group, less that for comparable rows of its reference."""

    pair: Pair
    before: float
    after: float
    error: float
    """The standard error of either, as far as it comes from which rows the table happens to have."""


@dataclass(frozen=True)
class Forecast:
    gaps: list[ModelGap]
    auc: dict[str, float]
    """After training on the `original` rows, on the `repaired` ones, and with the inadmissible columns `dropped`."""
    auc_error: float
    """The standard error of the difference between the last two."""
    rate: float
    """The share of the rows that have the outcome."""


def forecast(counts: Totals, policy: Policy, fitted: Fit, pairs: Sequence[Pair], outcome: int) -> Forecast | None:
    """Forecast a model of one class against the rest, unless the sample has too few rows on either side."""
    rows = sample_rows(counts, policy, [*policy.inadmissible, *policy.fair_columns], _ROWS)
    rows = replace(rows, by_class=rows.by_class * min(1, _ROWS / rows.n.sum()))
    hits, allowed = rows.by_class[outcome], rows.allowed(policy)
    if min(hits.sum(), (rows.n - hits).sum()) < ENOUGH_ROWS:
        return None
    original = _unaware(rows, policy, outcome)
    dropped = _unaware(allowed, policy, outcome) if policy.inadmissible else original
    after = rehearse(rows, policy.label, fitted, min(_ROWS, _MOST_DRAWS_FOR_A_ROW * counts.rows))
    repaired = evaluate(formula_of(_unaware(after, policy, outcome), after.as_one_group()), rows.columns) / SCALE

    fair = fit_score(allowed, hits, shrink=True, shares_in=policy.fair_columns).formula
    band, group = (
        comparable_bands(evaluate(fair, rows.columns), rows.n),
        evaluate(fitted.groups.formula, rows.sensitive),
    )
    chances = expit(original.odds()), expit(repaired)
    gaps = [gap for pair in pairs if (gap := _model_gap(pair, pair.side[group], band, rows.n, chances))]

    # A row's label reaches the repaired model through the repair, about as far as it reaches the original one.
    scores = {
        "original": (original.odds(), original.reach()),
        "dropped": (dropped.odds(), dropped.reach()),
        "repaired": (repaired, original.reach()),
    }
    weights = np.array([hits, rows.n - hits])
    shares = weights / weights.sum(axis=1, keepdims=True)
    places = {name: _places(odds, shares) for name, (odds, _) in scores.items()}
    auc = {name: float(place[0] @ shares[0]) for name, place in places.items()}
    spread = (places["repaired"] - places["dropped"] - (auc["repaired"] - auc["dropped"])) ** 2
    error = sqrt(((spread * shares).sum(axis=1) / weights.sum(axis=1)).sum())
    auc = {name: auc[name] - _optimism(*score, shares) for name, score in scores.items()}
    return Forecast(gaps, auc, error, float(hits.sum() / rows.n.sum()))


def _unaware(rows: Rows, policy: Policy, outcome: int) -> Regression:
    return fit_score(rows.as_one_group(), rows.by_class[outcome], shrink=True, shares_in=policy.fair_columns).model


def _model_gap(pair: Pair, side: Ints, band: Ints, n: Floats, chances: Sequence[Floats]) -> ModelGap | None:
    if pair.is_reference:
        return None
    chosen = side != NEITHER
    cell = band[chosen] * 2 + side[chosen]

    def add_up(values: Floats) -> Floats:
        return add_by(cell, values[chosen], 2 * (band.max() + 1)).reshape(-1, 2)

    rows = add_up(n)
    both = (rows > 0).all(axis=1)
    if rows[both].sum(axis=0).min() < ENOUGH_ROWS:
        return None
    before, after = (stratified_gap(rows[both], add_up(n * p)[both], add_up(n * p**2)[both]) for p in chances)
    return ModelGap(pair, before[0], after[0], max(before[1], after[1]))


def _optimism(odds: Floats, reach: Floats, shares: Floats) -> float:
    """Return about how much lower the AUC is on new rows, taking the hits' and the misses' log-odds to be normal.

    A fit without a row would put it lower by its reach times its residual (Pregibon, 1981).
    """
    left_out = odds - reach * (np.array([[1], [0]]) - expit(odds))
    means = shares @ odds
    spread = np.sqrt((shares * (odds - means[:, None]) ** 2).sum()) + 1e-9
    apart, apart_if_left_out = (hits - misses for hits, misses in (means, (shares * left_out).sum(axis=1)))
    return float(min(ndtr(apart / spread) - ndtr(apart_if_left_out / spread), ndtr(apart / spread) - 0.5))


def _places(odds: Floats, shares: Floats) -> Floats:
    """Return the share of misses that each hit ranks above, and of hits that each miss ranks below (DeLong, 1988).

    `shares` and the result are indexed [0 for a hit or 1 for a miss, combination]. The mean of either row is the AUC.
    """
    rank = np.unique(odds, return_inverse=True)[1]
    hit, miss = (add_by(rank, side) for side in shares)
    return np.array([(np.cumsum(miss) - miss / 2), 1 - np.cumsum(hit) + hit / 2])[:, rank]
