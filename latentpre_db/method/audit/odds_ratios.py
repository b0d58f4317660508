"""Mantel-Haenszel odds ratios, with their 95% intervals.

Each stratum gives a table of n rows:

                     the outcome    any other
    the group             a             b
    the reference         c             d

With R = ad / n and S = bc / n, the ratio is sum(R) / sum(S) (Mantel and Haenszel, 1959). The intervals also use
P = (a + d) / n and Q = (b + c) / n.
"""

from math import exp, inf, sqrt
from typing import NamedTuple

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.method.scoring.strata import ENOUGH_ROWS
from latentpre_db.results import OddsRatio

_Z = 1.959963984540054
# exp overflows a little above this.
_LARGEST_EXPONENT = 700


class _Sums(NamedTuple):
    """One group's terms for one outcome, each added up over the strata."""

    r: float
    s: float
    pr: float
    ps_plus_qr: float
    qs: float
    sato_w: float
    compared_rows: float
    """The group's rows in strata that hold rows of the reference too."""


def odds_ratios(stratum: Ints, group: Ints, rows: Floats, reference: int) -> list[list[OddsRatio | None]]:
    """Return the ratios by group and class. `rows` has a line for each pair of stratum and group, by class."""
    reference_rows = np.zeros((stratum.max() + 1, rows.shape[1]))
    reference_rows[stratum[group == reference]] = rows[group == reference]
    a, c = rows, reference_rows[stratum]
    b, d = (side.sum(axis=1, keepdims=True) - side for side in (a, c))
    n = a + b + c + d
    r, s = a * d / n, b * c / n
    p, q = (a + d) / n, (b + c) / n
    terms = {
        "r": r,
        "s": s,
        "pr": p * r,
        "ps_plus_qr": p * s + q * r,
        "qs": q * s,
        "sato_w": (q + 1 / n) * r + (p + 1 / n) * s,
        "compared_rows": (a + b) * (c + d > 0),
    }
    sums = np.zeros((group.max() + 1, rows.shape[1], len(terms)))
    np.add.at(sums, group, np.stack([terms[name] for name in _Sums._fields], axis=2))
    return [
        [None if number == reference else _ratio(_Sums(*cell)) for cell in by_class]
        for number, by_class in enumerate(sums.tolist())
    ]


def _ratio(sums: _Sums) -> OddsRatio | None:
    r, s = sums.r, sums.s
    if sums.compared_rows < ENOUGH_ROWS or r == s == 0:
        return None
    # A group that never, or always, gets the outcome is the worst case, and must not pass for unknown. The usual
    # variance is infinite there, so the interval is that of Sato (1990): every x with (R - xS)^2 <= z^2 xW.
    if r == 0:
        return OddsRatio(0.0, 0.0, _Z**2 * sums.sato_w / s**2)
    if s == 0:
        return OddsRatio(inf, r**2 / (_Z**2 * sums.sato_w), inf)
    ratio = r / s
    # Robins, Breslow and Greenland (1986).
    variance_of_log = sums.pr / (2 * r * r) + sums.ps_plus_qr / (2 * r * s) + sums.qs / (2 * s * s)
    margin = exp(min(_Z * sqrt(variance_of_log), _LARGEST_EXPONENT))
    return OddsRatio(ratio, ratio / margin, ratio * margin)
