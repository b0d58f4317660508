"""The one interface through which the statistics see the data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Literal, Protocol

import numpy as np

from latentpre_db.counts.formulas import Floats, Formula, Ints, Name, Steps, Take, lookup, total

HASH_RANGE = 2**22
VALUE_RANGE = 2**24


@dataclass(frozen=True)
class Contingency:
    """A contingency table: the combinations of codes that occur, in sorted order, and the rows in each."""

    codes: Ints
    n: Floats


@dataclass(frozen=True)
class Expected:
    """The result of an E-step: for each column asked for, expected rows by latent state and code."""

    counts: dict[Name, Floats]
    log_likelihood: float


@dataclass(frozen=True)
class Moments:
    """A contingency table and, if a value was asked for, its sum over each combination's rows and its square's."""

    table: Contingency
    sums: tuple[Floats, ...] = ()


@dataclass(frozen=True)
class Hidden:
    """Something that one or two columns hold, and that their codes do not show."""

    kind: Literal["values", "hour of the week", "difference", "ratio"]
    columns: tuple[str, ...]


@dataclass(frozen=True)
class ByValue:
    """Combinations of the audited columns' codes, divided further by what those hide, and the rows in each."""

    values: Mapping[Hidden, Ints]
    """Each value has a number, in no order."""
    codes: Mapping[Name, Ints]
    n: Floats
    bins: Mapping[Hidden, Ints] | None = None
    """If the values are only thin slices of each column's finest bins, those bins."""


@dataclass(frozen=True)
class Sample:
    """The rows from which structure is chosen. Those of a small table are all of its rows."""

    kept: "Counts"
    """Each sampled row counts once."""
    stands_for: Formula | None = None
    """The rows that each stands for, given its sensitive codes and its label. None if all rows are kept."""

    @cached_property
    def estimated(self) -> "Counts":
        """Each sampled row counts as the rows that it stands for."""
        return self.kept if self.stands_for is None else self.kept.times(self.stands_for)


class Totals(Protocol):
    """What can be asked of a table of any size: narrow counts of all rows over coded columns, and a sample."""

    @property
    def rows(self) -> int: ...

    @property
    def sizes(self) -> Mapping[Name, int]: ...

    @property
    def sample(self) -> Sample: ...

    def table(self, columns: Sequence[Name]) -> Contingency:
        """Count by the columns."""

    def cross_tables(
        self, steps: Steps, sizes: Mapping[Name, int], requests: Sequence[Sequence[Name]], value: Name | None = None
    ) -> list[Moments]:
        """Compute new columns, which are given with their sizes, and count by each list of columns, in one pass.

        `value` is a column to add up, whose codes are below VALUE_RANGE. Its sums are rounded once.
        """


class Counts(Totals, Protocol):
    """A joint count table over coded columns. Both engines give the same answers, bit for bit."""

    def table(self, columns: Sequence[Name], minimum: int = 1) -> Contingency:
        """Count by the columns, and keep the combinations with at least `minimum` rows."""

    def tables(self, requests: Sequence[Sequence[Name]]) -> Iterator[Contingency]:
        """Count by each list of columns in turn."""

    def thinned(self, columns: Sequence[Name], limit: int) -> Contingency:
        """Count by the columns, and thin the table by `sample_hash` if it has more than `limit` combinations."""

    def times(self, factor: Formula) -> "Counts":
        """Return the same table, with each row counted so many times."""

    def derive(self, steps: Steps, keep: Mapping[Name, int]) -> "Counts":
        """Compute new columns, and return the joint counts of those to keep, which are given with their sizes."""

    def expected(self, factors: Mapping[Name, Floats], by: Sequence[Name]) -> Expected:
        """Share each row among the latent states in proportion to the product of factors[column][state, code].

        Every share is rounded with `rounding_constant`, so that sums are exact in any order.
        """


def position_among(counts: Totals, columns: Sequence[Name], combinations: Ints) -> Formula:
    """Return a formula for a row's position among these combinations of the columns."""
    return lookup(columns, [counts.sizes[name] for name in columns], combinations)


