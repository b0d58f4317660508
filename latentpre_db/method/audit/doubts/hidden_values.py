"""Columns whose bins hide values that matter, such as days that each have an effect of their own.

Rows with one code count as alike. If their values differ between the groups and move the label, the ratio is wrong,
and a bias can pass. The audit's strata leave some of the label unexplained, and some of the group. Among the rows of
one value, those two residuals then go together, and their slope is about the error in the ratio's logarithm.

Numbers that never repeat can do the same: in a wide bin of a tail, or where the label follows the difference of two
columns that are much alike. For those, a thin slice of a bin, or of that difference, stands in for a value.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import hypot, log, sqrt

import numpy as np
from scipy.special import ndtri

from latentpre_db.counts.formulas import Floats, Ints, run
from latentpre_db.counts.tables import ByValue, Hidden, add_by
from latentpre_db.method.audit.groups.pairs import Pair
from latentpre_db.method.audit.matching.comparisons import Comparisons
from latentpre_db.method.audit.matching.mixtures import Mixed
from latentpre_db.method.audit.matching.placed import Placed
from latentpre_db.method.scoring.rows import finer
from latentpre_db.policy import Policy

_RISK = 0.001
_LEAST_CHANGE = 0.1
# A slope needs about this many rows that have a peer of the other side and could have had either outcome.
_LEAST_EVIDENCE = 5
# The strata can hold much of a difference equal already. What they leave shows only if both are held equal at once,
# which takes some turns of backfitting.
_SWEEPS = 8
# Bins can be cut from a sample, so a few other values stray into the bin of a common one.
_FILLS_A_CODE = 0.95


@dataclass(frozen=True)
class Change:
    """How far a ratio's logarithm would move if values were held equal, and the standard error of that."""

    value: float
    error: float
    share: float = 1.0
    """The part of the ratio's evidence that comes from the rows whose values are hidden."""

    def is_clear(self, z: float, least: float) -> bool:
        """Whether it is beyond chance, and beyond `least` in the whole ratio or twice that in those rows' own."""
        return abs(self.value) > max(least * min(1, 2 * self.share), z * self.error)


def hidden_differences(
    tables: Sequence[ByValue],
    policy: Policy,
    compared: Comparisons,
    pairs: Sequence[Pair],
    outcomes: Sequence[int],
    bound: float,
) -> list[Hidden]:
    """Return what clearly changes a ratio by half of the bound, alone or together, or its own rows' by all of it."""
    names = [name for table in tables for name in table.values]
    z = -float(ndtri(_RISK / 2 / max(1, (len(names) + 1) * len(pairs) * len(outcomes))))
    least, found = max(_LEAST_CHANGE, log(bound) / 2), set[Hidden]()
    strata = compared.strata
    stepped = [(table, run(strata.steps, table.codes), _sharing_a_code(table, policy)) for table in tables]
    for pair in pairs:
        for outcome in outcomes:
            of_values, of_slices = dict[Hidden, Change](), dict[Hidden, Change]()
            wider = sqrt(compared.clusters.effect(pair, outcome))
            for table, codes, sharing in stepped:
                placed, hit = strata.place(pair, outcome, codes), codes[policy.label] == outcome
                for name, by_rows in _changes(table, placed, hit, sharing):
                    change = replace(by_rows, error=wider * by_rows.error)
                    if name.kind == "values":
                        (of_slices if table.bins else of_values)[name] = change
                    # A difference and a ratio can show the same error, so these are not added up.
                    elif change.is_clear(z, least):
                        found.add(name)
            found.update(_to_blame(of_values, z, least), _to_blame(of_slices, z, least))
    return [name for name in dict.fromkeys(names) if name in found]


def _to_blame(changes: Mapping[Hidden, Change], z: float, least: float) -> list[Hidden]:
    if alone := [name for name, change in changes.items() if change.is_clear(z, least)]:
        return alone
    together = Change(sum(c.value for c in changes.values()), hypot(*(c.error for c in changes.values())))
    if not together.is_clear(z, least):
        return []
    return [name for name, change in changes.items() if change.value / together.value > 0.5 / len(changes)]


def _sharing_a_code(table: ByValue, policy: Policy) -> dict[Hidden, np.ndarray]:
    """Return, for each column that is counted value by value, whether a combination's value shares its code.

    A common value, such as an income of 0, has a code to itself and hides nothing. Its rows can be the only ones that
    share a value, and a bias that is stronger among them would look like an error.
    """
    sharing = {}
    for name, values in table.values.items():
        if name.kind == "values" and not table.bins:
            (column,) = name.columns
            codes = table.codes.get(finer(policy, column), table.codes[column])
            sharing[name] = add_by(values, table.n)[values] < _FILLS_A_CODE * add_by(codes, table.n)[codes]
    return sharing


def _changes(
    table: ByValue, placed: Placed | Mixed, hit: np.ndarray, sharing: Mapping[Hidden, np.ndarray]
) -> Iterator[tuple[Hidden, Change]]:
    """Yield the change for each thing that is hidden, if enough rows can be compared.

    Unlike an odds ratio, a slope does not grow when more is held equal (Gail, Wieand and Piantadosi, 1984). So it is 0
    unless the values go with both the label and the group.
    """
    n, hit, in_group = table.n[placed.chosen], hit[placed.chosen], placed.member

    def less_the_mean(values: np.ndarray, by: Ints) -> Floats:
        return np.asarray(values - (add_by(by, n * values) / np.maximum(add_by(by, n), 1))[by])

    of_group, of_label = less_the_mean(in_group, placed.stratum), less_the_mean(hit, placed.stratum)
    rate = hit - of_label
    # What one more in the log-odds of the group would add to the label's residual.
    response = rate * (1 - rate) * of_group
    if (evidence := float(n @ (response * of_group))) < _LEAST_EVIDENCE:
        return
    # The audit has found this much already.
    of_label -= response * (n @ (of_label * of_group)) / evidence

    def slope_of(residual: Floats) -> Floats | None:
        """Return what each row's residual of the label counts for in its slope on this residual of the group."""
        left = float(n @ (response * residual))
        return residual / left if left >= _LEAST_EVIDENCE else None

    def among(value: Ints, sweeps: int = 0) -> Floats:
        """Return the group's residual among the rows that share a value."""
        rows, within = add_by(value, n)[value], less_the_mean(of_group, value)
        for _ in range(sweeps):
            within = less_the_mean(less_the_mean(within, placed.stratum), value)
        # With Bessel's correction, so that a value with few rows counts in proportion to them too.
        return np.asarray(within * (rows / np.maximum(rows - 1, 1)))

    for name, values in table.values.items():
        counted = sharing[name][placed.chosen] if name in sharing else np.ones(len(n), bool)
        finely = slope_of(among(values[placed.chosen], 0 if name.kind == "values" else _SWEEPS) * counted)
        # Slices are set against their bins, or each of many like columns would show the same fault of the strata.
        coarsely = slope_of((among(table.bins[name][placed.chosen]) if table.bins else of_group) * counted)
        if finely is not None and coarsely is not None:
            # The difference of two slopes, which share most of their noise, times the rows' part in the whole ratio.
            share = float(n @ (response * of_group * counted)) / evidence
            part = of_label * (finely - coarsely) * share
            yield name, Change(float(n @ part), sqrt(n @ part**2), share)
