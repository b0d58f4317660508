"""Draw a large table's sample into a work table, and count the values in it that have to be binned."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from psycopg import sql

from latentpre_db.counts.formulas import Derived, Formula, Name
from latentpre_db.counts.memory import MemoryCounts
from latentpre_db.counts.rewriting import simplified
from latentpre_db.method.sample_design import FEWER_FOR_BINS, stands_for
from latentpre_db.policy import Policy
from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.counting.choose_coding import MOST_UNBINNED, binnable
from latentpre_db.postgres.counting.engine.sql_counts import SqlCounts
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts
from latentpre_db.postgres.counting.raw.value_counts import value_counts
from latentpre_db.postgres.counting.values.coding import Coding
from latentpre_db.postgres.database import compose, joined
from latentpre_db.postgres.formulas import Constants, aliases, to_sql
from latentpre_db.postgres.layers import once_per_row
from latentpre_db.postgres.workspace import FEW_GROUPS

# Of so many equal rows, one in w is kept. The hash rounds that up or down.
_KEPT = """
SELECT {values}, equal, hash, w, floor((equal + hash % w) / w) AS n
FROM (SELECT {values}, {equal} AS equal, hash, {w}::int8 AS w FROM {rows}) AS weighed WHERE equal + hash % w >= w"""


@dataclass(frozen=True)
class RawSample:
    kept: RawCounts
    kinds: RawCounts
    census: MemoryCounts
    stands_for: Formula


def count_kinds(raw: RawCounts, policy: Policy, uncoded: Sequence[Column], halves: Coding | None) -> RawCounts:
    """Count the labelled rows by their sensitive values and label, with the NULLs of each column yet to be binned.

    If the label is coded by its `halves`, the lowest value of each stands for all.
    """
    names = [*policy.sensitive, policy.label]
    by_name = {column.name: column for column in raw.columns}
    values: list[sql.Composable] = [*map(raw.value, names)]
    groups, constants = [*values, *raw.spelling_marks(names)], Constants()
    if halves and halves.edges:
        groups = [*values[:-1], *raw.spelling_marks(policy.sensitive), raw.coder(halves)(constants)]
        values[-1] = compose("min({})", values[-1])
    items = [compose("{} AS {}", value, sql.Identifier(f"value_{at}")) for at, value in enumerate(values)]
    items += [
        compose("sum(n) FILTER (WHERE {} IS NULL) AS {}", raw.value(column.name), _nulls(raw, column.name))
        for column in uncoded
        if column.ordered and column.name not in names
    ]
    query = compose("SELECT {}, sum(n) AS n FROM {} GROUP BY {}", joined(items), raw.labelled_rows, joined(groups))
    space = raw.space.local
    with space.db.settings(**FEW_GROUPS):
        stored, _ = space.store(query, constants.values)
    return RawCounts(space, stored.sql, [by_name[name] for name in names], raw.label, raw.labelled, raw.labelled)


def draw_sample(
    raw: RawCounts, kinds: RawCounts, policy: Policy, codings: Mapping[str, Coding], usual: int
) -> RawSample:
    """Sample one in `usual` of the labelled rows, or more. `codings` has those of the columns in `kinds`."""
    assert raw.hashed is not None
    space, constants, names = kinds.space, Constants(), [column.name for column in kinds.columns]
    alias, sizes = aliases(names), dict[Name, int]((name, codings[name].size) for name in names)
    codes = [(kinds.coder(codings[name])(constants), alias(name)) for name in names]
    joint, _ = space.count(codes, kinds.table, constants.values)
    census = SqlCounts(space, joint, alias, sizes, raw.labelled).checked().in_memory()

    constants, formula = Constants(), stands_for(census, policy, usual)
    (simpler,) = simplified({Derived("w"): formula}, sizes, {}).values()
    w = to_sql(simpler, lambda name: raw.coder(codings[str(name)])(constants), constants)
    rows = replace(raw, table=raw.hashed).labelled_rows
    if any(column.chances for column in raw.columns):
        # Or else a row's cell would be worked out for each mention of w.
        rows = compose("({}) AS once", once_per_row(sql.SQL("*"), rows, sharded=raw.space.sharded))
    with space.db.settings(parallel_tuple_cost="0"), space.db.fixed_text():
        kept = _stored(raw, compose(_KEPT, values=raw.values, equal=sql.SQL("n"), w=w, rows=rows), constants)
    return RawSample(kept, kinds, census, formula)


def binned_value_counts(
    sample: RawSample, columns: Sequence[Column], policy: Policy
) -> tuple[dict[str, sql.Composable], int]:
    """Return `value_counts` as a part of the sample estimates them, for the columns that it shows to need bins.

    With them come the rows of that part. NULLs are counted in all rows, so that a few of them still get a code.
    """
    db, kept, kinds = sample.kinds.space.db, sample.kept, sample.kinds
    columns = [column for column in columns if binnable(column, policy) or column.name in policy.edges]
    w = compose("(w * {})", FEWER_FOR_BINS)
    part = _stored(kept, compose(_KEPT, values=kept.values, equal=sql.SQL("equal"), w=w, rows=kept.table), Constants())
    estimated = replace(part, table=compose("(SELECT {}, n * w AS n FROM {}) AS estimated", part.values, part.table))
    counted, values = value_counts(estimated, columns), dict[str, sql.Composable]()
    for column in columns:
        distinct = db.value(compose("SELECT count(v) FROM ({}) AS counted", counted[column.name]))
        # Only all rows can show that a column is different in each, like an id.
        like_an_id = distinct == part.rows and column.value_type == "int8"
        if column.name in policy.edges or (distinct > MOST_UNBINNED and not like_an_id):
            values[column.name] = compose(
                "SELECT v, n FROM ({0}) AS sampled WHERE v IS NOT NULL "
                "UNION ALL SELECT NULL, sum({1}) FROM {2} HAVING sum({1}) > 0",
                counted[column.name],
                _nulls(kept, column.name),
                kinds.table,
            )
    return values, part.rows


def _stored(raw: RawCounts, query: sql.Composable, constants: Constants) -> RawCounts:
    space = raw.space.local
    stored, _ = space.store(query, constants.values)
    rows = space.db.value(compose("SELECT coalesce(sum(n), 0)::int8 FROM {}", stored.sql))
    return RawCounts(space, stored.sql, raw.columns, raw.label, rows, rows)


def _nulls(raw: RawCounts, name: str) -> sql.Identifier:
    return sql.Identifier(f"nulls_{[column.name for column in raw.columns].index(name)}")
