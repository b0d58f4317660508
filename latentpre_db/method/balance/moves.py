"""From a row's current and target log-odds to its new label or its weight, as whole-number formulas.

Both methods use one ratio: the target's chance of the label that the row has, over the current chance of it. `reweigh`
makes that the weight. `relabel` keeps the label with that chance, or always if it is over 1, and no rule reaches the
target with fewer changes.
"""

import numpy as np
from scipy.special import log_expit

from latentpre_db.counts.formulas import Bucket, Floats, Formula, Steps, Sum, Take
from latentpre_db.method.draws import UNIFORM_RANGE, UNIFORMS, WEIGHT, WEIGHT_SCALE, drawn
from latentpre_db.method.scoring.builder import SCALE

LEAST_WEIGHT, MOST_WEIGHT = 0.05, 20.0

_STEP = 1 / 128
_WIDEST_LOG_ODDS = 12
# Logarithms of chances are in this unit. To raise a rare outcome's rate, many rows each need a tiny chance to change.
_FINE = 2**20
_RATIOS = 1500


def relabelling(label: str, current: Formula, target: Formula) -> Steps:
    """Return the steps that draw the new label."""
    log_ratios = np.unique(np.rint([*-np.geomspace(1, _WIDEST_LOG_ODDS * _FINE, _RATIOS), 0])) / _FINE
    place = _nearest(_log_ratio(label, current, target), log_ratios * _FINE)
    kept_below = Take(np.rint(np.exp(log_ratios) * UNIFORM_RANGE).astype(np.int64), place)
    changes = Bucket(Sum([UNIFORMS[1], kept_below], [1, -1]), np.array([0]))
    # The third code is that of a row without a label.
    return {drawn(0): Take(np.array([0, 1, 2, 1, 0, 2]), Sum([label, changes], [1, 3]))}


def reweighing(label: str, current: Formula, target: Formula) -> Steps:
    """Return the steps that give the weight. A row without a label has a weight of 1."""
    log_ratios = _grid(np.log(LEAST_WEIGHT), np.log(MOST_WEIGHT))
    place = _nearest(_log_ratio(label, current, target), log_ratios * _FINE)
    weights = np.clip(np.exp(log_ratios), LEAST_WEIGHT, MOST_WEIGHT)
    return {WEIGHT: Take(np.rint(weights * WEIGHT_SCALE).astype(np.int64), place)}


def moved_counts(by_class: Floats, current: Floats, target: Floats, method: str) -> Floats:
    """Return the rows that the steps give on average, indexed [class, combination], given both log-odds."""
    ratios = _ratios(current, target)
    if method == "reweigh":
        return np.asarray(by_class * np.clip(ratios, LEAST_WEIGHT, MOST_WEIGHT))
    changed = by_class * np.maximum(1 - ratios, 0)
    return np.asarray(by_class - changed + changed[::-1])


def error_carried(current: Floats, target: Floats, method: str) -> Floats:
    """Return how much of an error in a row's current chance stays in the output, given both log-odds."""
    of_miss, of_hit = _ratios(current, target)
    if method == "relabel":
        return np.asarray(np.minimum(of_hit, of_miss))
    return np.asarray(np.clip(of_hit * of_miss, LEAST_WEIGHT, MOST_WEIGHT))


def _ratios(current: Floats, target: Floats) -> Floats:
    return np.exp([log_expit(sign * target) - log_expit(sign * current) for sign in (-1, 1)])


def _log_ratio(label: str, current: Formula, target: Formula) -> Formula:
    return Sum([_log_chance(label, target), _log_chance(label, current)], [1, -1])


def _log_chance(label: str, score: Formula) -> Formula:
    """Return the logarithm of the chance of the row's own label, given the log-odds of the code 1."""
    odds = _grid(-_WIDEST_LOG_ODDS, _WIDEST_LOG_ODDS)
    by_label = np.concatenate([log_expit(-odds), log_expit(odds), np.zeros(len(odds))])
    return Take(np.rint(by_label * _FINE).astype(np.int64), Sum([label, _nearest(score, odds * SCALE)], [len(odds), 1]))


def _grid(low: float, high: float) -> Floats:
    """Return evenly spaced points, 0 among them."""
    return np.arange(np.floor(low / _STEP), np.ceil(high / _STEP) + 1) * _STEP


def _nearest(value: Formula, points: Floats) -> Formula:
    """Return a formula for the position of the point that is nearest to a value."""
    return Bucket(value, np.ceil((points[1:] + points[:-1]) / 2).astype(np.int64))
