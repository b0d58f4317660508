"""Segments: parts of the table in which a group's odds ratio is unlike its ratio elsewhere.

A score test on the sample picks a few from all that could be named. Each is then measured on all rows, with an interval
that allows for all those that it was picked from.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import exp, inf, log

import numpy as np
from scipy.special import log_ndtr

from latentpre_db.audit_results import OddsRatio
from latentpre_db.counts.formulas import Derived, Floats, Formula, Take
from latentpre_db.counts.tables import add_by
from latentpre_db.method.audit.comparisons import Comparisons
from latentpre_db.method.audit.divisions import Division
from latentpre_db.method.audit.odds_ratios import mantel_haenszel
from latentpre_db.method.audit.pairs import GROUP_SIDE, Pair
from latentpre_db.method.audit.strata import Placed, Strata
from latentpre_db.method.audit.verdicts import SEGMENTS_RISK

_LEAST_ROWS = 200
_MOST_GROUPS = 30
_FOR_EACH_GROUP = 2
_MOST_MEASURED = 24
_FAMILIES = 3
# The sample and the score test only estimate a segment's ratio, so one that comes this near to the bound is measured.
_NEAR = 0.7


@dataclass(frozen=True, eq=False)
class Candidate:
    pair: Pair
    outcome: int
    division: Division
    inside: np.ndarray
    """Whether each of the division's codes is in the segment."""
    present: np.ndarray
    """Whether the pair has sampled rows with each code."""
    log_risk: float
    """This candidate's share of the chance of a false alarm."""
    evidence: float
    """The logarithm of that share over the test's p-value."""

    @property
    def formula(self) -> Formula:
        return Take(self.inside.astype(np.int64), self.division.term.index)


@dataclass(frozen=True)
class Segment:
    candidate: Candidate
    codes: list[int]
    by_outcome: Floats
    """The rows, indexed [side, 0 for the outcome or 1 for any other]."""
    ratio: OddsRatio
    adjusted: OddsRatio


def screen(
    strata: Strata, pairs: Sequence[Pair], outcomes: Sequence[int], divisions: Sequence[Division], bound: float
) -> dict[Derived, Candidate]:
    """Return the clearest candidates of the largest groups, each under a name for its column."""
    large = sorted((p for p in pairs if not p.is_reference and p.rows >= _LEAST_ROWS), key=lambda pair: -pair.rows)
    large = large[:_MOST_GROUPS] if divisions else []
    found: list[Candidate] = []
    for outcome in outcomes if large else ():
        # With one column, the score's regions would say the same in other words.
        tried = [*divisions, *([Division(strata.regions(outcome))] if len(divisions) > 1 else [])]
        log_risk = log(SEGMENTS_RISK / (len(large) * len(outcomes) * len(tried) * _FAMILIES))
        for pair in large:
            found += _candidates(strata, pair, outcome, tried, log_risk, bound)
    clearest = sorted(found, key=lambda candidate: -candidate.evidence)[:_MOST_MEASURED]
    return {Derived(f"segment_{number}"): candidate for number, candidate in enumerate(clearest)}


def confirm(comparisons: Comparisons, name: Derived, candidate: Candidate, bound: float) -> Iterator[Segment]:
    """If the two sides of a candidate clearly differ, yield each whose ratio is beyond the bound and clearly not 1."""
    pair, outcome = candidate.pair, candidate.outcome
    cells = [comparisons.cells(pair, outcome, [(name, side)]) for side in (0, 1)]
    estimates = [comparisons.strata.estimate(pair, outcome, part) for part in cells]
    judged = [(found.ratio(), found.adjusted(exp(candidate.log_risk) / 2)) for found in estimates if found]
    wide = [adjusted for _, adjusted in judged]
    if len(wide) < 2 or any(own.low <= other.value <= own.high for own, other in (wide, wide[::-1])):
        return
    for side, (ratio, adjusted) in enumerate(judged):
        if adjusted.outside(1) and not 1 / bound <= ratio.value <= bound:
            codes = np.flatnonzero((candidate.inside == side) & candidate.present).tolist()
            yield Segment(candidate, codes, cells[side].sum(axis=0), ratio, adjusted)


