"""Several contingency tables from one pass over coded rows, which parallel workers and shards can share.

GROUPING SETS can do neither. So each row gives one number for each table, and a plain GROUP BY counts those numbers.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, pairwise
from math import prod

import numpy as np
from psycopg import sql

from latentpre_db.counts.formulas import Name, Steps, cell_of
from latentpre_db.counts.tables import VALUE_RANGE, Contingency, Moments, moments_of
from latentpre_db.postgres.database import compose, joined
from latentpre_db.postgres.formulas import Constants, to_sql
from latentpre_db.postgres.layers import with_steps
from latentpre_db.postgres.workspace import FEW_CELLS, Workspace

_SUMS = {
    "n": "sum(n)",
    "sums": "sum(n * value)",
    "high": f"sum(n * (value * value / {VALUE_RANGE}))",
    "low": f"sum(n * (value * value % {VALUE_RANGE}))",
}


def cross_tables(
    space: Workspace,
    coded: sql.Composable,
    constants: Constants,
    alias: Callable[[Name], str],
    steps: Steps,
    sizes: Mapping[Name, int],
    requests: Sequence[Sequence[Name]],
    value: Name | None,
) -> list[Moments]:
    """Answer `Totals.cross_tables` from a query for codes and their rows, n, whose parameters are the `constants`."""

    def column(name: Name) -> sql.Composable:
        return sql.Identifier(alias(name))

    shapes = [[sizes[name] for name in request] for request in requests]
    starts = [0, *accumulate(map(prod, shapes))]
    cells = [
        to_sql(cell_of(request, shape, start), column, constants, small=starts[-1] < 2**31)
        for request, shape, start in zip(requests, shapes, starts, strict=False)
    ]
    reads = [name for request in requests for name in request] + ([] if value is None else [value])
    rows = compose("({}) AS s", with_steps(coded, steps, reads, alias, constants, sharded=space.sharded))
    names = ["n"] if value is None else list(_SUMS)
    query = compose(
        "SELECT coalesce(cell, -1) AS cell, {} FROM (SELECT {} AS cell, n{} FROM {}) AS s GROUP BY cell",
        joined([compose(_SUMS[name] + " AS {}", sql.Identifier(name)) for name in names]),
        compose("pg_catalog.unnest(ARRAY[{}])", joined(cells)) if len(cells) > 1 else cells[0],
        sql.SQL("") if value is None else compose(", {}::int8 AS value", column(value)),
        rows,
    )
    with space.db.settings(**FEW_CELLS):
        found = space.db.arrays(query, ["cell", *names], *constants.values)
    order = np.argsort(found[0])
    cell, n, *sums = (part[order] for part in found)
    tables = []
    for shape, start, (first, last) in zip(shapes, starts, pairwise(np.searchsorted(cell, starts)), strict=False):
        codes = np.array(np.unravel_index(cell[first:last] - start, shape), np.int32).T
        tables.append(moments_of(Contingency(codes, n[first:last]), [part[first:last] for part in sums]))
    return tables
