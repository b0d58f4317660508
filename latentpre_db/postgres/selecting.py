"""Check `--only` against a source."""

from dataclasses import replace

from psycopg import DataError

from latentpre_db.errors import InputError
from latentpre_db.postgres.columns import Column, type_name
from latentpre_db.postgres.conditions import Condition, selection_of
from latentpre_db.postgres.database import Database, compose
from latentpre_db.postgres.describe import Relation
from latentpre_db.selection import RANGES, Only, comparison, only_words, read_only, term_of


def select(db: Database, source: Relation, only: Only) -> Relation:
    """Return the source with just these rows. A value that no row has is taken for a slip, and refused."""
    conditions = []
    for name, terms in read_only(only, list(source.columns)).items():
        column = source.column_for("--only", name)
        if column.value_type is None:
            raise InputError(
                "bad_argument", f'--only: "{name}" has the type {column.declared}; select the rows with a view instead'
            )
        asked = dict.fromkeys(_checked(db, column, *comparison(term)) for term in terms)
        conditions.append(Condition(name, column.value_type, [term_of(*each) for each in asked]))
    for condition in conditions:
        for operator, value in map(comparison, condition.values):
            # A slip after != would let in the very rows that were to be left out.
            if operator == "=" or (operator == "!=" and value is not None):
                advice = "check the value, and its letter case"
                advice = "give --only once for each value" if "," in (value or "") else advice
                _require_a_row(db, source, [replace(condition, values=[value])], advice)
    if conditions:
        _require_a_row(db, source, conditions, "a row has to meet all of that, so ask for less")
    return replace(source, only=conditions)


def _require_a_row(db: Database, source: Relation, asked: list[Condition], advice: str) -> None:
    if not db.rows(compose("SELECT FROM {} LIMIT 1", replace(source, only=asked).rows)):
        wanted = only_words(selection_of(asked))
        raise InputError("no_such_value", f"--only: {source.name} has no row with {wanted}; {advice}")


def _checked(db: Database, column: Column, operator: str, value: str | None) -> tuple[str, str | None]:
    if operator in RANGES and not value:
        raise InputError(
            "bad_argument",
            f'--only: "{column.name}" needs a value after {operator}; give one, or !=NULL for the rows that have any',
        )
    # An enum or an address is compared as text, which is not in its order.
    if operator in RANGES and column.value_type == "text" and column.category not in "BS" and column.base != "uuid":
        raise InputError(
            "bad_argument",
            f'--only: "{column.name}" has the type {column.declared}, which takes no range; '
            "give --only once for each value, or select the rows with a view",
        )
    return operator, None if value is None else _fixed_text(db, column, value)


def _fixed_text(db: Database, column: Column, value: str) -> str:
    """Read a value as this session would, and spell it so that every session reads it alike."""
    kind = column.base if column.base in ("bool", "uuid") else column.value_type or ""
    try:
        with db.savepoint():
            if kind in ("date", "timestamp", "timestamptz"):
                return str(db.value(compose("SELECT to_json($1::text::{}) #>> '{{}}'", type_name(kind)), value))
            with db.fixed_text():
                return str(db.value(compose("SELECT $1::text::{}::text", type_name(kind)), value))
    except (DataError, UnicodeError):
        raise InputError(
            "bad_argument",
            f'--only: "{value}" is not a value of "{column.name}", which has the type {column.declared}; correct it',
        ) from None
