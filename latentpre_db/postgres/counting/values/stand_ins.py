"""Values for a model to remember in place of those that only one row has, such as someone's exact salary."""

from psycopg import sql

from latentpre_db.method import sample_design
from latentpre_db.postgres.columns import NUMBER_TYPES, type_name
from latentpre_db.postgres.database import compose

# Half way, with as many decimals as the two have. Where one is not finite, scale() gives NULL.
_NUMBER = "round(({0}::numeric + {1}::numeric) / 2, scale({0}::numeric + {1}::numeric))"
_HALF_WAY = {
    "timetz": "{0} + ({1}::time - {0}::time) / 2",
    "time": "{0} + ({1} - {0}) / 2",
    "interval": "{0} / 2 + {1} / 2",
}
_IF_FINITE = "CASE WHEN isfinite({0}) AND isfinite({1}) THEN {0} + ({1} - {0}) / 2 END"


def between(low: sql.Composable, high: sql.Composable, value_type: str) -> sql.Composable:
    """Return a value that lies strictly between two, or NULL if the type has none."""
    if value_type in NUMBER_TYPES:
        middle = compose(_NUMBER, low, high)
    else:
        middle = compose(_HALF_WAY.get(value_type, _IF_FINITE), low, high)
    template = "(SELECT middle FROM CAST({} AS {}) AS middle WHERE {} < middle AND middle < {})"
    return compose(template, middle, type_name(value_type), low, high)


def not_finite(value: sql.Composable, value_type: str) -> sql.Composable:
    if value_type in NUMBER_TYPES and value_type != "int8":
        return compose("{} IN ('NaN', 'Infinity', '-Infinity')", value)
    return compose("NOT isfinite({})" if value_type in ("date", "timestamp", "timestamptz") else "false", value)


def most_for_one_row(rows: int) -> float:
    """Return the largest count that one row can have. In a sample, it stands for many."""
    return max(1.0, 2 * rows * sample_design.FEWER_FOR_BINS / sample_design.SAMPLE)
