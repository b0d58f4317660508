"""Segments: parts of the table in which a group's odds ratio is unlike its ratio elsewhere.

A score test on the sample picks a few from all that could be named. Each is then measured on all rows, with an interval
that allows for all those that it was picked from.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import exp, inf, log

import numpy as np

from latentpre_db.audit_results import OddsRatio
from latentpre_db.counts.formulas import Derived, Floats, Formula, Take
from latentpre_db.counts.tables import add_by
from latentpre_db.method.audit.groups.pairs import Pair
from latentpre_db.method.audit.matching.comparisons import Comparisons
from latentpre_db.method.audit.matching.odds_ratios import mantel_haenszel
from latentpre_db.method.audit.matching.strata import Strata
from latentpre_db.method.audit.matching.verdicts import SEGMENTS_RISK
from latentpre_db.method.audit.segments.divisions import Division
from latentpre_db.method.audit.segments.score_tests import Likelihood

_LEAST_ROWS = 200
_MOST_GROUPS = 30
_FOR_EACH_GROUP = 2
_MOST_MEASURED = 24
_FAMILIES = 4
# The sample and the score test only estimate a segment's ratio, so one that comes this near to the bound is measured.
NEAR = 0.7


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
    held_out: list[Floats]
    """If half of the sample chose the segment, each side's tables from the other half. Its ratios come from those."""
    sides: tuple[int, ...] = (0, 1)
    """Which may be named: 1 is the segment, and 0 the rest."""

    @property
    def formula(self) -> Formula:
        return Take(self.inside.astype(np.int64), self.division.term.index)


@dataclass(frozen=True)
class Segment:
    candidate: Candidate
    codes: list[int]
    rows: int
    rates: Floats
    """The outcome's, on each side."""
    ratio: OddsRatio
    adjusted: OddsRatio


@dataclass(frozen=True)
class Search:
    """What is searched, and each family of segments' share of the chance of a false alarm."""

    pairs: Sequence[Pair]
    outcomes: Sequence[int]
    divisions: Sequence[Division]
    regions: bool
    """Whether the regions of the label's score are one more division."""
    log_risk: float


def largest(pairs: Sequence[Pair]) -> list[Pair]:
    """Return the groups that are worth a closer look."""
    large = [pair for pair in pairs if not pair.is_reference and pair.rows >= _LEAST_ROWS]
    return sorted(large, key=lambda pair: -pair.rows)[:_MOST_GROUPS]


def plan_search(pairs: Sequence[Pair], outcomes: Sequence[int], divisions: Sequence[Division], periods: int) -> Search:
    large = largest(pairs) if divisions else []
    # With one column, the score's regions would say the same in other words.
    regions = len(divisions) > 1
    families = len(large) * len(outcomes) * (len(divisions) + regions) * _FAMILIES
    return Search(large, outcomes, divisions, regions, log(SEGMENTS_RISK / max(families, 1) / periods))


def screen(strata: Strata, search: Search, bound: float) -> dict[Derived, Candidate]:
    """Return the clearest candidates, each under a name for its column."""
    found: list[Candidate] = []
    for outcome in search.outcomes if search.pairs else ():
        tried = [*search.divisions, *([Division(strata.regions(outcome))] if search.regions else [])]
        for pair in search.pairs:
            found += _candidates(strata, pair, outcome, tried, search.log_risk, bound)
    clearest = sorted(found, key=lambda candidate: -candidate.evidence)[:_MOST_MEASURED]
    return {Derived(f"segment_{number}"): candidate for number, candidate in enumerate(clearest)}


def confirm(comparisons: Comparisons, name: Derived, candidate: Candidate, bound: float) -> Iterator[Segment]:
    """If the two sides of a candidate clearly differ, yield each whose ratio is beyond the bound and clearly not 1."""
    pair, outcome = candidate.pair, candidate.outcome
    cells = [comparisons.cells(pair, outcome, [(name, side)]) for side in (0, 1)]
    estimates = [comparisons.strata.estimate(pair, outcome, part) for part in candidate.held_out or cells]
    judged = [(found.ratio(), found.adjusted(exp(candidate.log_risk) / 2)) for found in estimates if found]
    wide = [adjusted for _, adjusted in judged]
    if len(wide) < 2 or any(own.low <= other.value <= own.high for own, other in (wide, wide[::-1])):
        return
    for side, (ratio, adjusted) in enumerate(judged):
        if side in candidate.sides and adjusted.outside(1) and not 1 / bound <= ratio.value <= bound:
            codes = np.flatnonzero((candidate.inside == side) & candidate.present).tolist()
            rates = cells[side][:, :, 0].sum(axis=0) / cells[side].sum(axis=(0, 2))
            yield Segment(candidate, codes, comparisons.rows(pair, outcome, [(name, side)]), rates, ratio, adjusted)


def _candidates(
    strata: Strata, pair: Pair, outcome: int, divisions: Sequence[Division], log_risk: float, bound: float
) -> Iterator[Candidate]:
    placed, n, hits, sampled = strata.place_sample(pair, outcome)
    common = mantel_haenszel(placed.cells(n, hits))
    if common is None or common.value in (0, inf):
        return
    likelihood = Likelihood(placed, n, hits, sampled, common.value, halve=strata.plain_rows)
    for _ in range(_FOR_EACH_GROUP):
        tests = [likelihood.clearest(division, division.term.codes[placed.chosen]) for division in divisions]
        best = int(np.argmax([test.surprise for test in tests]))
        test, codes = tests[best], divisions[best].term.codes[placed.chosen]
        if test.surprise + log_risk <= 0:
            return
        side = test.inside[codes].astype(np.int64)
        if np.abs(log(common.value) + likelihood.allow_for(side)).max() > NEAR * log(bound):
            rest, rest_hits = (part[1] for part in likelihood.halves)
            yield Candidate(
                pair,
                outcome,
                divisions[best],
                test.inside,
                present=add_by(codes, n, len(test.inside)) > 0,
                log_risk=log_risk - test.log_tried,
                evidence=test.surprise + log_risk,
                held_out=[placed.cells(rest * (side == s), rest_hits * (side == s)) for s in (0, 1) if test.held_out],
            )
