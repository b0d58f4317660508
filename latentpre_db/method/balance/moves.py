"""From a row's current and target log-odds to its new label or its weight, as whole-number formulas.

Both methods use one ratio: the target's chance of the label that the row has, over the current chance of it. `reweigh`
makes that the weight. `relabel` keeps the label with that chance, or always if it is over 1, and no rule reaches the
target with fewer changes.
"""

import numpy as np
from scipy.special import log_expit

from latentpre_db.counts.formulas import Bucket, Floats, Formula, Steps, Sum, Take
from latentpre_db.method.draws import UNIFORM_RANGE, UNIFORMS, WEIGHT, WEIGHT_SCALE, drawn
from latentpre_db.method.scoring.score import whole

LEAST_WEIGHT, MOST_WEIGHT = 0.05, 20.0

_STEP = 1 / 128
_WIDEST_LOG_ODDS = 10


def relabelling(label: str, current: Formula, target: Formula) -> Steps:
    """Return the steps that draw the new label."""
    log_ratios, place = _on_a_grid(_log_ratio(label, current, target), -_WIDEST_LOG_ODDS, 0)
    kept_below = Take(np.rint(np.exp(log_ratios) * UNIFORM_RANGE).astype(np.int64), place)
    changes = Bucket(Sum([UNIFORMS[1], kept_below], [1, -1]), np.array([0]))
    # The third code is that of a row without a label.
    return {drawn(0): Take(np.array([0, 1, 2, 1, 0, 2]), Sum([label, changes], [1, 3]))}


def reweighing(label: str, current: Formula, target: Formula) -> Steps:
    """Return the steps that give the weight. A row without a label has a weight of 1."""
    log_ratios, place = _on_a_grid(_log_ratio(label, current, target), np.log(LEAST_WEIGHT), np.log(MOST_WEIGHT))
    weights = np.clip(np.exp(log_ratios), LEAST_WEIGHT, MOST_WEIGHT)
    return {WEIGHT: Take(np.rint(weights * WEIGHT_SCALE).astype(np.int64), place)}


def error_carried(current: Floats, target: Floats, method: str) -> Floats:
    """Return how much of an error in a row's current chance stays in the output, given both log-odds."""
    of_hit, of_miss = np.exp(log_expit(target) - log_expit(current)), np.exp(log_expit(-target) - log_expit(-current))
    if method == "relabel":
        return np.asarray(np.minimum(of_hit, of_miss))
    return np.asarray(np.clip(of_hit * of_miss, LEAST_WEIGHT, MOST_WEIGHT))


def _log_ratio(label: str, current: Formula, target: Formula) -> Formula:
    return Sum([_log_chance(label, target), _log_chance(label, current)], [1, -1])


def _log_chance(label: str, score: Formula) -> Formula:
    """Return the logarithm of the chance of the row's own label, given the log-odds of the code 1."""
    odds, place = _on_a_grid(score, -_WIDEST_LOG_ODDS, _WIDEST_LOG_ODDS)
    by_label = np.concatenate([log_expit(-odds), log_expit(odds), np.zeros(len(odds))])
    return Take(whole(by_label), Sum([label, place], [len(odds), 1]))


def _on_a_grid(value: Formula, low: float, high: float) -> tuple[Floats, Formula]:
    """Return evenly spaced points, 0 among them, and a formula for the one nearest to a value in a score's units."""
    points = np.arange(np.floor(low / _STEP), np.ceil(high / _STEP) + 1) * _STEP
    return points, Bucket(value, whole(points[1:] - _STEP / 2))
