"""Find the columns of whole numbers that are codes, such as postcodes. Their values stay on the server."""

from collections.abc import Mapping

import numpy as np
from psycopg import sql

from latentpre_db import limits
from latentpre_db.counts.tables import Contingency
from latentpre_db.method.codes import are_codes
from latentpre_db.policy import Policy
from latentpre_db.postgres.columns import NUMBER_TYPES
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts
from latentpre_db.postgres.counting.values.coding import Coding
from latentpre_db.postgres.database import Database, compose, identifiers, joined
from latentpre_db.postgres.formulas import Constants

MOST_CODES = 50_000
"""The most levels of a column. The United States have about 42,000 postcodes."""

# A number with more values needs so many rows for each. A survey's weight repeats within a household, and is no code.
_MANY_VALUES, _ROWS_FOR_EACH = 10_000, 3
# With more values than this for each row that was measured, too few repeat for `are_codes`.
_ALL_BUT_UNIQUE = 0.85

_BY_VALUE = """
SELECT dense_rank() OVER (ORDER BY v) - 1 AS place, {names}, sum(n) AS n
FROM ({coded}) AS coded GROUP BY v, {names}"""
_CODED = "SELECT {value} AS v, {codes}, n FROM {rows} AND {value} IS NOT NULL"
# An income that stands in all the rows of one person is no code, so each cluster counts once.
_ONCE_EACH = """
SELECT {value} AS v, {codes}, CASE WHEN {cluster} IS NULL THEN sum(n) ELSE 1 END AS n
FROM {rows} AND {value} IS NOT NULL GROUP BY {value}, {cluster}, CASE WHEN {cluster} IS NULL THEN ARRAY[{each}] END"""


def may_be_codes(coding: Coding, policy: Policy, rows: int) -> bool:
    """Whether a column of numbers in bins has values that repeat enough. `rows` are the table's."""
    most = min(_ALL_BUT_UNIQUE * sum(coding.counts), max(_MANY_VALUES, rows / _ROWS_FOR_EACH))
    if coding.column in policy.sensitive:
        most = min(most, limits.MAX_SENSITIVE_GROUPS)
    binned = coding.edges is not None and coding.column not in policy.edges
    return binned and coding.value_type in NUMBER_TYPES and coding.distinct <= most


def all_whole(db: Database, coding: Coding, values: sql.Composable) -> bool:
    """Whether a column's `value_counts` has no fraction. Limits such as 96.5% have effects, and yet make no code."""
    whole = "SELECT bool_and(v = floor(v)) FROM ({}) AS counted"
    return coding.value_type == "int8" or bool(db.value(compose(whole, values)))


def has_codes(raw: RawCounts, column: str, codings: Mapping[str, Coding], policy: Policy) -> bool:
    """Whether a column's values tell the label or the group beyond any curve through them."""
    constants, told = Constants(), [policy.label, *(() if column in policy.sensitive else policy.sensitive)]
    coders = {f"code_{at}": raw.coder(codings[name]) for at, name in enumerate(told)}
    codes = {name: coder(constants) for name, coder in coders.items()}
    clustered = policy.cluster in {own.name for own in raw.columns} - {column}
    item = "min({}) AS {}" if clustered else "{} AS {}"
    coded = compose(
        _ONCE_EACH if clustered else _CODED,
        value=raw.value(column),
        codes=joined([compose(item, code, sql.Identifier(name)) for name, code in codes.items()]),
        rows=raw.labelled_rows,
        cluster=raw.value(policy.cluster if clustered and policy.cluster else column),
        each=joined(list(codes.values())),
    )
    query = compose(_BY_VALUE, names=identifiers(list(coders)), coded=coded)
    *found, n = raw.space.db.arrays(query, ["place", *coders, "n"], *constants.values)
    return len(n) > 0 and are_codes(Contingency(np.column_stack(found), n))