def rounding_constant(rows: int) -> float:
    """Return c such that (x + c) - c rounds x just enough for every sum up to `rows` to be exact."""
    return float(2 ** rows.bit_length())


def sample_hash(columns: Sequence[Name], sizes: Mapping[Name, int]) -> Formula:
    """Return a formula that, modulo HASH_RANGE, is a fixed pseudo-random number for each combination.

    A sample keeps a combination when that number is below its rows times `sample_step`, and weighs it by the inverse
    of that chance. So a large combination is always kept, and the sample's counts are unbiased.
    """
    generator = np.random.default_rng(0)
    return total([Take(generator.integers(HASH_RANGE, size=sizes[column]), column) for column in columns])


def sample_step(rows: int, limit: int) -> int:
    """Return one row's chance of being sampled, out of HASH_RANGE."""
    return max(1, HASH_RANGE * limit // rows)


def number(columns: Sequence[Ints], sizes: Sequence[int]) -> tuple[Ints, int]:
    """Give each row a number that sorts as its combination does. Return the numbers and a bound on them."""
    keys, bound = columns[0].astype(np.int64), sizes[0]
    for column, size in zip(columns[1:], sizes[1:], strict=True):
        if bound * size >= 2**62:
            distinct, keys = np.unique(keys, return_inverse=True)
            bound = len(distinct)
        keys *= size
        keys += column
        bound *= size
    return keys, bound


def tabulate(columns: Sequence[Ints], sizes: Sequence[int], n: Floats) -> Contingency:
    """Add up n over equal combinations."""
    keys, _ = number(columns, sizes)
    if prod(sizes) <= 4 * len(keys) + 1024:
        dense = add_by(keys, n)
        occupied = np.flatnonzero(dense)
        return Contingency(np.array(np.unravel_index(occupied, sizes), np.int32).T, dense[occupied])
    distinct, inverse = np.unique(keys, return_inverse=True)
    example = _examples(inverse, len(distinct))
    return Contingency(np.array([column[example] for column in columns], np.int32).T, add_by(inverse, n))


def distinct_rows(codes: Ints) -> tuple[Ints, Ints]:
    """Return the distinct rows of a matrix of codes, sorted, and each row's position among them."""
    # np.unique(axis=0) does the same in ten times as long.
    keys, _ = number(list(codes.T), (codes.max(axis=0) + 1).tolist())
    distinct, inverse = np.unique(keys, return_inverse=True)
    return codes[_examples(inverse, len(distinct))], inverse


def _examples(inverse: Ints, size: int) -> Ints:
    """Return a position at which each number occurs. Asking for the first would take a far slower, stable sort."""
    example = np.empty(size, np.intp)
    example[inverse] = np.arange(len(inverse))
    return example


def moments_of(table: Contingency, sums: Sequence[Floats]) -> Moments:
    """Join a table with any sums: of a value, and of its square's quotient and remainder by VALUE_RANGE."""
    return Moments(table, (sums[0], sums[1] * VALUE_RANGE + sums[2]) if sums else ())


def margin(table: Contingency, positions: Sequence[int]) -> Contingency:
    """Add a table up over all but the columns at these positions."""
    columns = [table.codes[:, position] for position in positions]
    return tabulate(columns, [int(column.max()) + 1 for column in columns], table.n)


def combined(table: Contingency, widths: Sequence[int]) -> Contingency:
    """Make one column of each run of columns, by numbering its combinations. `widths` gives the runs' lengths."""
    if max(widths) == 1:
        return table
    runs = np.split(table.codes, np.cumsum(widths)[:-1], axis=1)
    keys = [number(list(run.T), (run.max(axis=0) + 1).tolist())[0] for run in runs]
    return Contingency(np.column_stack([np.unique(key, return_inverse=True)[1] for key in keys]), table.n)


def add_by(index: Ints, values: Floats, size: int = 0) -> Floats:
    """Return the sum of the values at each index."""
    return np.asarray(np.bincount(index, values, size), np.float64)
