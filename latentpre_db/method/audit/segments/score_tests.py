"""Score tests of whether a group's odds ratio differs between a set of a division's codes and the rest."""

from dataclasses import dataclass
from math import inf, log

import numpy as np
from scipy.special import log_ndtr

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import add_by
from latentpre_db.method.audit.groups.pairs import GROUP_SIDE
from latentpre_db.method.audit.matching.mixtures import Mixed
from latentpre_db.method.audit.matching.placed import Placed
from latentpre_db.method.audit.segments.divisions import Division

_FEWEST_HELD_OUT = 20


@dataclass(frozen=True)
class Test:
    surprise: float
    """-log(p), adjusted for the number of sets that this one was the clearest of."""
    inside: np.ndarray
    """Whether each code is in the set."""
    log_tried: float = 0.0
    held_out: bool = False


class Likelihood:
    """The likelihood of a pair's sampled rows, if all strata have one odds ratio.

    `halves` has the rows and hits of each combination, with its `sampled` hits and misses divided at random between
    two halves. Without `halve` they test nothing, since the rows have weights or a cluster can be in both.
    """

    def __init__(
        self, placed: Placed | Mixed, n: Floats, hits: Floats, sampled: Floats, ratio: float, *, halve: bool
    ) -> None:
        self._halve = halve
        in_group, own, small_sample = (
            placed.residuals(n, hits) if isinstance(placed, Mixed) else _residuals(placed, n, hits, ratio)
        )
        taken = np.random.default_rng(0).binomial((sampled + 1e-6).astype(int), 0.5)
        first_hits, first_misses = taken * (np.array([hits, n - hits]) / np.maximum(sampled, 1e-9))
        first = first_hits + first_misses
        self.halves = np.array([first, n - first]), np.array([first_hits, hits - first_hits])
        # What each half of each combination adds to the slope in the group's log-odds, and to that slope's variance.
        self._slopes = in_group * (self.halves[1] - self.halves[0] * own)
        self._variances = in_group**2 * self.halves[0] * own * (1 - own) * small_sample
        self._slope, self._variance = self._slopes.sum(axis=0), self._variances.sum(axis=0)

    def clearest(self, division: Division, codes: Ints) -> Test:
        slopes, variances = _by_code(division, codes, self._slope, self._variance)
        tests = [Test(-inf, np.zeros(len(slopes), bool))]
        if len(present := np.flatnonzero(variances > 1e-9)) < 2:
            return tests[0]
        for order, starts, ends, log_tried in division.sets(slopes / (variances + 1e-9), present):
            sums = [np.concatenate([[0], np.cumsum(part[order])]) for part in (slopes, variances)]
            z = _z(sums[0][ends] - sums[0][starts], sums[1][ends] - sums[1][starts], variances.sum())
            inside = np.isin(np.arange(len(slopes)), order[starts[z.argmax()] : ends[z.argmax()]])
            tests.append(Test(_surprise(z.max()) - log_tried, inside, log_tried))
        if self._halve and len(present) >= _FEWEST_HELD_OUT:
            # So many codes have too many sets to allow for. One half of the rows picks one, and the other tests it.
            inside = _by_code(division, codes, self._slopes[0], self._variances[0])[0] > 0
            slopes, variances = _by_code(division, codes, self._slopes[1], self._variances[1])
            z = _z(slopes[inside].sum(), variances[inside].sum(), variances.sum() + 1e-9)
            tests.append(Test(_surprise(float(z)), inside, held_out=True))
        return max(tests, key=lambda test: test.surprise)

    def of_each_code(self, division: Division, codes: Ints) -> tuple[Floats, Floats]:
        """Return -log(p) for each code against all others, and about how far its ratio's logarithm is from theirs."""
        slopes, variances = _by_code(division, codes, self._slope, self._variance)
        surprises = [_surprise(z) for z in _z(slopes, variances, variances.sum() + 1e-9)]
        return np.array(surprises), slopes / (variances + 1e-9)

    def allow_for(self, side: Ints) -> Floats:
        """Give each of two sides its own ratio from now on. Return about how far that moves their logarithms."""
        shift = add_by(side, self._slope, 2) / (add_by(side, self._variance, 2) + 1e-9)
        self._slopes = self._slopes - self._variances * shift[side]
        self._slope = self._slopes.sum(axis=0)
        return shift


def _residuals(placed: Placed, n: Floats, hits: Floats, ratio: float) -> tuple[Floats, Floats, Floats]:
    """Return each combination's residual of the group, its chance of a hit, and Bessel's correction."""
    rows, all_hits = placed.add_up(n), placed.add_up(hits).sum(axis=1)
    (group, reference), total = rows.T, rows.sum(axis=1)
    # The group's expected hits, a, solve a (reference - hits + a) = ratio (group - a) (hits - a). Breslow and Day.
    linear, constant = ratio * (group + all_hits) + reference - all_hits, ratio * group * all_hits
    expected = 2 * constant / (linear + np.sqrt(np.maximum(linear**2 - 4 * (ratio - 1) * constant, 0)) + 1e-12)
    chance = np.clip(np.column_stack([expected, all_hits - expected]) / np.maximum(rows, 1e-12), 0, 1)
    spread = rows * chance * (1 - chance)
    in_group = (placed.side == GROUP_SIDE) - (spread[:, 0] / (spread.sum(axis=1) + 1e-12))[placed.stratum]
    return in_group, chance[placed.stratum, placed.side], (total / np.maximum(total - 1, 1))[placed.stratum]


def _by_code(division: Division, codes: Ints, slope: Floats, variance: Floats) -> tuple[Floats, Floats]:
    slopes, variances = (add_by(codes, part, division.term.size) for part in (slope, variance))
    return slopes - variances * slopes.sum() / (variances.sum() + 1e-9), variances


def _z(slope: Floats, own_variance: Floats, whole: float) -> Floats:
    variance = own_variance * (1 - own_variance / whole)
    # With less information than this on a side, the slope is far from normal.
    return np.asarray(np.abs(slope) / np.sqrt(np.maximum(variance, 1)) * (variance >= 1))


def _surprise(z: float) -> float:
    return -float(log_ndtr(-z)) - log(2)
