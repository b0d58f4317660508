"""Count a model's scores: as a label that says whether each is above the median, and on a fine grid."""

from dataclasses import dataclass, replace
from math import isfinite

from latentpre_db.counts.tables import VALUE_RANGE
from latentpre_db.errors import InputError
from latentpre_db.method.audit.gaps import VALUE, Grid
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.coded_counts import CodedCounts, count_coded
from latentpre_db.postgres.counting.coding import Coding
from latentpre_db.postgres.counting.raw_counts import RawCounts
from latentpre_db.postgres.counting.value_counts import value_counts
from latentpre_db.postgres.database import compose
from latentpre_db.settings import Settings

BELOW, ABOVE = "below", "above"

# The upper class starts after the median or, if that is the highest score, with it.
_HALVES = """
SELECT min(v)::text, max(v)::text, (min(v) FILTER (WHERE 2 * through >= {rows}))::text,
       coalesce(min(v) FILTER (WHERE 2 * (through - n) >= {rows}), max(v))::text,
       coalesce(min(through - n) FILTER (WHERE 2 * (through - n) >= {rows}), max(through - n))::int8
FROM (SELECT v, n, sum(n) OVER (ORDER BY v) AS through FROM ({values}) AS counted) AS running"""


@dataclass(frozen=True)
class Scores:
    grid: Grid
    median: float
    median_is_highest: bool


def count_scores(raw: RawCounts, policy: Policy, settings: Settings) -> tuple[CodedCounts, Scores]:
    """Code the rows that have a score. The policy's label names its column."""
    db, name = raw.space.db, policy.label
    column = next(column for column in raw.columns if column.name == name)
    with db.fixed_text():
        query = compose(_HALVES, rows=raw.labelled, values=value_counts(raw, [column])[name])
        *numbers, edge, below = db.rows(query)[0]
    lowest, highest, median = map(float, numbers)
    if not isfinite(highest - lowest):
        raise InputError(
            "unusable_score", f'the score "{name}" has an infinite value; audit a view that makes it NULL or a number'
        )
    if lowest == highest:
        raise InputError(
            "unusable_score",
            f'the score "{name}" is the same in every row; give --score the column of the model\'s scores',
        )
    grid = Grid(name, lowest, (highest - lowest) / (VALUE_RANGE - 1))
    value = compose(
        "round(({}::float8 - {}::float8) / {}::float8)::int4", raw.value(name), repr(lowest), repr(grid.step)
    )
    halves = Coding(name, column.value_type or "", [below, raw.labelled - below], edges=[edge], distinct=2)
    coded = count_coded(raw, policy, settings, {name: halves}, {VALUE: (value, VALUE_RANGE)})
    label = replace(halves, edges=None, levels=[BELOW, ABOVE], ranks=[0, 1])
    return replace(coded, codings=coded.codings | {name: label}), Scores(grid, median, median == highest)
