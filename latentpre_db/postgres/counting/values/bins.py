"""Cut a column into bins, at its quantiles or at given edges. `values` is a query from `value_counts`."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from itertools import groupby
from math import ceil
from operator import itemgetter

from psycopg import DataError, sql

from latentpre_db.errors import InputError
from latentpre_db.postgres.columns import Column, type_name
from latentpre_db.postgres.counting.values.stand_ins import between, most_for_one_row, not_finite
from latentpre_db.postgres.database import Database, compose, joined
from latentpre_db.postgres.formulas import Constants

# A value that holds a bin's share of the rows, or is not finite, gets a bin of its own. The rest is cut at quantiles.
# In a finer cut, so does any common value: a limit or a round figure, such as 96.5%, often has a meaning of its own.
_COMMON_SHARE, _COMMON_ROWS = 0.005, 100
_ALONE = "(n >= {least} OR {not_finite})"
_BIN = """CASE WHEN {alone} THEN -count(*) FILTER (WHERE {alone}) OVER running
    ELSE count(*) FILTER (WHERE {alone}) OVER running + floor(
        {bins} * (sum(n) FILTER (WHERE NOT {alone}) OVER running - n / 2)
        / (SELECT sum(n) FROM ({values}) AS counted WHERE v IS NOT NULL AND NOT {alone})) END"""

# One sort serves every number of bins. A piece is a run of values that none of them divides.
# The first one starts with the smallest value, which is no edge. Where a piece starts with a value of one row, its edge
# is in the gap below that. If whole numbers leave no gap, it starts at its first value that has one, if any.
_PIECES = """
SELECT CASE WHEN rank() OVER (ORDER BY start) > 1 THEN
    CASE WHEN first = shared THEN first ELSE coalesce({between}, {finer}, first) END::text END,
    n, first > start, {names}
