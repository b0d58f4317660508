"""Formulas as SQL. Their arrays, like every other constant of a model, stay out of the statement's text."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from psycopg import sql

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
    Sum,
    Take,
)
from latentpre_db.postgres.columns import type_name
from latentpre_db.postgres.database import as_json, compose, joined

_MISSING_BYTE = MISSING % 256
# A model can hold a million numbers, and its draw and its saved form need their text three times.
_WRITTEN = WeakKeyDictionary[Take | Bucket, tuple[str, str]]()


class Constants:
    """Collects a statement's constants. They are its parameters, or else a saved model's `rows`."""

    def __init__(self, rows: sql.Composable | None = None) -> None:
        self._rows = rows
        self._numbers: dict[tuple[str, str], int] = {}

    @property
    def values(self) -> list[Any]:
        """The constants' texts, in the order of their numbers."""
        return [text for text, _ in self._numbers]

    def number(self, text: str, kind: str) -> int:
        return self._numbers.setdefault((text, kind), len(self._numbers) + 1)

    def add(self, text: str, kind: str) -> sql.Composable:
        number = self.number(text, kind)
        if self._rows is None:
            return compose("(${}::{})", number, type_name(kind))
        # The cast is inside, so the text is parsed once for a query, not once for a row.
        return compose("(SELECT value::{} FROM {} AND name = {})", type_name(kind), self._rows, str(number))

    def array(self, items: Iterable[str | None], element: str) -> sql.Composable:
        escaped = ("NULL" if i is None else '"' + i.replace("\\", "\\\\").replace('"', '\\"') + '"' for i in items)
        return self.add("{" + ",".join(escaped) + "}", f"{element}[]")

    def json(self, value: object) -> sql.Composable:
        return self.add(as_json(value), "jsonb")


def array_text(numbers: Sequence[int] | Ints) -> str:
    # As one list, a million numbers would take 40 MB.
    parts = np.array_split(np.asarray(numbers), 1 + len(numbers) // 50_000)
    return "{" + ",".join(json.dumps(part.tolist(), separators=(",", ":"))[1:-1] for part in parts) + "}"


def packed(values: Ints) -> tuple[str, str]:
    """Return the text and the type of a constant that holds whole numbers. Small ones take a byte each."""
    if len(values) and values.min() >= MISSING and values.max() < _MISSING_BYTE:
        return "\\x" + values.astype(np.uint8).tobytes().hex(), "bytea"
    return array_text(values), "int4[]"


def constant_of(formula: Take | Bucket) -> tuple[str, str]:
    """Return the text and the type of a formula's array. float8 has a faster search than any other type."""
    if formula not in _WRITTEN:
        _WRITTEN[formula] = (
            packed(formula.values) if isinstance(formula, Take) else (array_text(formula.bounds), "float8[]")
        )
    return _WRITTEN[formula]


def unpacked(text: str) -> Ints:
    """Return the numbers in the text of an array, or in that from `packed`."""
    if text.startswith("{"):
        return np.fromstring(text[1:-1], np.int64, sep=",")
    values = np.frombuffer(bytes.fromhex(text[2:]), np.uint8).astype(np.int64)
    return np.where(values == _MISSING_BYTE, MISSING, values)


def aliases(columns: Sequence[str]) -> Callable[[Name], str]:
    """Return the function that names columns in our own tables and subqueries, where no user's name appears."""
    positions = {column: position for position, column in enumerate(columns)}
    return lambda name: name.name if isinstance(name, Derived) else f"code_{positions[name]}"


def to_sql(
    formula: Formula, column: Callable[[Name], sql.Composable], constants: Constants, *, small: bool = False
) -> sql.Composable:
    """Return the SQL expression of a formula, given that of each column. A `small` sum is known to fit an int4."""

    def of(part: Formula) -> sql.Composable:
        return to_sql(part, column, constants)

    def take(part: Take) -> tuple[sql.Composable, int]:
        """Return the look-up, and what it gives in place of MISSING."""
        (text, kind), place = constant_of(part), to_sql(part.index, column, constants, small=True)
        if kind == "bytea":
            # Reading a byte takes a fifth of the time of an array's subscript.
            return compose("pg_catalog.get_byte({}, {}::int4)", constants.add(text, kind), place), _MISSING_BYTE
        return compose("{}[{} + 1]", constants.add(text, kind), place), MISSING

    match formula:
        case Sum(terms, factors, offset):
            product = "{} * ({})" if small else "{} * ({})::int8"
            parts = [of(t) if f == 1 else compose(product, of(t), f) for t, f in zip(terms, factors, strict=True)]
            return compose("({})", joined([*parts, sql.Literal(offset)] if offset or not parts else parts, " + "))
        case Take(values):
            found, missing = take(formula)
            return compose("(({} + 1) % 256 - 1)", found) if missing != MISSING and MISSING in values else found
        case Bucket(value):
            array = constants.add(*constant_of(formula))
            return compose("pg_catalog.width_bucket({}::float8, {})", of(value), array)
        case Quotient(value, divisor):
            return compose("({} / {})", of(value), divisor)
        case Choose(index, options):
            return switch(of(index), [(sql.Literal(i), of(option)) for i, option in enumerate(options)], sql.NULL)
        case OrElse(first, second):
            found, missing = take(first) if isinstance(first, Take) else (of(first), MISSING)
            return compose("coalesce(nullif({}, {}), {})", found, missing, of(second))
        case _:
            return column(formula)


def switch(
    value: sql.Composable, cases: Sequence[tuple[sql.Composable, sql.Composable]], otherwise: sql.Composable
) -> sql.Composable:
    """Return a CASE on a value. It spells out each comparison, because Citus can garble the short form."""
    branches = [compose("WHEN {} = {} THEN {}", value, match, result) for match, result in cases]
    return compose("(CASE {} ELSE {} END)", joined(branches, " "), otherwise)
