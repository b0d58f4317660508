"""Find the columns of whole numbers that are codes, such as postcodes. Their values stay on the server."""

from collections.abc import Mapping

import numpy as np
from psycopg import sql

from latentpre_db.counts.tables import Contingency
from latentpre_db.method.codes import are_codes
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.coding import Coding
from latentpre_db.postgres.counting.raw_counts import RawCounts
from latentpre_db.postgres.database import compose, joined
from latentpre_db.postgres.formulas import Constants

MOST_CODES = 10_000

_BY_VALUE = """
SELECT dense_rank() OVER (ORDER BY v) - 1, {names}, sum(n)::int8
FROM (SELECT {value} AS v, {codes}, n FROM {rows} AND {value} IS NOT NULL) AS coded GROUP BY v, {names}"""


def may_be_codes(raw: RawCounts, coding: Coding, values: sql.Composable) -> bool:
    """Whether a column in bins has only whole numbers, and few enough of them. `values` is its `value_counts`."""
    if coding.edges is None or coding.distinct > MOST_CODES:
        return False
    if coding.value_type in ("numeric", "float4", "float8"):
        return bool(raw.space.db.value(compose("SELECT bool_and(v = floor(v)) FROM ({}) AS counted", values)))
    return coding.value_type == "int8"


def has_codes(raw: RawCounts, column: str, codings: Mapping[str, Coding], policy: Policy) -> bool:
    """Whether a column's values tell the label or the group beyond any curve through them. It can be text too."""
    constants, told = Constants(), [policy.label, *policy.sensitive]
    names = [sql.Identifier(f"code_{position}") for position in range(len(told))]
    codes = [compose("{} AS {}", raw.coder(codings[c])(constants), name) for c, name in zip(told, names, strict=True)]
    query = compose(
        _BY_VALUE, names=joined(names), value=raw.value(column), codes=joined(codes), rows=raw.labelled_rows
    )
    found = np.array(raw.space.db.rows(query, *constants.values), np.int64).reshape(-1, len(told) + 2)
    return bool(len(found)) and are_codes(Contingency(found[:, :-1], found[:, -1].astype(float)))