def _candidates(
    strata: Strata, pair: Pair, outcome: int, divisions: Sequence[Division], log_risk: float, bound: float
) -> Iterator[Candidate]:
    placed, n, hits = strata.place_sample(pair, outcome)
    common = mantel_haenszel(placed.cells(n, hits))
    if common is None or common.value in (0, inf):
        return
    slope, information = _score_terms(placed, n, hits, common.value)
    codes = [division.term.codes[placed.chosen] for division in divisions]
    for _ in range(_FOR_EACH_GROUP):
        tests = [_clearest_set(*both, slope, information) for both in zip(divisions, codes, strict=True)]
        best = int(np.argmax([test[0] for test in tests]))
        surprise, inside, log_size = tests[best]
        if surprise + log_risk <= 0:
            return
        side = inside[codes[best]].astype(np.int64)
        shift = add_by(side, slope) / add_by(side, information)
        if np.abs(log(common.value) + shift).max() > _NEAR * log(bound):
            present = add_by(codes[best], n, len(inside)) > 0
            yield Candidate(pair, outcome, divisions[best], inside, present, log_risk - log_size, surprise + log_risk)
        # The next candidate has to explain what this one leaves.
        slope = slope - information * shift[side]


def _score_terms(placed: Placed, n: Floats, hits: Floats, ratio: float) -> tuple[Floats, Floats]:
    """Return what each combination adds to the slope of the likelihood in the group's log-odds, and to its variance.

    The chances are those that Breslow and Day (1980) expect of each stratum if all strata have the same ratio.
    """
    rows, all_hits = placed.add_up(n), placed.add_up(hits).sum(axis=1)
    (group, reference), total = rows.T, rows.sum(axis=1)
    # The group's expected hits, a, solve a (reference - hits + a) = ratio (group - a) (hits - a).
    linear, constant = ratio * (group + all_hits) + reference - all_hits, ratio * group * all_hits
    expected = 2 * constant / (linear + np.sqrt(np.maximum(linear**2 - 4 * (ratio - 1) * constant, 0)) + 1e-12)
    chance = np.clip(np.column_stack([expected, all_hits - expected]) / np.maximum(rows, 1e-12), 0, 1)
    spread = rows * chance * (1 - chance)
    in_group = (placed.side == GROUP_SIDE) - (spread[:, 0] / (spread.sum(axis=1) + 1e-12))[placed.stratum]
    own, small_sample = chance[placed.stratum, placed.side], (total / np.maximum(total - 1, 1))[placed.stratum]
    return in_group * (hits - n * own), in_group**2 * n * own * (1 - own) * small_sample


def _clearest_set(
    division: Division, codes: np.ndarray, slope: Floats, information: Floats
) -> tuple[float, np.ndarray, float]:
    """Return a division's clearest set of codes, between -log(its adjusted p-value) and log(its family's size)."""
    slopes, variances = (add_by(codes, part, division.term.size) for part in (slope, information))
    best = (-inf, np.zeros(len(slopes), bool), 0.0)
    if len(present := np.flatnonzero(variances > 1e-9)) < 2:
        return best
    slopes = slopes - variances * slopes.sum() / variances.sum()
    for order, starts, ends, log_size in division.sets(slopes / (variances + 1e-9), present):
        sums = [np.concatenate([[0], np.cumsum(part[order])]) for part in (slopes, variances)]
        own_slope, own_variance = (part[ends] - part[starts] for part in sums)
        variance = own_variance * (1 - own_variance / variances.sum())
        # With less information than this on a side, the slope is far from normal.
        z = np.abs(own_slope) / np.sqrt(np.maximum(variance, 1)) * (variance >= 1)
        run = int(z.argmax())
        if (surprise := -float(log_ndtr(-z[run])) - log(2) - log_size) > best[0]:
            best = surprise, np.isin(np.arange(len(slopes)), order[starts[run] : ends[run]]), log_size
    return best
