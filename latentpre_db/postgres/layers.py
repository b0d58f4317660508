"""Steps as nested subqueries.

The planner writes a subquery's expression out wherever it is read. A fence stops that, but copies each column of each
row. So there is a fence only where it saves more than it costs.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from psycopg import sql

from latentpre_db.counts.formulas import Bucket, Choose, Derived, Formula, Name, Steps, Take, parts_of
from latentpre_db.postgres.database import compose, joined
from latentpre_db.postgres.formulas import Constants, to_sql

# About what each costs for a row, in arithmetic operations.
_FENCE, _SEARCH, _LOOK_UP = 30, 12, 3


def with_steps(
    query: sql.Composable,
    steps: Steps,
    reads: Sequence[Name],
    alias: Callable[[Name], str],
    constants: Constants,
    *,
    sharded: bool,
    inputs: Mapping[Name, sql.Composable] | None = None,
) -> sql.Composable:
    """Wrap a query in layers that add a column for each step. A step stands in the first layer that has its inputs.

    `reads` has a name for each time that the caller will read it. `inputs` are expressions over the query's columns,
    which are written out wherever a step reads them.
    """

    def column(name: Name) -> sql.Composable:
        return inputs[name] if inputs and name in inputs else sql.Identifier(alias(name))

    for names, fenced in plan_layers(steps, reads):
        items = [compose("{} AS {}", to_sql(steps[name], column, constants), column(name)) for name in names]
        layer, inner = compose("*,\n  {}", joined(items, ",\n  ")), compose("({}) AS s", query)
        query = once_per_row(layer, inner, sharded=sharded) if fenced else compose("SELECT {}\nFROM {}", layer, inner)
    return query


def plan_layers(steps: Steps, reads: Sequence[Name]) -> list[tuple[list[Derived], bool]]:
    """Return, from the inside out, each layer's steps and whether it is fenced. Unread steps are left out."""
    depths: dict[Name, int] = {}
    for name, formula in steps.items():
        depths[name] = 1 + max((depths.get(part, 0) for part in _reads(formula)), default=0)
    # How often each step would be worked out for a row, with the fences so far.
    times, layers = Counter(reads), []
    for depth in range(max(depths.values(), default=0), 0, -1):
        names = [name for name in steps if depths[name] == depth and times[name]]
        fenced = sum((times[name] - 1) * _cost(steps[name]) for name in names) > _FENCE
        if fenced:
            times = Counter(set(times))
        for name in names:
            times.update(_reads(steps[name]) * times[name])
        layers += [(names, fenced)] if names else []
    return layers[::-1]


def once_per_row(items: sql.Composable, source: sql.Composable, *, sharded: bool) -> sql.Composable:
    """Return a SELECT that the planner will not merge into the one around it, which would repeat its work."""
    if sharded:
        # Citus would gather a subquery with an OFFSET on the coordinator. A set-returning function is a fence too.
        return compose("SELECT {}, generate_series(1, 1)\nFROM {}", items, source)
    # Quoted, it is a bigint from the start. A bare 0 needs a cast, which keeps the outer layers from parallel workers.
    return compose("SELECT {}\nFROM {} OFFSET '0'", items, source)


def _reads(formula: Formula) -> list[Name]:
    """Return a name for each time that the formula's SQL reads it."""
    if isinstance(formula, str | Derived):
        return [formula]
    again = _reads(formula.index) * (len(formula.options) - 1) if isinstance(formula, Choose) else []
    return [name for part in parts_of(formula) for name in _reads(part)] + again


def _cost(formula: Formula) -> int:
    if isinstance(formula, str | Derived):
        return 0
    own = _SEARCH if isinstance(formula, Bucket) else _LOOK_UP if isinstance(formula, Take) else len(parts_of(formula))
    return own + sum(_cost(part) for part in parts_of(formula))
