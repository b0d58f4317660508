"""All rows, counted by the strata: the tables from which each pair's figures come."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from latentpre_db.counts.formulas import Derived, Floats, Formula, Ints, Name, Steps
from latentpre_db.counts.rewriting import substituted
from latentpre_db.counts.tables import Contingency, Moments, Totals
from latentpre_db.method.audit.groups.pairs import GROUP_SIDE, Pair
from latentpre_db.method.audit.matching.clusters import Clusters
from latentpre_db.method.audit.matching.mixtures import Mixed
from latentpre_db.method.audit.matching.odds_ratios import Estimate, as_plain_rows
from latentpre_db.method.audit.matching.strata import Strata
from latentpre_db.method.scoring.strata import ENOUGH_ROWS
from latentpre_db.method.weights import ROW_WEIGHT, WEIGHT_CLASS, class_weights
from latentpre_db.policy import Policy

Divisions = Mapping[Derived, tuple[Pair, int, Formula]]
"""Each is a pair, an outcome, and a formula that is 1 in their segment and 0 elsewhere."""


class Way(NamedTuple):
    """One way to count the rows: by these strata, in each of the divisions too, and a `table` by each of `more`."""

    strata: Strata
    divisions: Divisions
    more: Sequence[tuple[Name, ...]] = ()


def compare(
    counts: Totals,
    policy: Policy,
    compared: Sequence[tuple[Pair, int]],
    ways: Sequence[Way],
    summed: Formula | None = None,
) -> list["Comparisons"]:
    """Count all rows for each pair and outcome, in each of these ways, in one pass. `summed` is added up too."""
    steps, sizes, requests, wanted = Steps(), dict[Name, int](), list[list[Name]](), []
    # A pass adds up one value. Beside another, the weights are counted by their classes.
    label, by_class = policy.label, [WEIGHT_CLASS] * (summed is not None and WEIGHT_CLASS in counts.sizes)
    for number, (strata, divisions, more) in enumerate(ways):
        own = [*dict.fromkeys(_names(strata, label, pair, outcome) for pair, outcome in compared)]
        own += [_names(strata, label, pair, outcome, name) for name, (pair, outcome, _) in divisions.items()]
        # Each table costs the server work for every row, and a finer one serves as well.
        own = [names for names in own if not any(set(names) < set(other) for other in own)]
        own = [(*names, *by_class) for names in [*own, *more]]
        formulas = strata.steps | {name: formula for name, (_, _, formula) in divisions.items()}
        apart: dict[Name, Derived] = {name: Derived(f"{name.name}_{number}") for name in formulas}
        steps |= {apart[name]: substituted(formula, apart) for name, formula in formulas.items()}
        sizes |= {apart[name]: size for name, size in (strata.sizes | dict.fromkeys(divisions, 2)).items()}
        requests += [[apart.get(name, name) for name in names] for names in own]
        wanted.append(own)
    value = ROW_WEIGHT if ROW_WEIGHT in counts.sizes else None
    if summed is not None:
        steps[value := Derived("summed")] = summed
    tables = iter(counts.cross_tables(steps, sizes, requests, value))
    weights = class_weights(counts) if by_class else None
    return [
        Comparisons(
            way.strata,
            label,
            {names: _Table.of(names, next(tables), weights, summed=summed is not None) for names in own},
            Clusters(counts, policy, way.strata, summed),
        )
        for way, own in zip(ways, wanted, strict=True)
    ]


class _Table(NamedTuple):
    columns: dict[Name, Ints]
    n: Floats
    weights: tuple[Floats, ...]
    """The sums of the rows' weights and of their squares, if they have any."""
    values: tuple[Floats, ...]
    """The same for the value that was summed, if any."""

    @classmethod
    def of(cls, names: Sequence[Name], found: Moments, by_class: Floats | None, *, summed: bool) -> "_Table":
        columns, n = dict(zip(names, found.table.codes.T, strict=True)), found.table.n
        if not summed:
            return cls(columns, n, found.sums, ())
        weights = () if by_class is None else tuple(n * by_class[columns[WEIGHT_CLASS]] ** power for power in (1, 2))
        return cls(columns, n, weights, found.sums)


def _names(strata: Strata, label: str, pair: Pair, outcome: int, *divisions: Derived) -> tuple[Name, ...]:
    return (*strata.columns(pair, outcome), *divisions, label)


