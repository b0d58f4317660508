"""Segments that a sample is too thin to show: single levels of an allowed column that few rows have.

A count of all rows by level and by wide bands of the label's score picks them. Like any candidate, each is then
measured among comparable rows, with an interval that allows for all those that it was picked from.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import inf, log

import numpy as np

from latentpre_db.counts.formulas import Derived, Name
from latentpre_db.counts.tables import Contingency, Totals, add_by
from latentpre_db.method.audit.groups.levels import Levels
from latentpre_db.method.audit.groups.pairs import Pair
from latentpre_db.method.audit.matching.comparisons import Comparisons
from latentpre_db.method.audit.matching.odds_ratios import mantel_haenszel
from latentpre_db.method.audit.matching.placed import place_in
from latentpre_db.method.audit.matching.strata import Strata
from latentpre_db.method.audit.segments.divisions import Division, by_column
from latentpre_db.method.audit.segments.score_tests import Likelihood
from latentpre_db.method.audit.segments.search import NEAR, Candidate, Search
from latentpre_db.method.groups import GROUP
from latentpre_db.method.scoring.rows import Rows
from latentpre_db.policy import Policy

# Shares of the rows. Bins have a tenth each unless they stand for something special, such as NULL.
_SMALL_LEVEL, _SMALL_BIN = 0.1, 0.02
_MOST_BANDS, _MOST_CELLS = 12, 2**18
_MOST_MEASURED = 8
# Among comparable rows the same difference is clearer, so this much of the evidence will do here.
_ENOUGH = 0.75


@dataclass(frozen=True)
class LevelCount:
    division: Division
    outcome: int
    columns: tuple[Name, ...]
    """To count by: the level, the band, the group and the label."""


def plan_level_counts(
    counts: Totals, policy: Policy, levels: Mapping[Name, Levels], rows: Rows, strata: Strata, search: Search
) -> list[LevelCount]:
    """Return a count for each outcome and each column with a small level, if the table is sampled."""
    if counts.sample.kept.rows == counts.rows or not search.pairs:
        return []
    planned = []
    for name in policy.fair_columns:
        small = _SMALL_LEVEL if levels[name].edges is None else _SMALL_BIN
        if add_by(rows.columns[name], rows.n, rows.sizes[name]).min() < small * rows.n.sum():
            cells = rows.sizes[name] * strata.sizes[GROUP] * rows.sizes[policy.label]
            for outcome in search.outcomes:
                band = strata.wide_bands(outcome, int(np.clip(_MOST_CELLS // cells, 2, _MOST_BANDS)))
                planned.append(LevelCount(by_column(rows, levels, name), outcome, (name, band, GROUP, policy.label)))
    return planned


def screen_levels(
    comparisons: Comparisons, planned: list[LevelCount], search: Search, bound: float
) -> dict[Derived, Candidate]:
    """Return the levels in which a group's ratio stands out most, each under a name for its column."""
    found = [
        candidate
        for count in planned
        for table in [comparisons.table(count.columns)]
        for pair in search.pairs
        for candidate in _candidates(table, count, pair, search.log_risk, bound)
    ]
    clearest = sorted(found, key=lambda candidate: -candidate.evidence)[:_MOST_MEASURED]
    return {Derived(f"level_{number}"): candidate for number, candidate in enumerate(clearest)}


def _candidates(
    table: Contingency, count: LevelCount, pair: Pair, log_risk: float, bound: float
) -> Iterator[Candidate]:
    chosen = np.flatnonzero(pair.takes[table.codes[:, 2]])
    (level, band, group, label), n = table.codes[chosen].T, table.n[chosen]
    placed = place_in(pair, chosen, level * (band.max() + 1) + band, group)
    hits = n * (label == count.outcome)
    common = mantel_haenszel(placed.cells(n, hits))
    if common is None or common.value in (0, inf):
        return
    likelihood = Likelihood(placed, n, hits, np.array([hits, n - hits]), common.value, halve=False)
    division, size = count.division, count.division.term.size
    present, log_risk = add_by(level, n, size) > 0, log_risk - log(size)
    surprises, shifts = likelihood.of_each_code(division, level)
    clear, near = surprises > -_ENOUGH * log_risk, np.abs(log(common.value) + shifts) > NEAR * log(bound)
    for code in np.flatnonzero(clear & near):
        inside = np.arange(size) == code
        yield Candidate(pair, count.outcome, division, inside, present, log_risk, surprises[code], [], sides=(1,))
