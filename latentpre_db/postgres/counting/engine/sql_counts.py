"""The `sql` engine: the joint count table stays in the database, and every answer is a GROUP BY over it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from math import prod

import numpy as np
from psycopg import sql

from latentpre_db.counts.formulas import Floats, Formula, Name, Steps, cell_of
from latentpre_db.counts.memory import MemoryCounts
from latentpre_db.counts.sharing import shared_tables
from latentpre_db.counts.tables import (
    HASH_RANGE,
    Contingency,
    Expected,
    Moments,
    Sample,
    rounding_constant,
    sample_hash,
    sample_step,
    tabulate,
)
from latentpre_db.postgres.counting.engine.cross_tables import cross_tables
from latentpre_db.postgres.counting.engine.source_counts import changed_meanwhile
from latentpre_db.postgres.database import compose, identifiers, joined
from latentpre_db.postgres.formulas import Constants, to_sql
from latentpre_db.postgres.layers import once_per_row, with_steps
from latentpre_db.postgres.names import TableName
from latentpre_db.postgres.workspace import Workspace


class SqlCounts:
    """Answers `Counts` from a work table of codes and their row counts, n."""

    def __init__(
        self, space: Workspace, joint: TableName, alias: Callable[[Name], str], sizes: Mapping[Name, int], rows: int
    ) -> None:
        self._space, self._db, self._joint, self._alias = space, space.db, joint, alias
        self.sizes = sizes
        self.rows = rows

    @property
    def sample(self) -> Sample:
        return Sample(self)

    def checked(self) -> "SqlCounts":
        """Return the same, unless it has a value that was not there when the codings were chosen."""
        unseen = [compose("{} >= {}", sql.Identifier(self._alias(name)), size) for name, size in self.sizes.items()]
        if self._db.rows(compose("SELECT 1 FROM {} WHERE {} LIMIT 1", self._joint.sql, joined(unseen, " OR "))):
            raise changed_meanwhile(self._space.source.name)
        return self

    def in_memory(self) -> MemoryCounts:
        """Read the whole table, for the `memory` engine. Sending a number is dear, so each holds several codes."""
        table = self._grouped(list(self.sizes)) if self._space.sharded else compose("TABLE {}", self._joint.sql)
        packs = {f"pack_{number}": pack for number, pack in enumerate(_packs(self.sizes))}
        items = [
            compose("{} AS {}", self._sql(cell_of([*pack], [*pack.values()]), Constants()), sql.Identifier(alias))
            for alias, pack in packs.items()
        ]
        *numbers, n = self._db.arrays(compose("SELECT {}, n FROM ({}) AS joint", joined(items), table), [*packs, "n"])
        columns = {
            name: codes.astype(np.int32)
            for pack, packed in zip(packs.values(), numbers, strict=True)
            for name, codes in zip(pack, np.unravel_index(packed, [*pack.values()]), strict=True)
        }
        return MemoryCounts(columns, self.sizes, n)

    def table(self, columns: Sequence[Name], minimum: int = 1) -> Contingency:
        return self._fetch(compose("{} HAVING sum(n) >= {}", self._grouped(columns), minimum), columns)

    def tables(self, requests: Sequence[Sequence[Name]]) -> Iterator[Contingency]:
        return shared_tables(requests, self.sizes, self.table)

    def cross_tables(
        self, steps: Steps, sizes: Mapping[Name, int], requests: Sequence[Sequence[Name]], value: Name | None = None
    ) -> list[Moments]:
        coded, sizes = compose("SELECT * FROM {}", self._joint.sql), {**self.sizes, **sizes}
        return cross_tables(self._space, coded, Constants(), self._alias, steps, sizes, requests, value)

    def times(self, factor: Formula) -> "SqlCounts":
        constants, names = Constants(), identifiers([self._alias(name) for name in self.sizes])
        query = compose("SELECT {}, n * {} AS n FROM {}", names, self._sql(factor, constants), self._joint.sql)
        joint, _ = self._space.store(query, constants.values)
        rows = self._db.value(compose("SELECT sum(n)::int8 FROM {}", joint.sql))
        return SqlCounts(self._space, joint, self._alias, self.sizes, rows)

    def thinned(self, columns: Sequence[Name], limit: int) -> Contingency:
        grouped = self._grouped(columns)
        if self.rows <= limit or self._db.value(compose("SELECT count(*) FROM ({}) AS g", grouped)) <= limit:
            return self._fetch(grouped, columns)
        constants, step = Constants(), sample_step(self.rows, limit)
        hashed = self._sql(sample_hash(columns, self.sizes), constants)
        query = compose("{} HAVING {} % {} < sum(n) * {}", grouped, hashed, HASH_RANGE, step)
        table = self._fetch(query, columns, *constants.values)
        return Contingency(table.codes, np.maximum(table.n, HASH_RANGE / step))

    def derive(self, steps: Steps, keep: Mapping[Name, int]) -> "SqlCounts":
        constants = Constants()
        start = compose("SELECT * FROM {}", self._joint.sql)
        rows = with_steps(start, steps, list(keep), self._alias, constants, sharded=self._space.sharded)
        columns = [(compose("{}::int4", sql.Identifier(self._alias(name))), self._alias(name)) for name in keep]
        joint, _ = self._space.count(columns, compose("({}) AS s", rows), constants.values)
        self._space.analyse(joint)
        return SqlCounts(self._space, joint, self._alias, keep, self.rows)

    def expected(self, factors: Mapping[Name, Floats], by: Sequence[Name]) -> Expected:
        states = range(len(next(iter(factors.values()))))
        posterior = self._posterior(factors, by)
        sums = joined([compose("sum({0}) AS {0}", sql.Identifier(f"share_{state}")) for state in states])
        counts, log_likelihood = {}, 0.0
        # One pass serves every column, except on Citus, which has no GROUPING SETS.
        for batch in [[name] for name in by] if self._space.sharded else [list(by)]:
            columns = [sql.Identifier(self._alias(name)) for name in batch]
            which = [compose("WHEN {} IS NOT NULL THEN {}", column, number) for number, column in enumerate(columns)]
            query = compose(
                "SELECT CASE {} END AS which, coalesce({}) AS code, sum(fit) AS fit, {} FROM ({}) AS s GROUP BY {}",
                joined(which, " "),
                joined(columns),
                sums,
                posterior,
                compose("GROUPING SETS ({})", joined(columns)) if len(batch) > 1 else columns[0],
            )
            names = ["which", "code", "fit", *(f"share_{state}" for state in states)]
            number, code, fit, *shares = self._db.arrays(query, names, *(f.T.ravel() for f in factors.values()))
            log_likelihood = float(fit[number == 0].sum())
            for position, name in enumerate(batch):
                counts[name] = np.zeros((len(states), self.sizes[name]))
                counts[name][:, code[number == position]] = np.array(shares)[:, number == position]
        return Expected(counts, log_likelihood)

    def _posterior(self, factors: Mapping[Name, Floats], by: Sequence[Name]) -> sql.Composable:
        """Return the E-step. Each factor is a parameter, laid out cell by cell. It mirrors `MemoryCounts.expected`."""
        count = len(next(iter(factors.values())))
        kept, sharded = identifiers([self._alias(name) for name in by]), self._space.sharded
        joint = [sql.Identifier(f"joint_{state}") for state in range(count)]
        products = []
        for state, name in enumerate(joint):
            terms = [
                compose("(${}::float8[])[{} * {} + {}]", number, sql.Identifier(self._alias(column)), count, state + 1)
                for number, column in enumerate(factors, 1)
            ]
            products.append(compose("{} AS {}", joined(terms, " * "), name))
        query = once_per_row(compose("{}, n, {}", kept, joined(products)), self._joint.sql, sharded=sharded)
        scaled = compose("*, n / ({0}) AS scale, n * ln({0}) AS fit", joined(joint, " + "))
        query = once_per_row(scaled, compose("({}) AS s", query), sharded=sharded)
        rounding = compose("{}::float8", int(rounding_constant(self.rows)))
        shares = [
            compose("({0} * scale + {1}) - {1} AS {2}", name, rounding, sql.Identifier(f"share_{state}"))
            for state, name in enumerate(joint)
        ]
        return once_per_row(compose("{}, fit, {}", kept, joined(shares)), compose("({}) AS s", query), sharded=sharded)

    def _sql(self, formula: Formula, constants: Constants) -> sql.Composable:
        return to_sql(formula, lambda name: sql.Identifier(self._alias(name)), constants)

    def _grouped(self, columns: Sequence[Name]) -> sql.Composable:
        names = identifiers([self._alias(name) for name in columns])
        return compose("SELECT {0}, sum(n) AS n FROM {1} GROUP BY {0}", names, self._joint.sql)

    def _fetch(self, query: sql.Composable, columns: Sequence[Name], *parameters: str) -> Contingency:
        *codes, n = self._db.arrays(query, [*map(self._alias, columns), "n"], *parameters)
        return tabulate(codes, [self.sizes[name] for name in columns], n)


def _packs(sizes: Mapping[Name, int]) -> list[dict[Name, int]]:
    """Divide the columns into runs whose codes fit one bigint. Each has room for the code of an unseen value."""
    packs: list[dict[Name, int]] = [{}]
    for name, size in sizes.items():
        if prod(packs[-1].values()) * (size + 1) >= 2**62:
            packs.append({})
        packs[-1][name] = size + 1
    return packs
