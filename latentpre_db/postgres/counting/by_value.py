"""Count the values that share a code, so that the audit can tell whether they matter. Each leaves only as its rank."""

from collections.abc import Mapping

from psycopg import sql

from latentpre_db.counts.tables import Contingency, tabulate
from latentpre_db.method.sample_design import MOST_COMBINATIONS, values_step
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.coding import Coding
from latentpre_db.postgres.counting.raw_counts import RawCounts, count_repeats
from latentpre_db.postgres.database import compose, identifiers, joined
from latentpre_db.postgres.formulas import Constants

# The rows for each value from which a column is counted: one that may well hold codes, and any other.
_FEW_REPEATS, _MANY_REPEATS = 1.25, 4
# If fewer of the sampled rows than this have a value to themselves, the sample will do.
_FEW_ALONE = 0.05

_BY_VALUE = """
SELECT * FROM (
    SELECT {code} AS code, dense_rank() OVER (ORDER BY v) AS place, {names}, n
    FROM (SELECT {value} AS v, {codes}, sum(n) AS n FROM {rows} GROUP BY v, {names}) AS counted
) AS ranked WHERE place <= {most}"""


def count_by_value(
    raw: RawCounts, sample: RawCounts | None, codings: Mapping[str, Coding], policy: Policy
) -> dict[str, Contingency]:
    """Return a table by finest code, value, each sensitive column and the label, for each column that needs one."""
    chosen = {name: _rows_to_count(raw, sample, codings[name]) for name in policy.fair_columns}
    return {name: _count(raw, rows, name, codings, policy) for name, rows in chosen.items() if rows is not None}


def _rows_to_count(raw: RawCounts, sample: RawCounts | None, coding: Coding) -> sql.Composable | None:
    """Return rows among which the values that share a code repeat, if there are such."""
    binned = coding.edges is not None
    shared = coding.distinct > (coding.finer or coding).size if binned else coding.merged
    # A sample's counts are rounded up, by less than a row for each code.
    if not shared or coding.distinct >= sum(coding.counts) - coding.size:
        return None
    repeats = _MANY_REPEATS if binned and coding.value_type != "int8" else _FEW_REPEATS
    if sample is None:
        return raw.labelled_rows if sum(coding.counts) >= repeats * coding.distinct else None
    query = compose("SELECT sum(n) AS n FROM {} GROUP BY {}", sample.labelled_rows, sample.value(coding.column))
    values, once, twice = count_repeats(raw.space, query)
    if once < _FEW_ALONE * sample.labelled:
        return sample.labelled_rows
    if step := values_step(raw.labelled, sample.labelled, once, twice, repeats):
        return compose("{} AND {} % {} = 0", raw.labelled_rows, raw.hash_of(coding.column), step)
    return sample.labelled_rows if sample.labelled >= repeats * values else None


def _count(
    raw: RawCounts, rows: sql.Composable, column: str, codings: Mapping[str, Coding], policy: Policy
) -> Contingency:
    constants, coding = Constants(), codings[column]
    others = {f"code_{at}": codings[name] for at, name in enumerate([*policy.sensitive, policy.label])}
    query = compose(
        _BY_VALUE,
        code=(coding.finer or coding).code(sql.Identifier("v"), constants),
        names=identifiers(list(others)),
        value=raw.value(column),
        codes=joined(
            [compose("{} AS {}", raw.coder(c)(constants), sql.Identifier(name)) for name, c in others.items()]
        ),
        rows=rows,
        most=MOST_COMBINATIONS,
    )
    with raw.space.db.settings(parallel_tuple_cost="0"):
        *codes, n = raw.space.db.arrays(query, ["code", "place", *others, "n"], *constants.values)
    return tabulate(codes, [int(part.max()) + 1 for part in codes], n)
