"""Count predictions by group, truth, decision and a thin slice of the score, in one plain GROUP BY."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from psycopg import sql

from latentpre_db.counts.formulas import Ints
from latentpre_db.method.audit.error_rates import Cells
from latentpre_db.postgres.columns import TYPES_WITH_NAN, Column
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts
from latentpre_db.postgres.counting.raw.value_counts import value_counts
from latentpre_db.postgres.counting.values.bins import bin_of, slice_edges
from latentpre_db.postgres.counting.values.coding import Coding
from latentpre_db.postgres.counting.weight_counts import cluster_code
from latentpre_db.postgres.database import compose, joined
from latentpre_db.postgres.formulas import Constants
from latentpre_db.truth import Truth

# No slice of several scores has much over a thousandth of the rows. AUC takes those in one slice for ties.
_SLICES = 2000
# Clusters that share a hash count as one, which adds only a little noise to a variance.
_CLUSTERS = 4096

# The sums are of numerics, so they are the same in any order.
_CELLS = """
SELECT {keys}, n::float8, weight::float8, squares::float8, round(scores / weight, 40)::float8 AS score FROM (
    SELECT {items}, sum(n) AS n, sum(n::int8 * {weight}) AS weight, sum(n::int8 * {weight} * {weight}) AS squares,
           sum(n::int8 * {weight} * {score}) AS scores
    FROM {rows} GROUP BY {positions}
) AS cells ORDER BY {keys}"""


@dataclass(frozen=True)
class Slices:
    edges: str
    """An array, as text."""
    chances: bool
    above_median: float
    """The lowest score that the audit counts as above the median."""


def truth_values(raw: RawCounts, name: str, most: int) -> list[str]:
    """Return the first of the truth's values, in their order."""
    column = _column(raw, name)
    query = "SELECT v::text AS value FROM ({}) AS counted WHERE {} IS NOT NULL ORDER BY v LIMIT {}"
    values = value_counts(raw, [column])[name]
    with raw.space.db.fixed_text():
        return [
            text for (text,) in raw.space.db.rows(compose(query, values, _known(column, sql.Identifier("v")), most))
        ]


def slice_scores(raw: RawCounts, median: float) -> Slices:
    column = _column(raw, raw.label)
    values = value_counts(raw, [column])[raw.label]
    query = """SELECT {}::text, min(v) >= 0 AND max(v) <= 1,
        coalesce(min(v) FILTER (WHERE v::float8 > $1), max(v))::text FROM ({}) AS counted"""
    found = raw.space.db.rows(compose(query, slice_edges(values, _SLICES), values), _as_held(column, median))[0]
    return Slices(found[0], found[1], float(found[2]))


def count_truth(
    raw: RawCounts,
    codings: Mapping[str, Coding],
    sensitive: Sequence[str],
    truth: Truth,
    slices: Slices | None,
    weight: str | None,
    cluster: str | None,
) -> tuple[Cells, dict[str, Ints], np.ndarray]:
    """Return the cells, their sensitive codes, and which of them have a truth. Without `slices`, a label predicts."""
    constants, prediction, column = Constants(), _column(raw, raw.label), _column(raw, truth.column)
    if slices is None:
        label = codings[raw.label]
        decided = compose("({} = {})::int4", raw.coder(label)(constants), label.names().index(truth.decision))
        rank: sql.Composable = decided
        score = decided
    else:
        assert truth.threshold is not None
        value, kind = raw.value(raw.label), prediction.value_type or ""
        least = constants.add(repr(_as_held(prediction, truth.threshold)), "float8")
        decided, score = compose("({}::float8 >= {})::int4", value, least), compose("{}::float8::numeric", value)
        rank = bin_of(value, constants.add(slices.edges, f"{kind}[]"), kind)
    positive = constants.add(str(truth.value), column.value_type or "")
    hit = compose("coalesce(({} = {})::int4, -1)", _known(column, raw.value(truth.column)), positive)
    keys = {f"group_{number}": raw.coder(codings[name])(constants) for number, name in enumerate(sensitive)}
    keys |= {"cluster": cluster_code(raw, cluster, _CLUSTERS) if cluster else sql.SQL("0::int4")}
    keys |= {"hit": hit, "decided": decided, "rank": rank}
    query = compose(
        _CELLS,
        keys=joined([sql.Identifier(key) for key in keys]),
        items=joined([compose("{} AS {}", code, sql.Identifier(key)) for key, code in keys.items()]),
        weight=compose("{}::numeric", raw.value(weight)) if weight else 1,
        score=score,
        rows=raw.labelled_rows,
        positions=joined([sql.Literal(position + 1) for position in range(len(keys))]),
    )
    found = raw.space.db.arrays(query, [*keys, "score", "n", "weight", "squares"], *constants.values)
    codes = dict(zip(sensitive, found, strict=False))
    clusters, hits, decisions, *rest = found[len(sensitive) :]
    return Cells(hits == 1, decisions == 1, clusters, *rest), codes, hits >= 0


def _column(raw: RawCounts, name: str) -> Column:
    return next(column for column in raw.columns if column.name == name)


def _known(column: Column, value: sql.Composable) -> sql.Composable:
    return compose("nullif({}, 'NaN')", value) if column.value_type in TYPES_WITH_NAN else value


def _as_held(column: Column, number: float) -> float:
    """A real's 0.7 is less than a double's, and has to meet a threshold of 0.7."""
    with np.errstate(over="ignore"):
        return float(np.float32(number)) if column.value_type == "float4" else number
