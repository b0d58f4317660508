"""How many times the variance of a pair's figure grows because rows of one cluster go together.

A row's influence on a gap, or on a ratio's logarithm, is its weight times two residuals within its stratum: that of the
group, and that of its value. The design effect is the variance of their sum by clusters, over that by rows.
"""

from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from latentpre_db.counts.formulas import Floats, Formula, Ints, Name, evaluate, run
from latentpre_db.counts.tables import Totals, add_by
from latentpre_db.method.audit.groups.pairs import Pair
from latentpre_db.method.audit.matching.odds_ratios import Z
from latentpre_db.method.audit.matching.strata import FITTED, Strata
from latentpre_db.method.weights import CLUSTER, ROW_WEIGHT
from latentpre_db.policy import Policy


class Clusters:
    """`summed` is the value whose gap the outcome FITTED asks for."""

    def __init__(self, counts: Totals, policy: Policy, strata: Strata, summed: Formula | None) -> None:
        self._counts, self._policy, self._strata, self._summed = counts, policy, strata, summed
        self._known: dict[tuple[Pair, int], float] = {}

    def effect(self, pair: Pair, outcome: int) -> float:
        if CLUSTER not in self._counts.sizes or pair.is_reference:
            return 1.0
        if (pair, outcome) not in self._known:
            self._known[pair, outcome] = self._effect(pair, outcome)
        return self._known[pair, outcome]

    @cached_property
    def _sample(self) -> tuple[dict[Name, Ints], Floats]:
        names = [name for name in self._counts.sizes if name not in self._policy.inadmissible]
        table = self._counts.sample.kept.table(names)
        return run(self._strata.steps, dict(zip(names, table.codes.T, strict=True))), table.n

    def _effect(self, pair: Pair, outcome: int) -> float:
        (codes, n), stands_for = self._sample, self._counts.sample.stands_for
        placed = self._strata.place(pair, outcome, codes)
        codes, n = {name: column[placed.chosen] for name, column in codes.items()}, n[placed.chosen]
        if not len(n):
            return 1.0
        rows = np.ones(len(n)) if stands_for is None else evaluate(stands_for, codes).astype(float)
        weight = rows * codes.get(ROW_WEIGHT, 1)
        of_gap = outcome == FITTED and self._summed is not None
        value = evaluate(self._summed, codes) if of_gap and self._summed else codes[self._policy.label] == outcome

        def centred(values: np.ndarray) -> Floats:
            sums, totals = (add_by(placed.stratum, part) for part in (n * weight * values, n * weight))
            return np.asarray(values - (sums / np.maximum(totals, 1e-9))[placed.stratum])

        member, value = centred(placed.member), centred(value)
        slope = (n * weight) @ (member * value) / ((n * weight) @ member**2 + 1e-12)
        influence, alone = weight * member * (value - slope * member), codes[CLUSTER] == 0
        cluster = np.unique(codes[CLUSTER], return_inverse=True)[1]
        # In a sample, a row stands for so many of its kind, and two rows of a cluster for the product of those.
        by_rows = float(n @ (influence**2 / rows))
        between = (add_by(cluster, n * influence * ~alone) ** 2).sum() - (n * ~alone) @ influence**2
        sides = (placed.member > 0, placed.member < 1)
        fewest = min(len(np.unique(cluster[side & ~alone])) + n[side & alone].sum() for side in sides)
        if fewest < 2:
            return float(self._counts.rows)
        # A variance from few clusters is too small on average, and uncertain.
        for_few = fewest / (fewest - 1) * (stdtrit(fewest - 1, 0.975) / Z) ** 2
        return float(max(1, 1 + between / (by_rows + 1e-300)) * for_few)
