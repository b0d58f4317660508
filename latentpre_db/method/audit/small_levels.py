"""Segments that a sample is too thin to show: single levels of an allowed column that few rows have.

One narrow count of all rows picks them, with nothing else held equal. Like any candidate, each is then measured among
comparable rows, with an interval that allows for all those that it was picked from.
"""

from collections.abc import Iterator, Mapping
from math import inf, log

import numpy as np

from latentpre_db.counts.formulas import Derived, Name
from latentpre_db.counts.tables import Contingency, Totals, add_by
from latentpre_db.method.audit.divisions import Division, by_column
from latentpre_db.method.audit.levels import Levels
from latentpre_db.method.audit.odds_ratios import mantel_haenszel
from latentpre_db.method.audit.pairs import NEITHER, Pair
from latentpre_db.method.audit.score_tests import Likelihood
from latentpre_db.method.audit.segments import Candidate, Search
from latentpre_db.method.audit.strata import Placed
from latentpre_db.method.groups import GROUP, Groups
from latentpre_db.method.scoring.rows import Rows
from latentpre_db.policy import Policy

_SMALL = 0.02
_MOST_MEASURED = 8


def screen_small_levels(
    counts: Totals, policy: Policy, levels: Mapping[Name, Levels], rows: Rows, groups: Groups, search: Search
) -> dict[Derived, Candidate]:
    """Return the small levels in which a group's ratio stands out most, each under a name for its column."""
    if counts.sample.kept.rows == counts.rows or not search.pairs:
        return {}
    small = [
        by_column(rows, levels, name)
        for name in policy.fair_columns
        if add_by(rows.columns[name], rows.n, rows.sizes[name]).min() < _SMALL * rows.n.sum()
    ]
    if not small:
        return {}
    requests: list[list[Name]] = [[division.by[0].column, GROUP, policy.label] for division in small]
    tables = counts.cross_tables({GROUP: groups.formula}, {GROUP: len(groups)}, requests)
    found = [
        candidate
        for division, counted in zip(small, tables, strict=True)
        for pair in search.pairs
        for outcome in search.outcomes
        for candidate in _candidates(counted.table, division, pair, outcome, search.log_risk)
    ]
    clearest = sorted(found, key=lambda candidate: -candidate.evidence)[:_MOST_MEASURED]
    return {Derived(f"level_{number}"): candidate for number, candidate in enumerate(clearest)}


def _candidates(
    table: Contingency, division: Division, pair: Pair, outcome: int, log_risk: float
) -> Iterator[Candidate]:
    level, group, label = table.codes.T
    chosen, size = pair.side[group] != NEITHER, division.term.size
    placed = Placed(chosen, level[chosen], pair.side[group][chosen])
    n, hits = table.n[chosen], (table.n * (label == outcome))[chosen]
    common = mantel_haenszel(placed.cells(n, hits))
    if common is None or common.value in (0, inf):
        return
    likelihood = Likelihood(placed, n, hits, np.array([hits, n - hits]), common.value, halve=False)
    present, log_risk = add_by(placed.stratum, n, size) > 0, log_risk - log(size)
    surprises = likelihood.of_each_code(division, placed.stratum)
    small = add_by(level, table.n, size) < _SMALL * table.n.sum()
    # Among comparable rows the same difference is clearer, so half of the evidence will do here.
    for code in np.flatnonzero(small & (2 * surprises + log_risk > 0)):
        inside = np.arange(size) == code
        yield Candidate(pair, outcome, division, inside, present, log_risk, surprises[code], held_out=[], sides=(1,))
