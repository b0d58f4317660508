"""Regressions of an amount's place on some columns and on the sensitive group."""

from dataclasses import dataclass

from latentpre_db.counts.formulas import Floats, Sum, Take, total
from latentpre_db.method.balance.fit import with_groups
from latentpre_db.method.groups import Groups
from latentpre_db.method.scoring.builder import whole
from latentpre_db.method.scoring.least_squares import LeastSquares
from latentpre_db.method.scoring.regression import Regression
from latentpre_db.method.scoring.rows import Rows
from latentpre_db.method.scoring.score import fit_score
from latentpre_db.policy import Policy


@dataclass(frozen=True)
class Fitted:
    """The first `blind` of the model's terms read only the columns. The rest are the groups' effects."""

    model: Regression
    blind: int

    @classmethod
    def of(cls, rows: Rows, values: Floats, groups: Groups, policy: Policy) -> "Fitted":
        one_group, sums = rows.as_one_group(), rows.n * values
        unaware = fit_score(one_group, sums, shares_in=policy.fair_columns, kind=LeastSquares).model
        return cls(with_groups(rows, unaware, groups), len(unaware.terms))

    @property
    def of_columns(self) -> Sum:
        return total(self._tables[: self.blind])

    @property
    def of_groups(self) -> Sum:
        return total(self._tables[self.blind :])

    @property
    def _tables(self) -> list[Take]:
        both = zip(self.model.terms, self.model.weights, strict=True)
        return [Take(whole(term.effects(weights)), term.index) for term, weights in both]
