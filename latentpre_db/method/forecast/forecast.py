"""The forecast: boosted trees stand in for the user's model. They are trained three ways, and judged on the source."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy.special import expit

from latentpre_db.counts.formulas import Floats, evaluate
from latentpre_db.counts.tables import Totals, add_by
from latentpre_db.method.audit.groups.pairs import GROUP_SIDE, REFERENCE_SIDE, Pair
from latentpre_db.method.balance.fit import BalanceFit
from latentpre_db.method.comparison.comparison import MOST_PAIRS
from latentpre_db.method.comparison.trial import Trial
from latentpre_db.method.draws import Fit
from latentpre_db.method.forecast.rehearsal import rehearse
from latentpre_db.method.scoring.rows import sample_rows
from latentpre_db.method.scoring.strata import ENOUGH_ROWS
from latentpre_db.policy import Policy

_ROWS = 40_000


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
    if isinstance(fitted, BalanceFit):
        trial = fitted.trial
    else:
        rows = sample_rows(counts, policy, [*policy.inadmissible, *policy.fair_columns], _ROWS)
        # Of two classes it is always the second, so that the other's forecast is the exact opposite.
        trial = Trial(rows, policy, outcome if len(rows.by_class) > 2 else 1)
    rows = trial.rows
    sides, held_out = (_hits_and_misses(part, trial.outcome) for part in (rows.by_class, trial.held_out))
    if sides.sum(axis=1).min() < ENOUGH_ROWS or not held_out.sum(axis=1).all():
        return None
    # One draw for each row, as in the output. More would average away the luck that costs a real model accuracy.
    after = rehearse(trial.training, policy.label, fitted, min(_ROWS, counts.rows))
    models = {"original": trial.model(trial.training), "dropped": trial.dropped, "repaired": trial.model(after)}

    group, gaps = evaluate(fitted.groups.formula, rows.sensitive), []
    chances = [expit(models[name] * (1 if trial.outcome == outcome else -1)) for name in ("original", "repaired")]
    largest = sorted((pair for pair in pairs if not pair.is_reference), key=lambda pair: -pair.rows)[:MOST_PAIRS]
    for pair in (pair for pair in pairs if pair in largest and pair.rows >= ENOUGH_ROWS):
        if pair.estimated:
            contrast = trial.comparison.contrast_by_chances(pair.estimated.chances[group])
        else:
            contrast = trial.comparison.contrast(pair.side[group] == GROUP_SIDE, pair.side[group] == REFERENCE_SIDE)
        if (old := contrast.gap(chances[0])) and (new := contrast.gap(chances[1])):
            gaps.append(ModelGap(pair, old.value, new.value, max(old.error, new.error)))

    # The model of all rows shows how much easier than the rest the held-out ones happen to be.
    luck = _auc(trial.original, held_out) - _auc(trial.original, sides)
    auc = {name: float(np.clip(_auc(odds, held_out) - luck, 0.5, 1)) for name, odds in models.items()}
    error = _error_of_difference(models["repaired"], models["dropped"], held_out)
    return Forecast(gaps, auc, error, float(rows.by_class[outcome].sum() / rows.n.sum()))


def _hits_and_misses(by_class: Floats, outcome: int) -> Floats:
    return np.array([by_class[outcome], by_class.sum(axis=0) - by_class[outcome]])


def _auc(odds: Floats, sides: Floats) -> float:
    """`sides` has the rows, indexed [0 for a hit or 1 for a miss, combination]."""
    shares = sides / sides.sum(axis=1, keepdims=True)
    return float(_places(odds, shares)[0] @ shares[0])


def _error_of_difference(first: Floats, second: Floats, sides: Floats) -> float:
    shares = sides / sides.sum(axis=1, keepdims=True)
    difference = _places(first, shares) - _places(second, shares)
    spread = (difference - difference[0] @ shares[0]) ** 2
    return sqrt(((spread * shares).sum(axis=1) / sides.sum(axis=1)).sum())


def _places(odds: Floats, shares: Floats) -> Floats:
    """Return the share of misses that each hit ranks above, and of hits that each miss ranks below (DeLong, 1988).

    `shares` and the result are indexed [0 for a hit or 1 for a miss, combination]. The mean of either row is the AUC.
    """
    rank = np.unique(odds, return_inverse=True)[1]
    hit, miss = (add_by(rank, side) for side in shares)
    return np.array([(np.cumsum(miss) - miss / 2), 1 - np.cumsum(hit) + hit / 2])[:, rank]
