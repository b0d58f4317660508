"""The rows that an evaluation works on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.method.weights import variance
from latentpre_db.policy import Policy


@dataclass(frozen=True)
class Dataset:
    """Each cell is the position of its value among the column's distinct values, in order of first appearance."""

    policy: Policy
    rows: Ints
    """Indexed [row, column], with the columns of the policy: S, I, A, W and the label."""
    codes: Sequence[Ints]
    """For each column and value, its level or bin."""
    numbers: Sequence[Floats | None]
    """For each column of numbers, dates or times, each value as a number."""
    values: Sequence[np.ndarray] = ()
    """For each column, each value as a data frame would hold it."""
    continuous: bool = False
    in_logarithms: bool = False
    """Whether a continuous label is above 0, and skewed."""

    @property
    def learnt(self) -> Floats:
        """Each value of a continuous label, as a model should learn it."""
        amounts = self.values[-1].astype(float)
        return np.log(amounts) if self.in_logarithms else amounts

    weights: Floats | None = None
    """Each row's, with a mean of 1."""
    cluster: Ints | None = None
    """Each row's number, from 1, or 0 for one that stands alone."""

    def weight_of(self, rows: Ints) -> Floats:
        return np.ones(len(rows)) if self.weights is None else self.weights[rows]

    def variance(self, influence: Floats, rows: Ints) -> float:
        """Return that of a weighted sum over these rows."""
        weights = self.weight_of(rows)
        return variance(influence, weights, weights**2, None if self.cluster is None else self.cluster[rows])

    def positions(self, *names: Sequence[str]) -> list[int]:
        return [self.policy.columns.index(name) for part in names for name in part]

    def coded(self, rows: Ints, *names: Sequence[str]) -> Ints:
        """Return the levels or bins of some columns."""
        columns = [self.codes[position][rows[:, position]] for position in self.positions(*names)]
        return np.column_stack(columns) if columns else np.zeros((len(rows), 1), np.int64)


@dataclass(frozen=True)
class Split:
    """The rows to train on, and those to predict."""

    train: Ints
    test: Ints
    weights: Floats | None = None
    """Those of the training rows."""


def combinations(codes: Ints) -> Ints:
    """Number the distinct rows of a matrix."""
    return np.unique(codes, axis=0, return_inverse=True)[1].ravel()


def members(numbers: Ints) -> dict[int, Ints]:
    """Return the positions that hold each number."""
    order = np.argsort(numbers, kind="stable")
    distinct, starts = np.unique(numbers[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, starts[1:]), strict=True))
