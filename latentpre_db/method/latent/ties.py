"""Ties: rules between columns that every row keeps, and that separate draws would break.

There are two kinds. One column can settle another, as a city settles its region. And flags can exclude each other, as
in a one-hot group. A small or sparse table keeps many such rules by luck, so a rule counts only if independent columns
would hardly ever keep it.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import combinations, product
from math import comb, lgamma, log
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from latentpre_db.counts.tables import Contingency, Counts, add_by, combined, margin

Unit = tuple[str, ...]
"""Columns that are tied to each other, or one that is tied to none. The method takes a unit as one attribute."""

_Value = tuple[str, int]
"""A column and one of its codes."""

# The chance that one search for one kind of rule ties any independent columns.
_FALSE_TIES = 1e-4
# Yes, no and NULL.
_FLAG_VALUES = 3


def find_units(counts: Counts, columns: Sequence[str], merged: Collection[str]) -> list[Unit]:
    """Divide the columns into units, in their given order. In a `merged` column the last code is all rare values."""
    pairs = list(combinations(columns, 2))
    ties: list[Collection[str]] = []
    flag_tables = {}
    for (first, second), table in zip(pairs, counts.tables(pairs), strict=True):
        if _one_settles_the_other(table, first in merged, second in merged, len(pairs)):
            ties.append((first, second))
        if max(counts.sizes[first], counts.sizes[second]) <= _FLAG_VALUES:
            flag_tables[first, second] = table
    unit_of = {column: {column} for column in columns}
    for tie in (*ties, *_exclusive_flags(flag_tables, counts.rows)):
        unit = {member for column in tie for member in unit_of[column]}
        unit_of.update(dict.fromkeys(unit, unit))
    return list(dict.fromkeys(tuple(name for name in columns if name in unit_of[column]) for column in columns))


def tied_outside(
    counts: Counts, units: Sequence[Unit], others: Sequence[str], merged: Collection[str]
) -> dict[Unit, list[str]]:
    """Return, for each unit that has any, the other columns that are tied to it or to one of its members."""
    pairs = list(product(units, others))
    trials = sum(len(unit) + 1 for unit in units) * len(others)
    found: dict[Unit, list[str]] = {}
    for (unit, other), table in zip(pairs, counts.tables([[*unit, other] for unit, other in pairs]), strict=True):
        for part in dict.fromkeys([unit, *((column,) for column in unit)]):
            pair = combined(margin(table, [*map(unit.index, part), len(unit)]), [len(part), 1])
            flags = all(counts.sizes[column] <= _FLAG_VALUES for column in (*part, other))
            if _one_settles_the_other(pair, len(part) == 1 and part[0] in merged, other in merged, trials) or (
                flags and _beyond_luck(_chance_of_confinement(pair), trials * _FLAG_VALUES)
            ):
                found.setdefault(unit, []).append(other)
                break
    return found


def _beyond_luck(log_chance: float, trials: int) -> bool:
    return log_chance + log(trials) < log(_FALSE_TIES)


def _one_settles_the_other(pair: Contingency, first_merged: bool, second_merged: bool, trials: int) -> bool:
    forwards = _chance_of_settling(pair, first_merged)
    backwards = _chance_of_settling(Contingency(pair.codes[:, ::-1], pair.n), second_merged)
    return _beyond_luck(min(forwards, backwards), 2 * trials)


def _chance_of_settling(pair: Contingency, merged: bool) -> float:
    """Return the log of the chance that the first column settles an independent second one, or 0 if it does not.

    The n rows of one value all agree with a chance of the sum of share^n over the second column's values. So a value
    with one row is no evidence, and neither is a second column that hardly varies.
    """
    # The rare cities have one code between them, and many regions.
    kept = pair.codes[:, 0] < pair.codes[:, 0].max() + (not merged)
    (first, second), n = pair.codes[kept].T, pair.n[kept]
    if len(n) < 2 or len(np.unique(first)) < len(first):
        return 0.0
    totals = add_by(second, n)
    log_shares = np.log(totals[totals > 0] / n.sum())
    rows, values = np.unique(n, return_counts=True)
    return float(np.sum(values * logsumexp(np.outer(rows, log_shares), axis=1)))


def _chance_of_confinement(pair: Contingency) -> float:
    """Return the log of the least chance that a value of the second column meets only one of the first, as it does."""
    first, second = pair.codes.T
    rows, confined = pair.n.sum(), np.bincount(second)[second] == 1
    outside = rows - add_by(first, pair.n)[first]
    cells = zip(pair.n[confined], outside[confined], strict=True)
    return min((_chance_of_missing(n, taken, rows) for n, taken in cells), default=0.0)


def _chance_of_missing(n: float, taken: float, rows: float) -> float:
    """Return the log of the chance that n random rows miss all the `taken` ones. It is hypergeometric."""
    free = rows - taken
    return lgamma(free + 1) - lgamma(free - n + 1) - lgamma(rows + 1) + lgamma(rows - n + 1)


class _Exclusive(NamedTuple):
    """Flags that each have a value which no row shares with another's, and the rows that have one of those values."""

    flags: list[str]
    certain: list[str]
    """The flags with too many rows to have missed the others by luck."""
    covered: float


