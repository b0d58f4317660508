"""Draw a large table's sample into a work table, and count the values in it that have to be binned."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from psycopg import sql

from latentpre_db.counts.formulas import Formula, Name
from latentpre_db.counts.memory import MemoryCounts
from latentpre_db.method.sample_design import stands_for
from latentpre_db.policy import Policy
from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.counting.choose_coding import MOST_UNBINNED, binnable
from latentpre_db.postgres.counting.coding import Coding
from latentpre_db.postgres.counting.raw_counts import Coder, RawCounts
from latentpre_db.postgres.counting.source_counts import count_all
from latentpre_db.postgres.counting.value_counts import value_counts
from latentpre_db.postgres.database import compose, joined
from latentpre_db.postgres.formulas import Constants, to_sql

# Of n equal rows, n / w are kept. The hash rounds that up or down.
_SAMPLE = """
SELECT *, floor((rows + hash % w) / w) AS n
FROM (SELECT {values}, n AS rows, hash, {stands_for}::int8 AS w FROM {labelled}) AS weighed
WHERE rows + hash % w >= w"""


@dataclass(frozen=True)
class RawSample:
    kept: RawCounts
    census: MemoryCounts
    stands_for: Formula


def draw_sample(raw: RawCounts, policy: Policy, codings: Mapping[str, Coding]) -> RawSample:
    """Sample the labelled rows. `codings` has those of the sensitive columns and the label."""
    assert raw.hashed is not None
    names = [*policy.sensitive, policy.label]
    coders: dict[Name, Coder] = {name: raw.coder(codings[name]) for name in names}
    sizes: dict[Name, int] = {name: codings[name].size for name in names}
    table = count_all(raw, coders, {}, sizes, [names])[0].table
    census = MemoryCounts(dict(zip(names, table.codes.T, strict=True)), sizes, table.n)
    constants, formula = Constants(), stands_for(census, policy)
    query = compose(
        _SAMPLE,
        values=raw.values,
        stands_for=to_sql(formula, lambda name: coders[name](constants), constants),
        labelled=replace(raw, table=raw.hashed).labelled_rows,
    )
    space = raw.space.local
    with space.db.settings(parallel_tuple_cost="0"):
        stored, _ = space.store(query, constants.values)
    rows = space.db.value(compose("SELECT sum(n)::int8 FROM {}", stored.sql))
    return RawSample(RawCounts(space, stored.sql, raw.columns, raw.label, rows, rows), census, formula)


def binned_value_counts(
    raw: RawCounts, sample: RawSample, columns: Sequence[Column], policy: Policy
) -> dict[str, sql.Composable]:
    """Return `value_counts` as the sample estimates them, for those of the columns that it shows to need bins.

    Their NULLs are counted in all rows, so that a few of them still get a code.
    """
    db, kept = raw.space.db, sample.kept
    columns = [column for column in columns if binnable(column, policy) or column.name in policy.edges]
    estimated = replace(kept, table=compose("(SELECT {}, n * w AS n FROM {}) AS estimated", kept.values, kept.table))
    values = {}
    for name, query in value_counts(estimated, columns).items():
        distinct = db.value(compose("SELECT count(v) FROM ({}) AS counted", query))
        # Only all rows can show that a column is different in each, like an id.
        like_an_id = distinct == kept.rows and raw.space.source.columns[name].value_type == "int8"
        if name in policy.edges or (distinct > MOST_UNBINNED and not like_an_id):
            values[name] = query
    if not values:
        return {}
    sums = [compose("sum(n) FILTER (WHERE {} IS NULL)", raw.value(name)) for name in values]
    nulls = db.rows(compose("SELECT {} FROM {}", joined(sums), raw.labelled_rows))[0]
    template = "SELECT v, n FROM ({0}) AS sampled WHERE v IS NOT NULL UNION ALL SELECT NULL, {1}::float8 WHERE {1} > 0"
    return {name: compose(template, query, n or 0) for (name, query), n in zip(values.items(), nulls, strict=True)}
