"""Count rows that have a weight."""

from collections.abc import Mapping
from dataclasses import replace

from latentpre_db.counts.tables import VALUE_RANGE
from latentpre_db.errors import InputError
from latentpre_db.method.weights import CLASSES_IN_A_LOG, ROW_WEIGHT, WEIGHT_CLASS, WEIGHT_CLASSES
from latentpre_db.policy import Policy
from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.counting.choose_coding import TooManyClasses
from latentpre_db.postgres.counting.coded_counts import CodedCounts, count_coded
from latentpre_db.postgres.counting.coding import Coding
from latentpre_db.postgres.counting.raw_counts import RawCounts
from latentpre_db.postgres.counting.score_counts import count_label
from latentpre_db.postgres.database import compose
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.settings import Settings

# Beyond this ratio, the smallest weights would be lost in the rounding.
_WIDEST = 100_000

_RANGE = """
SELECT min({0}::float8), max({0}::float8),
       coalesce(sum(n) FILTER (WHERE ({0}::float8 > 0 AND {0}::float8 < 'Infinity') IS NOT TRUE), 0)::int8
FROM {1}"""


def with_weight_column(space: Workspace, weight: str | None) -> Workspace:
    """Return the workspace for an output, which has the source's columns and perhaps one of weights."""
    if weight is None:
        return space
    column = Column(weight, "double precision", False, "float8", "N", [])
    return replace(space, source=replace(space.source, columns={**space.source.columns, weight: column}))


def count_weighted(
    raw: RawCounts,
    policy: Policy,
    settings: Settings,
    weight: str | None,
    known: Mapping[str, Coding] | None = None,
    *,
    continuous: bool = False,
) -> CodedCounts:
    """Code the labelled rows, as `count_label` does. `weight` names a column of `raw` that has no role."""
    if weight is None:
        return count_label(raw, policy, settings, known, continuous=continuous)
    with raw.space.db.fixed_text():
        lowest, highest, faulty = raw.space.db.rows(compose(_RANGE, raw.value(weight), raw.labelled_rows))[0]
    if faulty:
        raise InputError(
            "unusable_weight",
            f'the weight "{weight}" is NULL, infinite or not above 0 in {faulty:,} of the rows; '
            "audit a view that leaves them out, or gives them one",
        )
    if highest > _WIDEST * lowest:
        raise InputError(
            "unusable_weight",
            f'the weights in "{weight}" run from {lowest:.3g} to {highest:.3g}, and may differ {_WIDEST:,} times at '
            "most; audit a view that leaves out the rows that count for next to nothing",
        )
    whole = compose("round({}::float8 / {}::float8 * {})", raw.value(weight), repr(highest), VALUE_RANGE - 1)
    more = {
        ROW_WEIGHT: (compose("{}::int4", whole), VALUE_RANGE),
        WEIGHT_CLASS: (compose("round({} * ln({}))::int4", CLASSES_IN_A_LOG, whole), WEIGHT_CLASSES),
    }
    try:
        return count_coded(raw, policy, settings, known, more)
    except TooManyClasses:
        if not raw.space.source.columns[policy.label].numeric:
            raise
        raise InputError(
            "bad_argument", f'--weight needs a label with classes, and "{policy.label}" is an amount; leave it out'
        ) from None
