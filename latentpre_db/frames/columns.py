"""A frame's values as the columns of a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

from latentpre_db.errors import InputError
from latentpre_db.postgres.names import MAX_NAME_BYTES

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
    type: str
    values: Sequence[Any]


def typed(name: str, values: Sequence[Any], dtype: str = "") -> Values:
    """Return a column with the SQL type that suits its values. What suits no other becomes text."""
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
    elif kind == "double precision" and dtype.startswith(("float32", "float[")):
        kind = "real"
    elif kind == "timestamp" and any(value.tzinfo for value in known):
        kind = "timestamptz"
    return Values(kind, values)


def _storable(text: str) -> bool:
    return "\0" not in text and text.encode(errors="ignore").decode() == text
