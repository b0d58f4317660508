"""Work tables: counts and staged rows that last as long as their transaction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from psycopg import sql

from latentpre_db.postgres import citus
from latentpre_db.postgres.database import Database, compose, joined
from latentpre_db.postgres.describe import Relation
from latentpre_db.postgres.names import TableName, unique_name

SHARD = "shard"

Kind = Literal["TEMPORARY", "UNLOGGED", "LOGGED"]
"""Parallel workers cannot read a temporary table. A logged one can be renamed to outlive the run."""

FEW_GROUPS = {"parallel_tuple_cost": "0", "enable_sort": "off"}
"""The settings for a GROUP BY whose rows repeat much.

The planner expects a group for every ten rows. So it would do without parallel workers, or else sort the whole table.
"""

FEW_CELLS = {"parallel_tuple_cost": "0.1", "enable_sort": "off"}
"""The same, where each row is unnested into several. If passing rows on were free, the workers would add none up."""


@dataclass(frozen=True)
class Workspace:
    """Where a source's work tables go. A distributed table cannot be temporary, so those go in `schema`."""

    db: Database
    source: Relation
    schema: str

    @property
    def sharded(self) -> bool:
        return self.source.shard_key is not None

    @property
    def local(self) -> "Workspace":
        """The workspace for tables that are small enough for one server."""
        return replace(self, source=replace(self.source, shard_key=None))

    def store(
        self, query: sql.Composable, parameters: list[Any], *, shard_key: str | None = SHARD, kind: Kind = "TEMPORARY"
    ) -> tuple[TableName, int]:
        """Store a query's rows, and return the table and their number."""
        temporary = kind == "TEMPORARY" and not self.sharded
        name = TableName("pg_temp" if temporary else self.schema, unique_name("latentpre_work"))
        self.db.work_tables.append(name.sql)
        if self.sharded and shard_key:
            return name, citus.create_beside(
                self.db, name, query, parameters, shard_key, self.source.name, logged=kind == "LOGGED"
            )
        create = "CREATE UNLOGGED TABLE {} AS {}" if kind == "UNLOGGED" else "CREATE TABLE {} AS {}"
        return name, self.db.execute(compose(create, name.sql, query), *parameters).rowcount

    def count(
        self,
        columns: Sequence[tuple[sql.Composable, str]],
        counted: sql.Composable,
        parameters: list[Any],
        *,
        distinct: bool = False,
    ) -> tuple[TableName, int]:
        """Regroup counted rows by expressions, each with its new name, unless those are known to be `distinct`.

        On Citus each shard groups its own.
        """
        items: list[sql.Composable] = [compose("{} AS {}", value, sql.Identifier(name)) for value, name in columns]
        if self.sharded:
            items.append(sql.Identifier(SHARD))
        positions = joined([sql.Literal(position + 1) for position in range(len(items))])
        template = "SELECT {0}, n FROM {1}" if distinct else "SELECT {0}, sum(n) AS n FROM {1} GROUP BY {2}"
        return self.store(compose(template, joined(items), counted, positions), parameters)

    def analyse(self, table: TableName) -> None:
        """Give the planner statistics for a work table that will be grouped many times."""
        self.db.execute(compose("ANALYZE {}", table.sql))
