"""Count the rows that have no label, which every other count leaves out."""

from collections.abc import Sequence

from latentpre_db.method.audit.groups.unlabelled import Unlabelled
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts
from latentpre_db.postgres.counting.values.coding import Coding
from latentpre_db.postgres.database import compose, joined
from latentpre_db.postgres.formulas import Constants

_BY_GROUP = """
SELECT ARRAY[{names}], coalesce(sum(n) FILTER (WHERE {label} IS NULL), 0)::int8, sum(n)::int8
FROM {table} GROUP BY {groups} HAVING coalesce(sum(n) FILTER (WHERE {label} IS NULL), 0) >= {least}"""


def unlabelled_by_group(
    raw: RawCounts, codings: Sequence[Coding], least: int
) -> dict[tuple[str | None, ...], Unlabelled]:
    """Return the counts of each group of these columns that has at least so many rows without a label."""
    if raw.rows - raw.labelled < least:
        return {}
    constants = Constants()
    # A value goes by itself, since a coding lacks those that no labelled row has.
    groups = [raw.value(c.column) if c.edges is None else raw.coder(c)(constants) for c in codings]
    query = compose(
        _BY_GROUP,
        names=joined([compose('min({}::text COLLATE "C")', group) for group in groups]),
        label=raw.value(raw.label),
        table=raw.with_unlabelled or raw.table,
        groups=joined(groups),
        least=least,
    )
    return {
        tuple(map(_name, codings, texts)): Unlabelled(missing, rows)
        for texts, missing, rows in raw.space.db.rows(query, *constants.values)
    }


def _name(coding: Coding, text: str | None) -> str | None:
    return text if coding.edges is None or text is None else [*coding.names(), None][int(text)]
