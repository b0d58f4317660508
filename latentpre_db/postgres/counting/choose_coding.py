"""Choose each role column's coding from the counts of its values. Only levels that are kept leave the server."""

from dataclasses import replace

from psycopg import sql

from latentpre_db import limits
from latentpre_db.errors import InputError
from latentpre_db.policy import Policy
from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.counting.engine.source_counts import changed_meanwhile
from latentpre_db.postgres.counting.probes.codes import MOST_CODES
from latentpre_db.postgres.counting.values import bins
from latentpre_db.postgres.counting.values.coding import Coding
from latentpre_db.postgres.database import Database, compose
from latentpre_db.settings import Settings

MOST_UNBINNED = 50
MOST_UNMERGED = 100
FINER = 4
# A value that stands once has no row to be compared with, and a model should not remember it.
_LEAST_LEVEL_ROWS = 2
# Numbers are cut into bins if more of the rows than this would lose their order by being merged.
_FEW_SINGLES = 0.05

_ANY = 2**62

# The totals, each time with one of the levels to keep. A column with more than `most` values sends none.
_LEVELS = """
WITH counted AS NOT MATERIALIZED ({values})
SELECT totals.*, level, n, place FROM (
    SELECT count(v) AS kinds, sum(n)::int8 AS total, count(v) FILTER (WHERE n < {least_rows}) AS singles FROM counted
) AS totals
LEFT JOIN LATERAL (
    SELECT v::text AS level, n::int8, rank() OVER (ORDER BY v) AS place FROM counted
    WHERE kinds <= {most} AND (kinds <= {unmerged} OR v IS NULL OR n >= {least_rows})
    ORDER BY v IS NULL DESC, n DESC, v LIMIT {levels}
) AS kept ON true ORDER BY n DESC, place"""


class TooManyClasses(InputError):
    pass


def binnable(column: Column, policy: Policy) -> bool:
    return column.ordered and column.name != policy.label and column.name not in policy.categorical


def choose_coding(db: Database, column: Column, values: sql.Composable, policy: Policy, settings: Settings) -> Coding:
    """Return the column's coding. `values` is its `value_counts`."""
    assert column.value_type is not None
    is_label, is_sensitive = column.name == policy.label, column.name in policy.sensitive
    # Classes and sensitive values are never merged: a small group must be audited by itself.
    most = limits.MAX_LABEL_CLASSES if is_label else limits.MAX_SENSITIVE_GROUPS if is_sensitive else _ANY
    query = compose(
        _LEVELS,
        values=values,
        most=0 if column.name in policy.edges else MOST_UNBINNED if binnable(column, policy) else most,
        unmerged=_ANY if is_label or is_sensitive else 0 if column.ordered else MOST_UNMERGED,
        least_rows=_LEAST_LEVEL_ROWS,
        levels=_ANY if is_sensitive else MOST_CODES,
    )
    found = db.rows(query)
    distinct, rows, singles = found[0][:3]
    coding = Coding(column.name, column.value_type, [], distinct=distinct)
    if column.name in policy.edges:
        return _binned(coding, bins.at_edges(db, column, values, policy.edges[column.name]), rows)
    if binnable(column, policy) and (distinct > MOST_UNBINNED or (singles > _FEW_SINGLES * rows and not is_sensitive)):
        scored = [*policy.fair_columns, *(() if settings.method == "latent" else policy.inadmissible)]
        numbers = [settings.bins, FINER * settings.bins] if column.name in scored else [settings.bins]
        cut, *finer = bins.at_quantiles(db, column, values, numbers)
        return _binned(replace(coding, finer_edges=finer[0].edges if finer else None), cut, rows)
    if distinct > most:
        role, unit = ("label", "classes") if is_label else ("sensitive column", "groups")
        raise (TooManyClasses if is_label else InputError)(
            "over_limit",
            f'the {role} "{column.name}" has {distinct:,} values, and the limit is {most:,} {unit}; '
            "name another column, or group its values in a view",
        )
    levels = [row[3:] for row in found if row[4]]
    texts, counts, ranks = ([level[part] for level in levels] for part in range(3))
    if column.enum_labels:
        if not set(texts) <= {*column.enum_labels, None}:
            raise changed_meanwhile(f'"{column.name}"')
        ranks = [[*column.enum_labels, None].index(text) for text in texts]
    if column.chances:
        if not set(texts) <= set(column.chances):
            raise changed_meanwhile(f'"{column.name}"')
        coding = replace(coding, chances=[list(column.chances[text]) for text in texts])
    rare = rows - sum(counts)
    return replace(coding, levels=texts, counts=[*counts, rare] if rare else counts, ranks=ranks)


def _binned(coding: Coding, cut: bins.Bins, rows: int) -> Coding:
    nulls = rows - sum(cut.counts)
    return replace(coding, edges=cut.edges, counts=[*cut.counts, nulls] if nulls else cut.counts)
