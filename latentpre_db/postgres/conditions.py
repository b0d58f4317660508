"""`--only` as SQL."""

from collections.abc import Sequence
from dataclasses import dataclass

from psycopg import sql

from latentpre_db.postgres.columns import type_name
from latentpre_db.postgres.database import compose, joined
from latentpre_db.postgres.formulas import Constants
from latentpre_db.selection import Selection


@dataclass(frozen=True)
class Condition:
    """A column has one of some values. They are text that means the same under any settings."""

    column: str
    value_type: str
    values: list[str | None]


def condition_sql(conditions: Sequence[Condition], constants: Constants | None = None) -> sql.Composable:
    """Return what is true of the selected rows. SQL that is kept must have `constants`, so that it shows no value."""
    parts: list[sql.Composable] = []
    for condition in conditions:
        kind, known = condition.value_type, [value for value in condition.values if value is not None]
        column = compose("CAST({} AS {})", sql.Identifier(condition.column), type_name(kind))
        array = constants.array(known, kind) if constants else compose("{}::text[]", known)
        collation = sql.SQL(' COLLATE "C"' * (kind == "text"))
        test = compose("{}{} = ANY (CAST({} AS {}))", column, collation, array, type_name(f"{kind}[]"))
        parts.append(compose("({} OR {} IS NULL)", test, column) if None in condition.values else test)
    return joined(parts, " AND ") if parts else sql.SQL("true")


def selection_of(conditions: Sequence[Condition]) -> Selection:
    return {condition.column: condition.values for condition in conditions}
