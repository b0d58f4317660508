"""Find values that a column holds equal, and that a model would tell apart."""

from collections.abc import Sequence

from psycopg import sql

from latentpre_db.postgres.database import Database, compose
from latentpre_db.postgres.describe import Relation


def equal_spellings(db: Database, source: Relation, names: Sequence[str]) -> dict[str, tuple[str, str]]:
    """Return two such values for each of the columns that has any."""
    found = {}
    for column in map(source.role, names):
        if column.loose_equality:
            query = "SELECT min({0}), max({0}) FROM {1} GROUP BY {2} HAVING min({0}) <> max({0}) ORDER BY 1 LIMIT 1"
            for pair in db.rows(compose(query, column.value, source.rows, sql.Identifier(column.name))):
                found[column.name] = pair
    return found
