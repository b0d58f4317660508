"""The hash by which rows are sampled. No setting, collation, byte order or server version changes it."""

from collections.abc import Sequence

from psycopg import sql

from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.database import compose, joined

# The square of a linear function, modulo the prime 2^31 - 1. It costs a fraction of a SHA-256.
_OF_A_NUMBER = "(({0} % 2147483647 * 1583458089 + 784588716) % 2147483647)"
_OF_TEXTS = "('x' || encode(substr(sha256(convert_to(ARRAY[{}]::text, 'UTF8')), 1, 4), 'hex'))::bit(32)::int8"


def row_hash(columns: Sequence[Column]) -> sql.Composable:
    """Return a whole number, not negative, that looks random and depends only on these columns' values."""
    if [column.value_type for column in columns] == ["int8"]:
        return compose("({0} * {0} % 2147483647)", compose(_OF_A_NUMBER, columns[0].value))
    return compose(_OF_TEXTS, joined([column.stable_text for column in columns]))
