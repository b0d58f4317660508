"""A frame's values as the columns of a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from latentpre_db.errors import InputError
from latentpre_db.frames.frame import Series
from latentpre_db.postgres.names import MAX_NAME_BYTES
from latentpre_db.postgres.writing.scratch import ColumnType

# The first that holds all of a column's values is taken. A bool is an int, and a datetime is a date.
_TYPES: list[tuple[tuple[type, ...], str]] = [
    ((bool,), "boolean"),
    ((int,), "bigint"),
    ((int, Decimal), "numeric"),
    ((int, float, Decimal), "double precision"),
    ((datetime,), "timestamp"),
    ((date,), "date"),
    ((time,), "time"),
    ((timedelta,), "interval"),
    ((bytes,), "bytea"),
]


@dataclass(frozen=True)
class Values:
    type: ColumnType
    values: Sequence[Any]


def listed(column: Series) -> list[Any]:
    """Return a column as Python's values, with None for a missing one."""
    values = column.to_list()
    if any(issubclass(kind, np.number | np.bool_) for kind in set(map(type, values))):
        values = [value.item() if isinstance(value, np.number | np.bool_) else value for value in values]
    for position in np.flatnonzero(column.is_null().to_numpy()):
        values[position] = None
    return values


def ranks(column: Series) -> list[int | None]:
    """Return each value's place among the column's values, which tells their order and nothing else."""
    values = [None if isinstance(value, float) and value != value else value for value in listed(column)]
    try:
        order = sorted({value for value in values if value is not None})
    except TypeError:
        values = [None if value is None else str(value) for value in values]
        order = sorted({value for value in values if value is not None})
    return list(map({value: rank for rank, value in enumerate(order)}.get, values))


def typed(name: str, column: Series) -> Values:
    """Return a column with the SQL type that suits its values. Categories that have an order become an enum."""
    values = listed(column)
    plain = _plain(name, values, column.dtype == nw.Float32)
    if not nw.is_ordered_categorical(column):
        return plain
    order = listed(column.drop_nulls().unique().sort())
    labels = {value: str(value).lower() if isinstance(value, bool) else str(value) for value in order}
    # Numbers in their own order stay numbers, which can be binned. An enum's labels are as short as names.
    if (plain.type != "text" and order == sorted(order)) or any(
        len(s.encode()) > MAX_NAME_BYTES for s in labels.values()
    ):
        return plain
    return Values(tuple(labels.values()), [labels.get(value) for value in values])


def _plain(name: str, values: Sequence[Any], is_float32: bool) -> Values:
    """What suits no other type becomes text."""
    if not 0 < len(name.encode(errors="replace")) <= MAX_NAME_BYTES or not _storable(name):
        raise InputError(
            "bad_frame", f"the column {name!r} needs a name of 1 to {MAX_NAME_BYTES} bytes of plain text; rename it"
        )
    known = [value for value in values if value is not None]
    kinds = set(map(type, known))
    if any(issubclass(kind, list | tuple | dict | set) or hasattr(kind, "__array__") for kind in kinds):
        raise InputError("wrong_type", f'"{name}" holds lists or records, which cannot hold a role; take its role away')
    kind = next((sql for held, sql in _TYPES if kinds and all(issubclass(kind, held) for kind in kinds)), "text")
    if kind == "text":
        texts = [None if value is None else str(value) for value in values]
        if not _storable("".join(filter(None, texts))):
            raise InputError(
                "bad_frame", f'"{name}" holds a NUL character or a lone surrogate, which PostgreSQL cannot; remove it'
            )
        return Values(kind, texts)
    if kind != "boolean" and bool in kinds:
        values = [int(value) if isinstance(value, bool) else value for value in values]
    if kind == "bigint" and not -(2**63) <= min(known) <= max(known) < 2**63:
        kind = "numeric"
    elif kind == "double precision" and is_float32:
        kind = "real"
    elif kind == "timestamp" and any(value.tzinfo for value in known):
        kind = "timestamptz"
    return Values(kind, values)


def _storable(text: str) -> bool:
    return "\0" not in text and text.encode(errors="ignore").decode() == text
