"""The sample of a table whose label is an amount or a score, with the value of each combination."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from latentpre_db.counts.formulas import Floats
from latentpre_db.counts.tables import Totals
from latentpre_db.method.audit.gaps.whole import VALUE, Grid
from latentpre_db.method.comparison.comparison import Comparison
from latentpre_db.method.scoring.rows import Rows, sample_rows
from latentpre_db.policy import Policy

# A few refunds among prices, or losses among incomes, leave a percentage its meaning.
_ONE_SIGN = 0.9


def of_one_sign(amounts: Floats, n: Floats) -> bool:
    return bool(abs(n @ amounts) > _ONE_SIGN * (n @ np.abs(amounts)))


@dataclass(frozen=True)
class Values:
    rows: Rows
    """A combination of its columns stands once for each value that it has."""
    amounts: Floats
    grid: Grid

    @classmethod
    def of(cls, counts: Totals, policy: Policy, given: Sequence[str], grid: Grid) -> "Values":
        rows = sample_rows(counts, policy, given, counts.rows, also=[VALUE])
        columns = dict(rows.columns)
        amounts = grid.lowest + grid.step * columns.pop(VALUE)
        return cls(replace(rows, columns=columns), amounts, grid)

    @cached_property
    def mean(self) -> float:
        return float(np.average(self.amounts, weights=self.rows.n))

    @cached_property
    def deviation(self) -> float:
        return float(np.sqrt(np.average((self.amounts - self.mean) ** 2, weights=self.rows.n)))

    @cached_property
    def typical(self) -> float:
        """The median size of the amounts that are not 0."""
        sizes = np.abs(self.amounts)
        some = sizes > self.grid.step
        return (
            float(np.quantile(sizes[some], 0.5, weights=self.rows.n[some], method="inverted_cdf")) if some.any() else 0
        )

    @cached_property
    def of_one_sign(self) -> bool:
        return of_one_sign(self.amounts, self.rows.n)

    def comparison(self, policy: Policy, score: Floats) -> Comparison:
        rows = self.rows
        squares = (rows.by_class * rows.each).sum(axis=0)
        return Comparison(rows.allowed(policy).finest(), rows.trends, score, rows.n, squares)
