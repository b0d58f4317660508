"""Count a score or a continuous label: as a label that says whether each is above the median, and on a fine grid."""

from collections.abc import Mapping
from dataclasses import replace
from math import isfinite

from psycopg import sql

from latentpre_db import limits
from latentpre_db.counts.tables import VALUE_RANGE
from latentpre_db.errors import InputError
from latentpre_db.method.audit.gaps.whole import VALUE, Grid
from latentpre_db.method.sample_design import FEWER_FOR_BINS, usual_weight
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.choose_coding import TooManyClasses
from latentpre_db.postgres.counting.coded_counts import CodedCounts, Scores, count_coded
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts
from latentpre_db.postgres.counting.raw.value_counts import value_counts
from latentpre_db.postgres.counting.values.coding import Coding
from latentpre_db.postgres.counting.weight_counts import design_codes
from latentpre_db.postgres.database import compose
from latentpre_db.settings import Settings

BELOW, ABOVE = "below", "above"

# The upper class starts after the median or, if that is the highest score, with it.
_HALVES = """
SELECT min(v)::text, max(v)::text, (min(v) FILTER (WHERE 2 * through >= total))::text,
       coalesce(min(v) FILTER (WHERE 2 * (through - n) >= total), max(v))::text,
       coalesce(min(through - n) FILTER (WHERE 2 * (through - n) >= total), max(through - n)) / max(total),
       max(v::float8) FILTER (WHERE place <= 0.75) - min(v::float8) FILTER (WHERE place >= 0.25)
FROM (
    SELECT v, n, sum(n) OVER (ORDER BY v) AS through, sum(n) OVER () AS total, percent_rank() OVER (ORDER BY v) AS place
    FROM ({}) AS counted
) AS running"""
# The middle half of a label's values must span so many steps of the grid, or the rounding would show.
_FEWEST_STEPS = 100

_FIRST_VALUES = "SELECT count(DISTINCT v) FROM (SELECT {} AS v FROM {} LIMIT 2000) AS first"
_ONE_IN = "SELECT {0}, floor((n + hash % {1}) / {1}) AS n FROM {2} AND n + hash % {1} >= {1}"


def count_label(
    raw: RawCounts,
    policy: Policy,
    settings: Settings,
    known: Mapping[str, Coding] | None = None,
    *,
    continuous: bool = False,
    own_weight: str | None = None,
) -> CodedCounts:
    """Code the labelled rows. A numeric label with too many values to be classes is `continuous` without being told."""
    column = next(column for column in raw.columns if column.name == policy.label)
    if not column.numeric or policy.label in policy.categorical:
        return count_coded(raw, policy, settings, known, design_codes(raw, policy, own_weight))
    # The first rows only spare a count of every value.
    first = compose(_FIRST_VALUES, raw.value(policy.label), raw.labelled_rows)
    if not continuous and raw.space.db.value(first) <= limits.MAX_LABEL_CLASSES:
        try:
            return count_coded(raw, policy, settings, known, design_codes(raw, policy, own_weight))
        except TooManyClasses:
            pass
    return count_scores(raw, policy, settings, known, continuous=True)


def count_scores(
    raw: RawCounts,
    policy: Policy,
    settings: Settings,
    known: Mapping[str, Coding] | None = None,
    *,
    continuous: bool = False,
) -> CodedCounts:
    """Code the rows that have a value in the policy's label. The halves of a `continuous` one need not be exact."""
    db, name = raw.space.db, policy.label
    column = next(column for column in raw.columns if column.name == name)
    measured = _some_of(raw) if continuous and raw.hashed else raw
    values = value_counts(measured, [column])[name]
    with db.fixed_text():
        *ends, median, edge, below, middle = db.rows(compose(_HALVES, values))[0]
        if measured is not raw:
            ends = db.rows(compose("SELECT min({0})::text, max({0})::text FROM {1}", raw.value(name), raw.table))[0]
    lowest, highest = map(float, ends)
    what, code = ("label", "unusable_label") if continuous else ("score", "unusable_score")
    if not isfinite(highest - lowest):
        raise InputError(code, f'the {what} "{name}" has an infinite value; use a view that makes it NULL or a number')
    if lowest == highest and not continuous:
        raise InputError(
            "unusable_score",
            f'the score "{name}" is the same in every row; give --score the column of the model\'s scores',
        )
    grid = Grid(name, lowest, (highest - lowest) / (VALUE_RANGE - 1) or 1)
    if continuous and 0 < (middle or 0) < _FEWEST_STEPS * grid.step:
        raise InputError(
            "unusable_label",
            f'the label "{name}" runs from {lowest:.3g} to {highest:.3g}, but most of its values lie close together; '
            "use a view in which placeholders and outliers are NULL",
        )
    value = compose(
        "round(({}::float8 - {}::float8) / {}::float8)::int4", raw.value(name), repr(lowest), repr(grid.step)
    )
    below = round(below * raw.labelled)
    halves = Coding(name, column.value_type or "", [below, raw.labelled - below], edges=[edge], distinct=2)
    more = design_codes(raw, policy, None) | {VALUE: (value, VALUE_RANGE)}
    coded = count_coded(raw, policy, settings, {**(known or {}), name: halves}, more)
    label = replace(halves, edges=None, levels=[BELOW, ABOVE], ranks=[0, 1])
    scores = Scores(grid, float(median), float(median) == highest)
    return replace(
        coded,
        codings=coded.codings | {name: label},
        values=coded.values | {name: values},
        scores=scores,
        continuous=continuous,
    )


def _some_of(raw: RawCounts) -> RawCounts:
    """Return as many of a large table's labels as bins are cut from."""
    assert raw.hashed is not None
    weight, rows = FEWER_FOR_BINS * usual_weight(raw.labelled), replace(raw, table=raw.hashed).labelled_rows
    space = raw.space.local
    with space.db.fixed_text():
        stored, _ = space.store(compose(_ONE_IN, raw.value(raw.label), sql.Literal(weight), rows), [])
    return RawCounts(space, stored.sql, raw.columns, raw.label)