class Comparisons:
    def __init__(
        self, strata: Strata, label: str, tables: Mapping[tuple[Name, ...], _Table], clusters: Clusters
    ) -> None:
        self.strata, self.clusters, self._label, self._tables = strata, clusters, label, tables
        self._known: dict[tuple[object, ...], tuple[int, Floats]] = {}

    def table(self, names: tuple[Name, ...]) -> Contingency:
        """Return one of the further tables. Rows with weights count in proportion to them."""
        found = self._tables.get(names) or self._tables[*names, WEIGHT_CLASS]
        weights = found.weights[0] if found.weights else found.n
        return Contingency(
            np.column_stack([found.columns[name] for name in names]), weights * found.n.sum() / weights.sum()
        )

    def estimate(self, pair: Pair, outcome: int) -> Estimate | None:
        if pair.is_reference or pair.rows < ENOUGH_ROWS:
            return None
        found = self.strata.estimate(pair, outcome, self.cells(pair, outcome))
        return found and replace(found, reach=self.reach(pair, outcome))

    def reach(self, pair: Pair, outcome: int) -> float:
        """Return `Mixed.reach`, which is 1 for known groups."""
        if pair.is_reference or not pair.estimated:
            return 1
        found = self._table(pair, outcome)
        placed = self.strata.place(pair, outcome, found.columns)
        return placed.reach(found.n[placed.chosen]) if isinstance(placed, Mixed) else 1

    def cells(self, pair: Pair, outcome: int, where: Sequence[tuple[Derived, int]] = ()) -> Floats:
        """Return the pair's rows, as `Placed.cells` does. `where` keeps those with some codes in some divisions.

        Rows with weights or in clusters are given as the plain rows that would be as sure of the same ratio.
        """
        return self._counted(pair, outcome, where)[1]

    def comparable_rate(self, pair: Pair, outcome: int) -> float:
        """Return the group's rate, less the mean difference from the reference's within the strata that have both."""
        cells = self.cells(pair, outcome)
        shared = cells[(cells.sum(axis=2) > 0).all(axis=1)]
        n = shared.sum(axis=2)
        group, reference = (shared[:, :, 0] / n).T
        return float(np.clip(pair.rates[outcome] - np.average(group - reference, weights=n[:, GROUP_SIDE]), 0, 1))

    def rows(self, pair: Pair, outcome: int, where: Sequence[tuple[Derived, int]]) -> int:
        """Return how many of the group's rows have these codes."""
        return self._counted(pair, outcome, where)[0]

    def _counted(self, pair: Pair, outcome: int, where: Sequence[tuple[Derived, int]]) -> tuple[int, Floats]:
        if (key := (pair, outcome, *where)) in self._known:
            return self._known[key]
        found = self._table(pair, outcome, *(name for name, _ in where))
        parts = [found.n, *found.weights]
        for name, code in where:
            parts = [part * (found.columns[name] == code) for part in parts]
        placed = self.strata.place(pair, outcome, found.columns)
        hit = found.columns[self._label][placed.chosen] == outcome
        (n, _), *weights = sums = [(part[placed.chosen], part[placed.chosen] * hit) for part in parts]
        if not weights:
            cells = placed.cells(*sums[0])
        elif isinstance(placed, Mixed):
            cells = placed.cells(*weights[0], squares=weights[1])
        else:
            cells = as_plain_rows(*(placed.cells(*part) for part in weights))
        self._known[key] = round(float(n @ placed.member)), cells / self.clusters.effect(pair, outcome)
        return self._known[key]

    def moments(self, pair: Pair, outcome: int) -> Floats:
        """Return the pair's sums, indexed [weight or its square, 1 or the value or its square, stratum, side]."""
        found = self._table(pair, outcome)
        placed = self.strata.place(pair, outcome, found.columns)
        each = [weights / found.n for weights in found.weights] or [np.ones(len(found.n))] * 2
        parts = np.array([[(weight * part)[placed.chosen] for part in (found.n, *found.values)] for weight in each])
        if isinstance(placed, Mixed):
            return np.zeros((2, 3, 0, 2)) if pair.is_reference else np.array([placed.moments(*parts)] * 2)
        return np.array([[placed.add_up(part) for part in sums] for sums in parts])

    def _table(self, pair: Pair, outcome: int, *divisions: Derived) -> _Table:
        needed = set(_names(self.strata, self._label, pair, outcome, *divisions))
        return next(table for names, table in self._tables.items() if needed <= set(names))
