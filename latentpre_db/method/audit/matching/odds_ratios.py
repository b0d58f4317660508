"""Mantel-Haenszel odds ratios, with their intervals.

Each stratum gives a table of n rows:

                     the outcome    any other
    the group             a             b
    the reference         c             d

With R = ad / n and S = bc / n, the ratio is sum(R) / sum(S) (Mantel and Haenszel, 1959). The intervals also use
P = (a + d) / n and Q = (b + c) / n.
"""

from dataclasses import dataclass
from math import exp, hypot, inf, log, sqrt

import numpy as np
from scipy.special import betaincinv

from latentpre_db.audit_results import OddsRatio
from latentpre_db.counts.formulas import Floats
from latentpre_db.method.scoring.strata import ENOUGH_ROWS

Z = 1.959963984540054
# In log-odds, and as a share of the ratio's logarithm: about what is left on large made-up tables with known truths.
_BANDS_ERROR, _BANDS_RELATIVE_ERROR = 0.015, 0.02
# That error is the same however many comparisons are made, so an adjusted interval takes a fixed multiple of it.
_SURELY = 3.0
# exp overflows a little above this.
_LARGEST_EXPONENT = 700


@dataclass(frozen=True)
class Estimate:
    """The sums over the strata. `p` and `q` are means of P and Q, in which R and S each give half of the weight."""

    r: float
    s: float
    p: float
    q: float
    sato_w: float
    stretch: float = 1.0
    """What the logarithms are multiplied by, since strata that were fitted with noise pull a ratio towards 1."""
    pooled: float = 0.0
    """The share of the group's rows that are in bands, and so only nearly like the rows that they meet."""
    reach: float = 1.0
    """How many times as far from 1 the truth may be, in logarithms, for a reason that no number of rows removes."""

    @property
    def value(self) -> float:
        return _power(self.r / self.s if self.s else inf, self.stretch)

    def ratio(self) -> OddsRatio:
        """Return the ratio with its 95% interval."""
        r, s = self.r, self.s
        # A group that never, or always, gets the outcome is the worst case, and must not pass for unknown. The usual
        # variance is infinite there, so the interval is that of Sato (1990): every x with (R - xS)^2 <= z^2 xW.
        if r == 0:
            return self._finished(0.0, Z**2 * self.sato_w / s**2)
        if s == 0:
            return self._finished(r**2 / (Z**2 * self.sato_w), inf)
        # Robins, Breslow and Greenland (1986).
        margin = exp(min(Z * sqrt(self.p / r + self.q / s), _LARGEST_EXPONENT))
        return self._finished(r / s / margin, r / s * margin)

    def adjusted(self, risk: float) -> OddsRatio:
        """Return the ratio with an interval that misses the truth with no more than this chance.

        So far out, the normal approximation fails for a rare outcome. The variance above is that of a ratio of two
        Poisson counts, R / P and S / Q, and for that the interval of Clopper and Pearson (1934) is exact.
        """
        above, below = self.r / self.p, self.s / self.q
        low, high = _least_ratio(above, below, risk / 2), _power(_least_ratio(below, above, risk / 2), -1)
        return self._finished(low * self.p / self.q, high * self.p / self.q, _SURELY)

    def _finished(self, low: float, high: float, z: float = Z) -> OddsRatio:
        """Stretch an interval, and widen it by `z` times the bands' own error, which no number of rows removes."""
        value, low, high = self.value, _power(low, self.stretch), _power(high, self.stretch)
        if self.pooled and 0 < low <= high < inf:
            doubt = z * self.pooled * (_BANDS_ERROR + _BANDS_RELATIVE_ERROR * abs(log(value)))
            down, up = (min(hypot(log(end) - log(value), doubt), _LARGEST_EXPONENT) for end in (low, high))
            low, high = value / exp(down), value * exp(up)
        if self.reach > 1:
            low, high = min(low, _power(low, self.reach)), max(high, _power(high, self.reach))
        return OddsRatio(value, low, high)


def mantel_haenszel(cells: Floats, stretch: float = 1.0, pooled: float = 0.0) -> Estimate | None:
    """Combine the strata, indexed [stratum, row of the table above, column], unless too few of their rows compare."""
    (a, b), (c, d) = cells[(cells.sum(axis=2) > 0).all(axis=1)].transpose(1, 2, 0)
    n = a + b + c + d
    r, s = a * d / n, b * c / n
    if min((a + b).sum(), (c + d).sum()) < ENOUGH_ROWS or r.sum() == s.sum() == 0:
        return None
    p, q = (a + d) / n, (b + c) / n
    # Where one of the sums is 0, its half of the weight goes as if one row of each stratum had the other outcome.
    by_r = np.average(p, weights=r) if r.any() else np.average(p + 1 / n, weights=s)
    by_s = np.average(p, weights=s) if s.any() else np.average(p - 1 / n, weights=r)
    mean_p = float(by_r + by_s) / 2
    sato_w = ((q + 1 / n) * r + (p + 1 / n) * s).sum()
    return Estimate(float(r.sum()), float(s.sum()), mean_p, 1 - mean_p, float(sato_w), stretch, pooled)


def as_plain_rows(weights: Floats, squares: Floats) -> Floats:
    """Return cells of weights, divided by the design effect (Kish, 1965) of their ratio. `squares` are the weights'.

    The ratio x solves sum((ad - x bc) / n) = 0. A row in a moves that sum by its weight times d / n, one in b by its
    weight times x c / n, and so on. The design effect is the variance that this gives, over the variance that there
    would be if the sums of weights were numbers of rows.
    """
    n = np.maximum(weights.sum(axis=(1, 2), keepdims=True), 1)
    opposite = weights[:, ::-1, ::-1] / n
    r, s = (weights * opposite).sum(axis=0)[0]
    pull = (opposite * (np.array([[s, r], [r, s]]) if r and s else 1)) ** 2
    if not (pull * weights).any():
        pull = np.ones_like(weights)
    return np.asarray(weights * (pull * weights).sum() / max((pull * squares).sum(), 1e-300))


def _least_ratio(count: float, other: float, risk: float) -> float:
    """Return the lower limit for the ratio of two Poisson means."""
    share = float(betaincinv(count, other + 1, risk)) if count else 0.0
    return share / (1 - share)


def _power(ratio: float, exponent: float) -> float:
    if ratio in (0, inf):
        return ratio if exponent > 0 else inf if ratio == 0 else 0.0
    return exp(min(max(log(ratio) * exponent, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))
