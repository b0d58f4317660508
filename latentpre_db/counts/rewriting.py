"""Rewrite formulas, so that the server has less to do for each row. Their values stay the same."""

from collections.abc import Callable, Collection, Mapping
from math import inf, prod

import numpy as np

from latentpre_db.counts.formulas import (
    MISSING,
    Bucket,
    Choose,
    Derived,
    Formula,
    Ints,
    Name,
    OrElse,
    Quotient,
    Steps,
    Sum,
    Take,
    cell_of,
    evaluate,
    names_in,
    total,
)

# SQL holds a table's values as int4, and adds a few of them up as such.
_LARGEST_IN_A_TABLE = 2**24
_MOST_CELLS = 2**14
# A search's look-up has a byte for each value, and each parallel worker gets a copy.
_MOST_BOUNDS, _WIDEST_SPAN = 250, 2**18


def substituted(formula: Formula, replacements: Mapping[Name, Formula]) -> Formula:
    return _rewritten(formula, lambda part: replacements.get(part, part) if isinstance(part, str | tuple) else part)


def inlined(steps: Steps, names: list[Name]) -> Steps:
    """Return the steps with these names' formulas written out."""
    formulas: dict[Name, Formula] = {name: formula for name, formula in steps.items() if name in names}
    return {name: substituted(formula, formulas) for name, formula in steps.items() if name not in names}


def simplified(steps: Steps, sizes: Mapping[Name, int], implied: Mapping[Name, Formula]) -> Steps:
    """Work out beforehand whatever depends on one column, on a few that have few codes between them, or on none.

    The columns in `sizes` are never NULL, and have only codes below their size. `implied` has formulas for columns that
    cost less to derive from another than to compute.
    """
    known, sizes, result = dict(implied), dict(sizes), Steps()
    for name, formula in steps.items():
        result[name] = simpler = _rewritten(substituted(formula, known), lambda part: _simpler(part, sizes))
        if not names_in(simpler):
            known[name] = simpler
        elif isinstance(simpler, Take) and _are_codes(simpler.values) and names_in(simpler) <= sizes.keys():
            sizes[name] = int(simpler.values.max()) + 1
    return result


def without_searches(steps: Steps) -> Steps:
    """Make a look-up of each search whose value stays within a narrow span. It pays only on a long table."""
    spans, result = dict[Name, range | None](), Steps()

    def looked_up(part: Formula) -> Formula:
        if not isinstance(part, Bucket) or len(part.bounds) > _MOST_BOUNDS:
            return part
        span = _span(part.value, spans)
        if span is None or span.stop - span.start > _WIDEST_SPAN:
            return part
        buckets = np.searchsorted(part.bounds, np.arange(span.start, span.stop), side="right")
        return Take(buckets, total([part.value], -span.start))

    for name, formula in steps.items():
        result[name] = _rewritten(formula, looked_up)
        spans[name] = _span(result[name], spans)
    return result


def _span(formula: Formula, spans: Mapping[Name, range | None]) -> range | None:
    """Return a range that holds every value of a look-up, or of a sum of those."""
    match formula:
        case Take(values):
            return range(int(values.min()), int(values.max()) + 1)
        case Sum(terms, factors, offset):
            low = high = offset
            for term, factor in zip(terms, factors, strict=True):
                if (span := _span(term, spans)) is None:
                    return None
                ends = span[0] * factor, span[-1] * factor
                low, high = low + min(ends), high + max(ends)
            return range(low, high + 1)
        case str() | Derived():
            return spans.get(formula)
        case _:
            return None


def _are_codes(values: Ints) -> bool:
    return bool(values.min() >= 0 and values.max() < _MOST_CELLS)


def _rewritten(formula: Formula, change: Callable[[Formula], Formula]) -> Formula:
    """Apply a change to each part, from the inside out."""

    def of(part: Formula) -> Formula:
        return _rewritten(part, change)

    match formula:
        case Sum(terms, factors, offset):
            formula = Sum([*map(of, terms)], factors, offset)
        case Take(values, index):
            formula = Take(values, of(index))
        case Bucket(value, bounds):
            formula = Bucket(of(value), bounds)
        case Quotient(value, divisor):
            formula = Quotient(of(value), divisor)
        case Choose(index, options):
            formula = Choose(of(index), [*map(of, options)])
        case OrElse(first, second):
            formula = OrElse(of(first), of(second))
    return change(formula)


def _simpler(formula: Formula, sizes: Mapping[Name, int]) -> Formula:
    match formula:
        case Sum():
            return _gathered(formula, sizes)
        case Take(values, index) if values.min() == values.max() and names_in(index) <= sizes.keys():
            return total([], int(values[0]))
        case Take():
            return _as_a_table(formula, sizes) or formula
        case OrElse(Sum([], _, constant) as first, second):
            return second if constant == MISSING else first
        case _:
            return formula


def _gathered(formula: Sum, sizes: Mapping[Name, int]) -> Formula:
    """Make one look-up of the terms that can share a table, and move the constant ones to the offset."""
    offset, bundles = formula.offset, list[list[tuple[Formula, int]]]()
    for term, factor in sorted(zip(formula.terms, formula.factors, strict=True), key=lambda p: -len(names_in(p[0]))):
        if isinstance(term, Sum) and not term.terms:
            offset += term.offset * factor
        elif open_to_it := [bundle for bundle in bundles if _growth(_sum(bundle), term, sizes) < inf]:
            min(open_to_it, key=lambda bundle: _growth(_sum(bundle), term, sizes)).append((term, factor))
        else:
            bundles.append([(term, factor)])
    parts: list[tuple[Formula, int]] = []
    for bundle in bundles:
        table = _as_a_table(_sum(bundle), sizes) if len(bundle) > 1 else None
        parts += [(table, 1)] if table else bundle
    return _sum(parts, offset)


def _growth(bundle: Sum, term: Formula, sizes: Mapping[Name, int]) -> float:
    """Return how many times larger a term would make a bundle's table. Only a look-up is worth any growth."""
    before, after = names_in(bundle), names_in(bundle) | names_in(term)
    all_look_ups = all(isinstance(part, Take) for part in (term, *bundle.terms))
    if not _has_a_table(after, sizes) or (after != before and not all_look_ups):
        return inf
    return prod(sizes[name] for name in after - before)


def _sum(parts: list[tuple[Formula, int]], offset: int = 0) -> Sum:
    return Sum([term for term, _ in parts], [factor for _, factor in parts], offset)


def _has_a_table(names: Collection[Name], sizes: Mapping[Name, int]) -> bool:
    if not names or any(name not in sizes for name in names):
        return False
    return len(names) == 1 or prod(sizes[name] for name in names) <= _MOST_CELLS


def _as_a_table(formula: Formula, sizes: Mapping[Name, int]) -> Take | None:
    if not _has_a_table(read := names_in(formula), sizes):
        return None
    names = [name for name in sizes if name in read]
    shape = [sizes[name] for name in names]
    values = evaluate(formula, dict(zip(names, np.indices(shape).reshape(len(shape), -1), strict=True)))
    if np.abs(values).max() > _LARGEST_IN_A_TABLE:
        return None
    return Take(values, cell_of(names, shape) if len(names) > 1 else names[0])