def _exclusive_flags(tables: Mapping[tuple[str, str], Contingency], rows: int) -> Iterator[list[str]]:
    """Yield the flags of each one-hot group.

    A flag can be in several exclusive sets: "husband" excludes "never married" too, and a rare flag misses much by
    luck. Its own group is taken to be the set that covers the most rows.
    """
    sets = list(_exclusive_sets(tables, rows))
    most_covered = {flag: each.covered for each in sorted(sets, key=lambda each: each.covered) for flag in each.flags}
    for each in sets:
        at_home = [flag for flag in each.flags if most_covered[flag] == each.covered]
        if set(at_home).issuperset(each.flags) or set(at_home).intersection(each.certain):
            yield [*each.certain, *at_home]
        elif all(most_covered[flag] < rows for flag in each.certain):
            # Only a group that covers every row is known to be whole. Without one, this set may be the true group.
            yield each.certain


def _exclusive_sets(tables: Mapping[tuple[str, str], Contingency], rows: int) -> Iterator[_Exclusive]:
    """Grow a set from each value, the commonest first, and yield those that are beyond luck.

    Two rare flags of a one-hot group could well miss each other by luck, so the evidence is that of the whole set.
    """
    rows_with, excludes = _exclusions(tables)
    flags = len({column for pair in tables for column in pair})

    def trials(size: int) -> int:
        return comb(flags, size) * flags * _FLAG_VALUES

    for start, partners in excludes.items():
        members, candidates = [start], set(partners)
        covered, log_chance, convincing = rows_with[start], 0.0, False
        for value in sorted(partners, key=lambda value: (-rows_with[value], value)):
            if value in candidates:
                members.append(value)
                candidates &= excludes[value]
                log_chance += _chance_of_missing(rows_with[value], covered, rows)
                covered += rows_with[value]
                convincing |= _beyond_luck(log_chance, trials(len(members)))
        if convincing:
            chances = {
                value[0]: _chance_of_missing(rows_with[value], covered - rows_with[value], rows) for value in members
            }
            certain = [flag for flag, chance in chances.items() if _beyond_luck(chance, trials(len(members)))]
            yield _Exclusive(list(chances), certain, covered)


def _exclusions(
    tables: Mapping[tuple[str, str], Contingency],
) -> tuple[dict[_Value, float], dict[_Value, set[_Value]]]:
    """Return each value's rows, and the values that it excludes.

    Two values exclude each other if no row has both, and each leaves the other's flag just one value.
    """
    rows_with: dict[_Value, float] = {}
    excludes: dict[_Value, set[_Value]] = {}
    for pair, table in tables.items():
        settling: tuple[dict[_Value, int], ...] = ({}, {})
        for column, codes, cell_of in zip(pair, table.codes.T, settling, strict=True):
            for cell in np.flatnonzero(np.bincount(codes)[codes] == 1).tolist():
                cell_of[column, int(codes[cell])] = cell
                rows_with[column, int(codes[cell])] = float(table.n[cell])
        for (first, first_cell), (second, second_cell) in product(settling[0].items(), settling[1].items()):
            if first_cell != second_cell:
                excludes.setdefault(first, set()).add(second)
                excludes.setdefault(second, set()).add(first)
    return rows_with, excludes
