"""Count the rows that have no label, which every other count leaves out."""

from latentpre_db.postgres.counting.raw_counts import RawCounts
from latentpre_db.postgres.database import compose

_BY_VALUE = """
SELECT min({value}::text COLLATE "C"), (sum(n) FILTER (WHERE {label} IS NULL))::int8, sum(n)::int8
FROM {table} GROUP BY {value} HAVING sum(n) FILTER (WHERE {label} IS NULL) >= {least}"""


def unlabelled_by_value(raw: RawCounts, column: str, least: int) -> list[tuple[str | None, int, int]]:
    """Return each value that has so many rows without a label, with the number of those and of all its rows."""
    query = compose(_BY_VALUE, value=raw.value(column), label=raw.value(raw.label), table=raw.table, least=least)
    return raw.space.db.rows(query)
