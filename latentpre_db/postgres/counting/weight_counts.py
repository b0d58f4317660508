"""The codes of a row's weight and of its cluster."""

from dataclasses import replace

from psycopg import sql

from latentpre_db.counts.formulas import Derived
from latentpre_db.counts.tables import VALUE_RANGE
from latentpre_db.errors import InputError
from latentpre_db.limits import MAX_WEIGHT_RATIO
from latentpre_db.method.weights import CLASSES_IN_A_LOG, CLUSTER, ROW_WEIGHT, WEIGHT_CLASS, WEIGHT_CLASSES
from latentpre_db.policy import Policy
from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts
from latentpre_db.postgres.database import compose
from latentpre_db.postgres.workspace import Workspace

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


def design_codes(raw: RawCounts, policy: Policy, own_weight: str | None) -> dict[Derived, tuple[sql.Composable, int]]:
    """Return each code with its size. `own_weight` is a reweighed output's, which has the policy's in it."""
    codes = {CLUSTER: (cluster_code(raw, policy.cluster, VALUE_RANGE), VALUE_RANGE)} if policy.cluster else {}
    if not (weight := own_weight or policy.weight):
        return codes
    with raw.space.db.fixed_text():
        lowest, highest, faulty = raw.space.db.rows(compose(_RANGE, raw.value(weight), raw.labelled_rows))[0]
    if faulty:
        raise InputError(
            "unusable_weight",
            f'the weight "{weight}" is NULL, infinite or not above 0 in {faulty:,} of the rows; '
            "give them one, or leave them out with --only or a view",
        )
    if highest > MAX_WEIGHT_RATIO * lowest and not own_weight:
        raise InputError(
            "unusable_weight",
            f'the weights in "{weight}" run from {lowest:.3g} to {highest:.3g}, and may differ '
            f"{MAX_WEIGHT_RATIO:,} times at most; leave out the rows that count for next to nothing, "
            "with --only or a view",
        )
    whole = compose(
        "greatest(round({}::float8 / {}::float8 * {}), 1)", raw.value(weight), repr(highest), VALUE_RANGE - 1
    )
    return codes | {
        ROW_WEIGHT: (compose("{}::int4", whole), VALUE_RANGE),
        WEIGHT_CLASS: (compose("round({} * ln({}))::int4", CLASSES_IN_A_LOG, whole), WEIGHT_CLASSES),
    }


def cluster_code(raw: RawCounts, name: str, size: int) -> sql.Composable:
    """Return a hash from 1 to under `size`, or 0 for NULL."""
    return compose(
        "(CASE WHEN {} IS NULL THEN 0 ELSE 1 + {} % {} END)::int4", raw.value(name), raw.hash_of(name), size - 1
    )
