"""What can be worked out from binned columns but not from their bins, such as the days between two dates."""

from collections.abc import Mapping, Sequence

from psycopg import sql

from latentpre_db.counts.tables import Counts, Hidden
from latentpre_db.method.audit.doubts.like_columns import like_pairs
from latentpre_db.method.scoring.rows import finer
from latentpre_db.policy import Policy
from latentpre_db.postgres.columns import NUMBER_TYPES
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts
from latentpre_db.postgres.counting.values.bins import slice_of
from latentpre_db.postgres.counting.values.coding import Coding
from latentpre_db.postgres.database import compose

_MOST_PAIRS = 8
_SLICES = 64
_HOUR_OF_THE_WEEK = "coalesce(24 * extract(isodow FROM {0}) + extract(hour FROM {0}), 0)::int4"


def likely_quantities(counts: Counts, codings: Mapping[str, Coding], policy: Policy) -> list[Hidden]:
    """Return the hour of each timestamp, and the difference and the ratio of the columns that are most alike."""
    binned = [coding for name in policy.fair_columns if (coding := codings[name]).edges and coding.hides_values]
    found = [Hidden("hour of the week", (c.column,)) for c in binned if c.value_type in ("timestamp", "timestamptz")]
    numbers = _like_pairs(counts, [c for c in binned if c.value_type in NUMBER_TYPES], policy)
    times = _like_pairs(counts, [c for c in binned if c.value_type not in NUMBER_TYPES], policy)
    found += [Hidden("difference", pair) for pair in (*numbers, *times)]
    return found + [Hidden("ratio", pair) for pair in numbers]


def slice_of_quantity(raw: RawCounts, quantity: Hidden) -> sql.Composable:
    """Return the SQL for the number of a row's slice."""
    types = {column.name: column.value_type for column in raw.columns}
    if quantity.kind == "hour of the week":
        (name,) = quantity.columns
        time = compose("({} AT TIME ZONE 'UTC')" if types[name] == "timestamptz" else "{}", raw.value(name))
        return compose(_HOUR_OF_THE_WEEK, time)
    # Arithmetic on other types than numeric can overflow.
    numbers = [
        compose("{}::numeric" if types[name] in NUMBER_TYPES else "extract(epoch FROM {})", raw.value(name))
        for name in quantity.columns
    ]
    number = compose("({} - {})" if quantity.kind == "difference" else "({} / nullif({}, 0))", *numbers)
    values = compose("SELECT {} AS v, sum(n) AS n FROM {} GROUP BY 1", number, raw.labelled_rows)
    return slice_of(number, "numeric", values, _SLICES)


def _like_pairs(counts: Counts, binned: Sequence[Coding], policy: Policy) -> list[tuple[str, str]]:
    finest = {finer(policy, c.column) if c.finer else c.column: len(c.finer_edges or c.edges or ()) + 1 for c in binned}
    return [(binned[first].column, binned[second].column) for first, second in like_pairs(counts, finest)[:_MOST_PAIRS]]
