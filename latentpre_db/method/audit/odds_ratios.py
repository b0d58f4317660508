"""Mantel-Haenszel odds ratios, with their intervals."""

from math import exp, inf, sqrt

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.method.scoring.strata import ENOUGH_ROWS
from latentpre_db.results import OddsRatio

_Z = 1.959963984540054


def odds_ratios(stratum: Ints, group: Ints, rows: Floats, reference: int) -> list[list[OddsRatio | None]]:
    """Return the ratios by group and class. `rows` has a line for each pair of stratum and group, by class."""
    theirs = np.zeros((stratum.max() + 1, rows.shape[1]))
    theirs[stratum[group == reference]] = rows[group == reference]
    a, c = rows, theirs[stratum]
    b, d = (side.sum(axis=1, keepdims=True) - side for side in (a, c))
    n = a + b + c + d
    r, s, p, q = a * d / n, b * c / n, (a + d) / n, (b + c) / n
    terms = [r, s, p * r, p * s + q * r, q * s, (q + 1 / n) * r + (p + 1 / n) * s, (a + b) * (c + d > 0)]
    sums = np.zeros((group.max() + 1, rows.shape[1], len(terms)))
    np.add.at(sums, group, np.stack(terms, axis=2))
    return [
        [None if g == reference else _ratio(*cell) for cell in by_class] for g, by_class in enumerate(sums.tolist())
    ]


def _ratio(r: float, s: float, pr: float, mixed: float, qs: float, w: float, compared: float) -> OddsRatio | None:
    if compared < ENOUGH_ROWS or r == s == 0:
        return None
    # A group that never, or always, gets the outcome is the worst case, and must not pass for unknown. The usual
    # variance is infinite there, so the interval is Sato's.
    if r == 0:
        return OddsRatio(0.0, 0.0, _Z**2 * w / s**2)
    if s == 0:
        return OddsRatio(inf, r**2 / (_Z**2 * w), inf)
    # Robins, Breslow and Greenland's variance of the logarithm.
    margin = exp(min(_Z * sqrt(pr / (2 * r * r) + mixed / (2 * r * s) + qs / (2 * s * s)), 700))
    return OddsRatio(r / s, r / s / margin, r / s * margin)
