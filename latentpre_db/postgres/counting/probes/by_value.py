"""Count rows by the values that share a bin, so that the audit can tell if those matter.

A value leaves the server as a hash, or as the number of a thin slice of its column.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from psycopg import sql

from latentpre_db.counts.formulas import Floats, Ints, Name
from latentpre_db.counts.tables import ByValue, Counts, Hidden
from latentpre_db.method import sample_design
from latentpre_db.method.scoring.rows import finer
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.probes.hidden_quantities import likely_quantities, slice_of_quantity
from latentpre_db.postgres.counting.raw.combinations import count_repeats
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts, thinned
from latentpre_db.postgres.counting.values.bins import slice_of
from latentpre_db.postgres.counting.values.coding import Coding, with_finer
from latentpre_db.postgres.database import compose, joined
from latentpre_db.postgres.formulas import Constants

# The rows for each value from which a column is counted.
_REPEATS = 1.25
# If fewer repeats than this are to be expected, finding none tells nothing.
_FEW_REPEATS = 30
# If fewer of the sampled rows than this have a value to themselves, the sample will do.
_FEW_ALONE = 0.2
_SLICES, _SLICES_IN_A_BIN, _VALUES_IN_A_SLICE = 256, 4, 10

# One value can have most of a table's rows.
_WITHOUT_THE_LARGEST = """
SELECT * FROM (SELECT *, count(*) OVER (PARTITION BY value_0) AS size FROM ({}) AS counted) AS sized WHERE size <= {}"""


def count_by_value(
    raw: RawCounts,
    sample: RawCounts | None,
    counts: Counts,
    codings: Mapping[str, Coding],
    values: Mapping[str, sql.Composable],
    policy: Policy,
) -> list[ByValue]:
    """Return tables that have, between them, each allowed column in which values share a bin.

    Those that repeat are counted one by one. A binned column whose `value_counts` are given is counted by slices too.
    A last table has the `likely_quantities`, which are found from `counts`, the codes of the sample.
    """
    repeating = [name for name in policy.fair_columns if _may_repeat(codings[name], raw.labelled)]
    sliced = {name: values[name] for name in policy.fair_columns if name in values and _slices(codings[name])}
    likely = likely_quantities(counts, codings, policy)
    if not repeating and not sliced and not likely:
        return []
    audited = {name: codings[name] for name in (*policy.fair_columns, *policy.sensitive, policy.label)}
    read = with_finer(audited, policy)
    # The paper's method has no sample, and one for small levels can be ten times the usual.
    sample = thinned(sample or raw) or sample
    tables = _count_repeating(raw, sample, repeating, read)
    kept = sample or raw
    if sliced:
        tables.append(_count_slices(kept, sliced, read, policy))
    if likely:
        tables.append(_count(kept, {quantity: slice_of_quantity(kept, quantity) for quantity in likely}, read))
    return tables


def _count_repeating(
    raw: RawCounts, sample: RawCounts | None, names: Sequence[str], codings: Mapping[Name, Coding]
) -> list[ByValue]:
    kept, together, tables = sample or raw, [], []
    for name in names:
        query = compose("SELECT sum(n) AS n FROM {} GROUP BY {}", kept.labelled_rows, kept.value(name))
        values, once, twice = count_repeats(raw.space.db, query)
        parted = sample is not None and once >= _FEW_ALONE * kept.labelled
        if parted and sample_design.rows_for_a_value(raw.labelled, kept.labelled, once, twice) >= _REPEATS:
            step = max(1, raw.labelled // sample_design.MOST_COMBINATIONS)
            tables.append(_count(raw, _hashes(raw, [name]), codings, step))
        elif kept.labelled >= _REPEATS * values:
            together.append(name)
    return [_count(kept, _hashes(kept, together), codings), *tables] if together else tables


def _may_repeat(coding: Coding, rows: int) -> bool:
    """Whether values share a bin, and the rows that the coding was measured on leave room for _REPEATS in all `rows`.

    A repeat shows only if both of its rows were measured. Half of the expected number will do, to allow for chance.
    """
    measured = sum(coding.counts)
    expected = rows * (1 - 1 / _REPEATS) * (measured / rows) ** 2
    return coding.hides_values and (expected < _FEW_REPEATS or measured - coding.distinct >= expected / 2)


def _slices(coding: Coding) -> int:
    """Return into how many slices a column is cut, or 0 if its bins are about as thin."""
    if coding.edges is None:
        return 0
    bins = (coding.finer or coding).size
    slices = min(max(_SLICES, _SLICES_IN_A_BIN * bins), coding.distinct // _VALUES_IN_A_SLICE)
    return slices if slices >= 2 * bins else 0


def _count_slices(
    raw: RawCounts, values: Mapping[str, sql.Composable], read: Mapping[Name, Coding], policy: Policy
) -> ByValue:
    slices = [slice_of(raw.value(name), read[name].value_type, values[name], _slices(read[name])) for name in values]
    found, codes, n = _fetch(raw, slices, read)
    bins = {Hidden("values", (name,)): codes.get(finer(policy, name), codes[name]) for name in values}
    # A slice that spans an edge is two.
    numbers = {key: _numbered((own.astype(np.int64) << 32) + bins[key]) for key, own in zip(bins, found, strict=True)}
    return ByValue(numbers, codes, n, bins)


def _hashes(raw: RawCounts, names: Sequence[str]) -> dict[Hidden, sql.Composable]:
    template = "coalesce(({} & 2147483647)::int4, -1)"
    return {Hidden("values", (name,)): compose(template, raw.hash_of(name)) for name in names}


def _count(
    raw: RawCounts, values: Mapping[Hidden, sql.Composable], read: Mapping[Name, Coding], step: int = 1
) -> ByValue:
    """Count by these values and by all codes. Of the first, only one in `step` is taken."""
    found, codes, n = _fetch(raw, list(values.values()), read, step)
    return ByValue(dict(zip(values, map(_numbered, found), strict=True)), codes, n)


def _fetch(
    raw: RawCounts, values: Sequence[sql.Composable], read: Mapping[Name, Coding], step: int = 1
) -> tuple[list[Ints], dict[Name, Ints], Floats]:
    constants = Constants()
    items = {f"value_{at}": value for at, value in enumerate(values)}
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
    return found[: len(values)], dict(zip(read, found[len(values) :], strict=True)), n


def _numbered(values: Ints) -> Ints:
    return np.unique(values, return_inverse=True)[1]
