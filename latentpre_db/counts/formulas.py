"""Whole-number formulas over coded columns.

Strata and draws are written once, as formulas. NumPy evaluates them here and `postgres.formulas` turns them into SQL.
They use whole numbers only, so the two always agree.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Floats: TypeAlias = NDArray[np.float64]

MISSING = -1
# SQL compares a bucket's value as a float8, which holds whole numbers exactly up to here.
_LARGEST_KEY = 2**53
_LARGEST_DIRECT_TABLE = 2**14


class Derived(NamedTuple):
    """The name of a computed column. It is a type of its own so that it cannot clash with a user's column."""

    name: str


Name: TypeAlias = str | Derived


@dataclass(frozen=True, eq=False)
class Sum:
    """offset + the sum of each term times its factor."""

    terms: Sequence["Formula"]
    factors: Sequence[int]
    offset: int = 0


@dataclass(frozen=True, eq=False)
class Take:
    """values[index]."""

    values: Ints
    index: "Formula"


@dataclass(frozen=True, eq=False)
class Bucket:
    """How many of the sorted bounds are at or below the value."""

    value: "Formula"
    bounds: Ints


@dataclass(frozen=True, eq=False)
class Quotient:
    """A value that is not negative, divided and rounded down."""

    value: "Formula"
    divisor: int


@dataclass(frozen=True, eq=False)
class Choose:
    """options[index]."""

    index: "Formula"
    options: Sequence["Formula"]


@dataclass(frozen=True, eq=False)
class OrElse:
    """The first formula, or the second where the first is MISSING."""

    first: "Formula"
    second: "Formula"


Formula: TypeAlias = Name | Sum | Take | Bucket | Quotient | Choose | OrElse
Steps: TypeAlias = dict[Derived, Formula]
"""Named formulas in order. Each may use the names before it."""


def total(terms: Sequence[Formula], offset: int = 0) -> Sum:
    """Return the plain sum of the terms."""
    return Sum(terms, [1] * len(terms), offset)


def cell_of(columns: Sequence[Name], sizes: Sequence[int], offset: int = 0) -> Sum:
    """Return a formula that numbers every combination of the columns' codes, in the order of a NumPy array."""
    return Sum(columns, [prod(sizes[position + 1 :]) for position in range(len(sizes))], offset)


def lookup(columns: Sequence[Name], sizes: Sequence[int], combinations: Ints) -> Formula:
    """Return a formula for a row's position among the distinct combinations, or MISSING.

    A code may equal its column's size, which stands for a value that the fit never saw. Columns are packed into one
    number as far as they fit, and the position found so far leads the next number, so no width can overflow.
    """
    terms: list[Formula] = []
    factors: list[int] = []
    keys = np.zeros(len(combinations), np.int64)
    radix = 1
    for position, (column, size) in enumerate(zip(columns, sizes, strict=True)):
        if radix * (size + 1) > _LARGEST_KEY:
            prefixes, keys = np.unique(keys, return_inverse=True)
            prefix = _position(Sum(terms, factors), radix, prefixes)
            terms, factors, keys, radix = [total([prefix], 1)], [1], keys + 1, len(prefixes) + 1
        terms.append(column)
        factors.append(radix)
        keys = keys + combinations[:, position].astype(np.int64) * radix
        radix *= size + 1
    return _position(Sum(terms, factors), radix, keys)


def _position(key: Formula, radix: int, keys: Ints) -> Formula:
    if radix <= _LARGEST_DIRECT_TABLE:
        positions = np.full(radix, MISSING)
        positions[keys] = np.arange(len(keys))
        return Take(positions, key)
    # np.union1d would hash them, which takes far longer than this sort.
    ends = np.sort(np.concatenate([keys, keys + 1]))
    bounds = ends[np.diff(ends, prepend=-1) > 0]
    positions = np.full(len(bounds) + 1, MISSING)
    positions[np.searchsorted(bounds, keys, side="right")] = np.arange(len(keys))
    return Take(positions, Bucket(key, bounds))


def evaluate(formula: Formula, columns: Mapping[Name, Ints]) -> Ints:
    """Return the formula's value in each row."""
    match formula:
        case Sum(terms, factors, offset):
            result = np.full(len(next(iter(columns.values()))), offset, np.int64)
            for term, factor in zip(terms, factors, strict=True):
                result += evaluate(term, columns) if factor == 1 else evaluate(term, columns) * np.int64(factor)
            return result
        case Take(values, index):
            return values[evaluate(index, columns)]
        case Bucket(value, bounds):
            return _bucket(evaluate(value, columns), bounds)
        case Quotient(value, divisor):
            return evaluate(value, columns) // np.int64(divisor)
        case Choose(index, options):
            chosen = evaluate(index, columns)
            return np.stack([evaluate(option, columns) for option in options])[chosen, np.arange(len(chosen))]
        case OrElse(first, second):
            found = evaluate(first, columns)
            return np.where(found == MISSING, evaluate(second, columns), found)
        case _:
            return columns[formula]


def _bucket(values: Ints, bounds: Ints) -> Ints:
    """Search the bounds. Values that lie close together are looked up, since a search in their order is far faster."""
    if len(values) and (high := int(values.max())) - (low := int(values.min())) < len(values):
        return np.searchsorted(bounds, np.arange(low, high + 1), side="right").astype(np.int32)[values - low]
    return np.searchsorted(bounds, values, side="right").astype(np.int32)


def run(steps: Steps, columns: Mapping[Name, Ints]) -> dict[Name, Ints]:
    """Return the columns with each step's result added."""
    known = dict(columns)
    for name, formula in steps.items():
        known[name] = evaluate(formula, known)
    return known


def parts_of(formula: Formula) -> Sequence[Formula]:
    """Return the formulas that this one is made of. A name has none."""
    match formula:
        case Sum(terms):
            return terms
        case Take(_, part) | Bucket(part) | Quotient(part):
            return [part]
        case Choose(index, options):
            return [index, *options]
        case OrElse(first, second):
            return [first, second]
        case _:
            return []


def names_in(formula: Formula) -> set[Name]:
    """Return the columns that a formula reads."""
    if isinstance(formula, str | Derived):
        return {formula}
    return {name for part in parts_of(formula) for name in names_in(part)}
