"""The hash by which rows are sampled. No setting, collation, byte order or server version changes it."""

from collections.abc import Sequence

from psycopg import sql

from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.database import compose, joined

# A number's hash is the square of a linear function modulo a prime, which costs a fraction of a SHA-256. The prime is
# far from any power of two: modulo 2^31 - 1, keys such as (shop << 32) + receipt would have only a few remainders.
_PRIME = 1_200_479_873
_LINE = "(({0} % {1} * 883458089 + 784588716) % {1})"
_OF_TEXTS = "('x' || encode(substr(sha256(convert_to(ARRAY[{}]::text, 'UTF8')), 1, 4), 'hex'))::bit(32)::int8"


def row_hash(columns: Sequence[Column]) -> sql.Composable:
    """Return a whole number, not negative, that looks random and depends only on these columns' values."""
    if [column.value_type for column in columns] == ["int8"]:
        return compose("({0} * {0} % {1})", compose(_LINE, columns[0].value, _PRIME), _PRIME)
    return compose(_OF_TEXTS, joined([column.stable_text(column.value) for column in columns]))


def value_hash(column: Column) -> sql.Composable:
    """Return the same for one column, with one hash for all the spellings of a value, such as 0, -0 and 0.00."""
    if not column.has_spellings:
        return row_hash([column])
    return compose(_OF_TEXTS, column.stable_text(column.usual_spelling))
