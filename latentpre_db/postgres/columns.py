"""A column, and how values of its type are compared and hashed whatever the session's settings and collation.

The model format freezes these rules. `latentpre.columns_of` has them too, and a test holds the two together.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from psycopg import sql

from latentpre_db.postgres.database import compose

# A value is compared as one of these types, or as text. These are the types that can be binned.
_ORDERED = {
    "int2": "int8",
    "int4": "int8",
    "int8": "int8",
    "float4": "float4",
    "float8": "float8",
    "numeric": "numeric",
    "money": "numeric",
    "date": "date",
    "timestamp": "timestamp",
    "timestamptz": "timestamptz",
    "time": "time",
    "timetz": "timetz",
    "interval": "interval",
}
TYPES_WITH_NAN = ("float4", "float8", "numeric")
NUMBER_TYPES = ("int8", *TYPES_WITH_NAN)
# Booleans, strings, enums, network addresses and bit strings: no setting changes their text.
_TEXT_CATEGORIES = "BSEIV"
_TEXT_TYPES = ("uuid", "macaddr", "macaddr8", "jsonb", "char")
# Settings do change the text of these, so they are hashed in their binary form.
_SENDERS = {
    "float4": "float4send",
    "float8": "float8send",
    "bytea": "byteasend",
    **{name: f"{name}_send" for name in ("date", "timestamp", "timestamptz", "time", "timetz", "interval")},
}


@dataclass(frozen=True)
class Column:
    name: str
    declared: str
    """The type as the server prints it, already quoted."""
    loose_equality: bool
    """Whether the column holds texts equal that differ, as citext does. A model compares them byte by byte."""
    base: str
    """The built-in type under any domains, or '' if it is not built in."""
    category: str
    enum_labels: list[str]
    nan_is_null: bool = False
    expression: sql.Composable | None = field(default=None, compare=False)
    """What stands for it, if it is the cells of a trait that has probabilities."""
    chances: Mapping[str, Sequence[float]] = field(default_factory=dict, compare=False)
    """For each of those cells, the chance of each group and then of an unknown one."""

    @property
    def value_type(self) -> str | None:
        """The type as which values are compared, or None if it cannot hold a role. sql/rules has the same rule."""
        if self.category in _TEXT_CATEGORIES or self.base in _TEXT_TYPES:
            return "text"
        return "bytea" if self.base == "bytea" else _ORDERED.get(self.base)

    @property
    def ordered(self) -> bool:
        return self.base in _ORDERED and not self.chances

    @property
    def numeric(self) -> bool:
        return self.value_type in NUMBER_TYPES

    @property
    def value(self) -> sql.Composable:
        """The column as its value type."""
        assert self.value_type is not None
        value = compose("CAST({} AS {})", self.expression or sql.Identifier(self.name), type_name(self.value_type))
        if self.nan_is_null:
            return compose("nullif({}, 'NaN')", value)
        return compose('({} COLLATE "C")', value) if self.value_type == "text" else value

    def as_label(self) -> "Column":
        """Return the column as a label is read: NaN, which is how pandas writes a gap, is missing like NULL."""
        return replace(self, nan_is_null=self.value_type in TYPES_WITH_NAN)

    def stable_text(self, value: sql.Composable) -> sql.Composable:
        """Return text that identifies a value of this column, for hashing."""
        if sender := _SENDERS.get(self.value_type or ""):
            return compose("encode({}({}), 'hex')", sql.SQL(sender), value)
        return compose("CAST({} AS text)", value)

    @property
    def has_spellings(self) -> bool:
        """Whether equal values can be written in several ways: 1.0 and 1.00, 0 and -0, '1 day' and '24 hours'."""
        fixed_scale = self.declared.startswith("numeric(") or self.base == "money"
        return self.value_type in ("numeric", "interval", "float4", "float8") and not fixed_scale

    @property
    def spelling_mark(self) -> sql.Composable | None:
        """What tells the spellings of a value apart, where the choice among them shows."""
        function = {"numeric": "scale", "interval": "interval_send"}.get(self.value_type or "")
        return compose("pg_catalog.{}({})", sql.SQL(function), self.value) if function and self.has_spellings else None

    @property
    def usual_spelling(self) -> sql.Composable:
        """The value of a column that `has_spellings`, written in the same way as any that equals it."""
        function = {"numeric": "trim_scale", "interval": "justify_interval"}.get(self.value_type or "")
        return compose("pg_catalog.{}({})", sql.SQL(function), self.value) if function else self.spelling(self.value)

    def spelling(self, value: sql.Composable) -> sql.Composable:
        """Return, for a GROUP BY on a value of this column, one spelling that does not depend on the rows' order."""
        if not self.has_spellings:
            return value
        if self.value_type in ("float4", "float8"):
            return compose("({} + CAST(0 AS {}))", value, type_name(self.value_type))
        return compose('CAST(min(CAST({} AS text) COLLATE "C") AS {})', value, type_name(self.value_type or ""))


def type_name(value_type: str) -> sql.Composable:
    """Return a built-in type, or an array of one, as SQL."""
    return compose("{}[]" if value_type.endswith("[]") else "{}", sql.Identifier(value_type.removesuffix("[]")))
