"""`--only` as SQL."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from psycopg import sql

from latentpre_db.postgres.columns import TYPES_WITH_NAN, type_name
from latentpre_db.postgres.database import compose, joined
from latentpre_db.postgres.formulas import Constants
from latentpre_db.selection import RANGES, Selection, Term, comparison


@dataclass(frozen=True)
class Condition:
    """What one column must meet, as in a `Selection`. The values are text that means the same under any settings."""

    column: str
    value_type: str
    values: list[Term]


def condition_sql(conditions: Sequence[Condition], constants: Constants | None = None) -> sql.Composable:
    """Return what is true of the selected rows. SQL that is kept must have `constants`, so that it shows no value."""
    parts = [test for condition in conditions for test in _tests(condition, constants)]
    return joined(parts, " AND ") if parts else sql.SQL("true")


def selection_of(conditions: Sequence[Condition]) -> Selection:
    return {condition.column: condition.values for condition in conditions}


def _tests(condition: Condition, constants: Constants | None) -> Iterator[sql.Composable]:
    kind, asked = condition.value_type, [comparison(term) for term in condition.values]
    column = compose("CAST({} AS {})", sql.Identifier(condition.column), type_name(kind))
    collated = compose('{} COLLATE "C"', column) if kind == "text" else column

    def among(values: Sequence[str | None]) -> sql.Composable:
        known = [value for value in values if value is not None]
        # A cast of a plain literal is made once. One of a text would be made for each row.
        listed = joined([compose("CAST({} AS {})", value, type_name(kind)) for value in known])
        array = constants.array(known, kind) if constants else compose("ARRAY[{}]", listed)
        test = compose("{} = ANY (CAST({} AS {}))", collated, array, type_name(f"{kind}[]"))
        return compose("({} OR {} IS NULL)", test, column) if None in values else test

    if wanted := [value for operator, value in asked if operator == "="]:
        yield among(wanted)
    # `!=` selects just the rows that `=` does not, so a missing value differs from any other.
    if unwanted := [value for operator, value in asked if operator == "!="]:
        yield compose("({}) IS NOT TRUE", among(unwanted))
    ranges = [(operator, value) for operator, value in asked if operator in RANGES and value is not None]
    for operator, value in ranges:
        end = constants.add(value, kind) if constants else compose("CAST({} AS {})", value, type_name(kind))
        yield compose("{} {} {}", collated, sql.SQL(operator), end)
    # NaN is how pandas writes a gap, and PostgreSQL takes it for the highest number.
    if kind in TYPES_WITH_NAN and (ranges or None in unwanted):
        yield compose("{} <> 'NaN'", column)