FROM (
    SELECT min(v) AS start, coalesce(min(v) FILTER (WHERE NOT stuck), min(v)) AS first, sum(n)::int8 AS n,
           min(previous) FILTER (WHERE NOT stuck) AS below, min(v) FILTER (WHERE {shared}) AS shared, {names}
    FROM (
        SELECT v, n, lag(v) OVER running AS previous, {stuck} AS stuck, {items}
        FROM ({values}) AS counted WHERE v IS NOT NULL WINDOW running AS (ORDER BY v ROWS UNBOUNDED PRECEDING)
    ) AS placed GROUP BY {names}
) AS pieces ORDER BY start"""
_STUCK = "NOT {} AND (lag(v) OVER running + 1 = v) IS TRUE"

# By the square root of a value's distance from the nearer end, so that the slices are thinnest in the tails.
_SLICE_EDGES = """(
SELECT array_agg(edge ORDER BY edge) FROM (
    SELECT min(v) AS edge FROM (
        SELECT v, sum(n) OVER (ORDER BY v ROWS UNBOUNDED PRECEDING) - n / 2 AS below, sum(n) OVER () AS total
        FROM ({values}) AS counted WHERE v IS NOT NULL
    ) AS placed GROUP BY 2 * below > total, floor({slices} * sqrt(least(below, total - below) / total / 2))
) AS edges)"""

# A number that sorts as a timetz does: by the time in UTC, and then from east to west.
_TIME_AS_NUMBER = "(extract(epoch FROM {0}) - extract(timezone FROM {0}) * 1e-12)"


@dataclass
class Bins:
    """The edges between the bins, as text, and the rows in each bin. NULLs are left out."""

    edges: list[str]
    counts: list[int]


def at_quantiles(
    db: Database, column: Column, values: sql.Composable, numbers: Sequence[int], *, weighted: bool = False
) -> list[Bins]:
    """Cut the column once for each number of bins. All cuts after the first are finer ones.

    Counts that are `weighted` do not tell which values several rows have.
    """
    kind, value = column.value_type or "", sql.Identifier("v")
    rows = db.value(compose("SELECT sum(n)::int8 FROM ({}) AS counted WHERE v IS NOT NULL", values))
    names = [sql.Identifier(f"bin_{position}") for position in range(len(numbers))]
    items: list[sql.Composable] = []
    for name, bins in zip(names, numbers, strict=True):
        common = max(_COMMON_ROWS, ceil(_COMMON_SHARE * rows)) if items else rows
        alone = compose(_ALONE, least=min(-(-rows // bins), common), not_finite=not_finite(value, kind))
        items.append(compose("{} AS {}", compose(_BIN, alone=alone, bins=bins, values=values), name))
    shared = compose("(n > {} OR {})", rows if weighted else most_for_one_row(rows), not_finite(value, kind))
    query = compose(
        _PIECES,
        names=joined(names),
        items=joined(items),
        values=values,
        shared=shared,
        stuck=compose(_STUCK, shared) if kind in ("int8", "date") else False,
        finer=compose("(below + first) / 2" if kind == "numeric" else "NULL"),
        between=between(sql.Identifier("below"), sql.Identifier("first"), kind),
    )
    pieces, cuts = db.rows(query), []
    for position in range(len(numbers)):
        runs = [list(run) for _, run in groupby(pieces, itemgetter(3 + position))]
        cut = Bins([run[0][0] for run in runs[1:]], [sum(piece[1] for piece in run) for run in runs])
        cuts.append(at_edges(db, column, values, cut.edges) if any(run[0][2] for run in runs[1:]) else cut)
    return cuts


def bin_of(value: sql.Composable, edges: sql.Composable, value_type: str) -> sql.Composable:
    """Return how many of an array's edges lie at or below a value."""
    if value_type == "timetz":
        # width_bucket misreads an array of these: it steps through it without the padding between the items.
        value, edge = compose(_TIME_AS_NUMBER, value), compose(_TIME_AS_NUMBER, sql.Identifier("edge"))
        edges = compose("ARRAY(SELECT {} FROM pg_catalog.unnest({}) AS edge ORDER BY 1)", edge, edges)
    return compose("pg_catalog.width_bucket({}, {})", value, edges)


def slice_of(value: sql.Composable, value_type: str, values: sql.Composable, slices: int) -> sql.Composable:
    """Return the number of a value's slice, of about so many. Their edges stay on the server."""
    return compose("coalesce({}, 0)", bin_of(value, slice_edges(values, slices), value_type))


def slice_edges(values: sql.Composable, slices: int) -> sql.Composable:
    return compose(_SLICE_EDGES, values=values, slices=slices)


def at_edges(db: Database, column: Column, values: sql.Composable, edges: Sequence[str]) -> Bins:
    """Cut the column where the policy says."""
    edges, constants, value_type = in_order(db, column, edges), Constants(), column.value_type or ""
    place = bin_of(sql.Identifier("v"), constants.array(edges, value_type), value_type)
    query = compose("SELECT {}, sum(n)::int8 FROM ({}) AS counted GROUP BY 1", place, values)
    rows: dict[int, int] = dict(db.rows(query, *constants.values))
    return Bins(edges, [rows.get(code, 0) for code in range(len(edges) + 1)])


def in_order(db: Database, column: Column, edges: Sequence[str]) -> list[str]:
    """Return the distinct edges, from the lowest up."""
    try:
        if column.value_type == "int8":
            edges = [str(ceil(Decimal(edge))) for edge in edges]
        query = "SELECT e::text AS edge FROM pg_catalog.unnest($1::text[]::{}[]) AS e GROUP BY e ORDER BY e"
        with db.savepoint():
            return [row[0] for row in db.rows(compose(query, type_name(column.value_type or "")), list(edges))]
    except (DataError, InvalidOperation, OverflowError, ValueError):
        raise InputError(
            "bad_policy",
            f'the edges of "{column.name}" are not all values of its type, {column.declared}; correct them',
        ) from None
