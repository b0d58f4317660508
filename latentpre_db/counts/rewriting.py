"""Rewrite formulas, so that the server has less to do for each row. Their values stay the same."""

from collections.abc import Callable, Mapping

import numpy as np

from latentpre_db.counts.formulas import (
    MISSING,
    Bucket,
    Choose,
    Formula,
    Name,
    OrElse,
    Quotient,
    Steps,
    Sum,
    Take,
    evaluate,
    names_in,
    total,
)

# SQL holds a table's values as int4, and adds a few of them up as such.
_LARGEST_IN_A_TABLE = 2**24


def substituted(formula: Formula, replacements: Mapping[Name, Formula]) -> Formula:
    return _rewritten(formula, lambda part: replacements.get(part, part) if isinstance(part, str | tuple) else part)


def inlined(steps: Steps, names: list[Name]) -> Steps:
    """Return the steps with these names' formulas written out."""
    formulas: dict[Name, Formula] = {name: formula for name, formula in steps.items() if name in names}
    return {name: substituted(formula, formulas) for name, formula in steps.items() if name not in names}


def simplified(steps: Steps, sizes: Mapping[Name, int], implied: Mapping[Name, Formula]) -> Steps:
    """Work out beforehand whatever depends on one column alone, or on none.

    The columns in `sizes` are never NULL, and have only codes below their size. `implied` has formulas for columns that
    cost less to derive from another than to compute.
    """
    known, result = dict(implied), Steps()
    for name, formula in steps.items():
        result[name] = _rewritten(substituted(formula, known), lambda part: _simpler(part, sizes))
        if not names_in(result[name]):
            known[name] = result[name]
    return result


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
        case Take() if len(names_in(formula)) == 1:
            return _as_a_table(formula, sizes) or formula
        case OrElse(Sum([], _, constant) as first, second):
            return second if constant == MISSING else first
        case _:
            return formula


def _gathered(formula: Sum, sizes: Mapping[Name, int]) -> Formula:
    """Make one look-up of the terms that read the same column, and move the constant ones to the offset."""
    offset, by_columns = formula.offset, dict[frozenset[Name], list[tuple[Formula, int]]]()
    for term, factor in zip(formula.terms, formula.factors, strict=True):
        if isinstance(term, Sum) and not term.terms:
            offset += term.offset * factor
        else:
            by_columns.setdefault(frozenset(names_in(term)), []).append((term, factor))
    parts: list[tuple[Formula, int]] = []
    for columns, own in by_columns.items():
        table = _as_a_table(_sum(own), sizes) if len(columns) == 1 and len(own) > 1 else None
        parts += [(table, 1)] if table else own
    return _sum(parts, offset)


def _sum(parts: list[tuple[Formula, int]], offset: int = 0) -> Sum:
    return Sum([term for term, _ in parts], [factor for _, factor in parts], offset)


def _as_a_table(formula: Formula, sizes: Mapping[Name, int]) -> Take | None:
    (name,) = names_in(formula)
    if name not in sizes:
        return None
    values = evaluate(formula, {name: np.arange(sizes[name])})
    return Take(values, name) if np.abs(values).max() <= _LARGEST_IN_A_TABLE else None
