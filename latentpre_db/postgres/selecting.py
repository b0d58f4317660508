"""Check `--only` against a source."""

from dataclasses import replace

from psycopg import DataError

from latentpre_db.errors import InputError, did_you_mean
from latentpre_db.postgres.columns import Column, type_name
from latentpre_db.postgres.conditions import Condition, selection_of
from latentpre_db.postgres.database import Database, compose
from latentpre_db.postgres.describe import Relation
from latentpre_db.selection import Only, only_words, read_only


def select(db: Database, source: Relation, only: Only) -> Relation:
    """Return the source with just these rows. A value that no row has is taken for a slip, and refused."""
    conditions = []
    for name, values in read_only(only, list(source.columns)).items():
        if (column := source.columns.get(name)) is None:
            advice = did_you_mean(name, source.columns, "check the spelling against the table")
            raise InputError("no_such_column", f'--only: {source.name} has no column "{name}"{advice}')
        if column.value_type is None:
            raise InputError(
                "bad_argument", f'--only: "{name}" has the type {column.declared}; select the rows with a view instead'
            )
        texts = dict.fromkeys(None if value is None else _fixed_text(db, column, value) for value in values)
        conditions.append(Condition(name, column.value_type, list(texts)))
    each = [[replace(condition, values=[value])] for condition in conditions for value in condition.values]
    for asked in each + [conditions] * (len(conditions) > 1):
        if not db.rows(compose("SELECT FROM {} LIMIT 1", replace(source, only=asked).rows)):
            wanted = only_words(selection_of(asked))
            advice = "give --only once for each value" if "," in wanted else "check the value, and its letter case"
            raise InputError("no_such_value", f"--only: {source.name} has no row with {wanted}; {advice}")
    return replace(source, only=conditions)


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
