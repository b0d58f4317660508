"""Count the values that share a code, so that the audit can tell whether they matter. Each leaves only as its rank."""

from collections.abc import Mapping

from psycopg import sql

from latentpre_db.counts.tables import Contingency, tabulate
from latentpre_db.method.sample_design import MOST_COMBINATIONS
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.coding import Coding
from latentpre_db.postgres.counting.raw_counts import RawCounts
from latentpre_db.postgres.database import compose, identifiers, joined
from latentpre_db.postgres.formulas import Constants

# The rows for each value from which a column is counted: one that may well hold codes, and any other.
_FEW_REPEATS, _MANY_REPEATS = 1.25, 4

_BY_VALUE = """
SELECT * FROM (
    SELECT {code} AS code, dense_rank() OVER (ORDER BY v) AS place, {names}, n
    FROM (SELECT {value} AS v, {codes}, sum(n) AS n FROM {rows} GROUP BY v, {names}) AS counted
) AS ranked WHERE place <= {most}"""


def count_by_value(raw: RawCounts, codings: Mapping[str, Coding], policy: Policy) -> dict[str, Contingency]:
    """Return a table by finest code, value, each sensitive column and the label, for each column that needs one."""
    return {name: _count(raw, name, codings, policy) for name in policy.fair_columns if _hides_values(codings[name])}


def _hides_values(coding: Coding) -> bool:
    binned = coding.edges is not None
    shared = coding.distinct > (coding.finer or coding).size if binned else coding.merged
    repeats = _MANY_REPEATS if binned and coding.value_type != "int8" else _FEW_REPEATS
    return shared and sum(coding.counts) >= repeats * coding.distinct


def _count(raw: RawCounts, column: str, codings: Mapping[str, Coding], policy: Policy) -> Contingency:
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
        rows=raw.labelled_rows,
        most=MOST_COMBINATIONS,
    )
    *codes, n = raw.space.db.arrays(query, ["code", "place", *others, "n"], *constants.values)
    return tabulate(codes, [int(part.max()) + 1 for part in codes], n)
