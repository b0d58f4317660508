"""Count rows by the values that share a code, so that the audit can tell if those matter. Each leaves as a hash."""

from collections.abc import Mapping, Sequence

import numpy as np
from psycopg import sql

from latentpre_db.counts.formulas import Name
from latentpre_db.counts.tables import ByValue
from latentpre_db.method import sample_design
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.coding import Coding, with_finer
from latentpre_db.postgres.counting.raw_counts import RawCounts, count_repeats, thinned
from latentpre_db.postgres.database import compose, joined
from latentpre_db.postgres.formulas import Constants

# The rows for each value from which a column is counted.
_REPEATS = 1.25
# If fewer repeats than this are to be expected, finding none tells nothing.
_FEW_REPEATS = 30
# If fewer of the sampled rows than this have a value to themselves, the sample will do.
_FEW_ALONE = 0.2

# One value can have most of a table's rows.
_WITHOUT_THE_LARGEST = """
SELECT * FROM (SELECT *, count(*) OVER (PARTITION BY value_0) AS size FROM ({}) AS counted) AS sized WHERE size <= {}"""


def count_by_value(
    raw: RawCounts, sample: RawCounts | None, codings: Mapping[str, Coding], policy: Policy
) -> list[ByValue]:
    """Return tables that have, between them, each allowed column in which values repeat and share a code."""
    names = [name for name in policy.fair_columns if _may_repeat(codings[name], raw.labelled)]
    if not names:
        return []
    audited = {name: codings[name] for name in (*policy.fair_columns, *policy.sensitive, policy.label)}
    read = with_finer(audited, policy)
    # The paper's method has no sample, and one for small levels can be ten times the usual.
    sample = thinned(sample or raw) or sample
    together, tables = [], []
    for name in names:
        if sample is None:
            together += [name] if sum(codings[name].counts) >= _REPEATS * codings[name].distinct else []
            continue
        query = compose("SELECT sum(n) AS n FROM {} GROUP BY {}", sample.labelled_rows, sample.value(name))
        values, once, twice = count_repeats(raw.space, query)
        enough = once < _FEW_ALONE * sample.labelled
        if not enough and sample_design.rows_for_a_value(raw.labelled, sample.labelled, once, twice) >= _REPEATS:
            tables.append(_count(raw, [name], read, step=max(1, raw.labelled // sample_design.MOST_COMBINATIONS)))
        elif enough or sample.labelled >= _REPEATS * values:
            together.append(name)
    return [_count(sample or raw, together, read), *tables] if together else tables


def _may_repeat(coding: Coding, rows: int) -> bool:
    """Whether values share a code, and the rows that the coding was measured on leave room for _REPEATS in all `rows`.

    A repeat shows only if both of its rows were measured. Half of the expected number will do, to allow for chance.
    """
    shared = coding.merged if coding.edges is None else coding.distinct > (coding.finer or coding).size
    measured = sum(coding.counts)
    expected = rows * (1 - 1 / _REPEATS) * (measured / rows) ** 2
    return shared and (expected < _FEW_REPEATS or measured - coding.distinct >= expected / 2)


def _count(raw: RawCounts, names: Sequence[str], read: Mapping[Name, Coding], step: int = 1) -> ByValue:
    """Count by these columns' values and by all codes. Of the first column, only one in `step` values is taken."""
    constants = Constants()
    items: dict[str, sql.Composable] = {
        f"value_{at}": compose("coalesce(({} & 2147483647)::int4, -1)", raw.hash_of(name))
        for at, name in enumerate(names)
    }
    items |= {f"code_{at}": raw.coder(coding)(constants) for at, coding in enumerate(read.values())}
    query = compose(
        "SELECT {}, sum(n) AS n FROM {} {} GROUP BY {}",
        joined([compose("{} AS {}", item, sql.Identifier(alias)) for alias, item in items.items()]),
        raw.labelled_rows,
        compose("AND {} % {} = 0", items["value_0"], step) if step > 1 else sql.SQL(""),
        joined([sql.Literal(at + 1) for at in range(len(items))]),
    )
    if step > 1:
        query = compose(_WITHOUT_THE_LARGEST, query, sample_design.MOST_COMBINATIONS)
    with raw.space.db.settings(parallel_tuple_cost="0"):
        *found, n = raw.space.db.arrays(query, [*items, "n"], *constants.values)
    values = {name: np.unique(hashes, return_inverse=True)[1] for name, hashes in zip(names, found, strict=False)}
    return ByValue(values, dict(zip(read, found[len(names) :], strict=True)), n)
