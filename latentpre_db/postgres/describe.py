"""Read a relation's columns, key and owner from the system catalogs, and check that it can serve as a source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from psycopg import sql

from latentpre_db.errors import InputError, LatentPreError, did_you_mean, refuse
from latentpre_db.policy import Policy, match_columns, spelling_of
from latentpre_db.postgres import citus, rules
from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.conditions import Condition, condition_sql
from latentpre_db.postgres.database import Database, compose
from latentpre_db.postgres.names import TableName

_KINDS = {"r": "table", "p": "partitioned table", "v": "view", "m": "materialized view", "f": "foreign table"}

_RELATION = """
SELECT c.oid, relkind, pg_get_userbyid(relowner), pg_get_userbyid(relowner) = current_user,
       obj_description(c.oid, 'pg_class'),
       relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid),
       ARRAY(SELECT attname::text FROM pg_constraint k
             CROSS JOIN pg_catalog.unnest(conkey) WITH ORDINALITY AS part (number, position)
             JOIN pg_attribute ON attrelid = c.oid AND attnum = number
             WHERE conrelid = c.oid AND contype = 'p' ORDER BY position)
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname = $1 AND relname = $2"""

_COLUMNS = """
WITH RECURSIVE types (number, type) AS (
    SELECT attnum, atttypid FROM pg_attribute WHERE attrelid = $1::oid AND attnum > 0 AND NOT attisdropped
    UNION ALL
    SELECT number, typbasetype FROM types JOIN pg_type ON oid = type WHERE typtype = 'd'
)
SELECT attname, format_type(atttypid, atttypmod),
       t.typname = 'citext' OR attcollation IN (SELECT oid FROM pg_collation WHERE NOT collisdeterministic),
       CASE WHEN t.typnamespace = 'pg_catalog'::regnamespace THEN t.typname::text ELSE '' END, t.typcategory,
       ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder)
FROM types JOIN pg_type t ON t.oid = type AND typtype <> 'd'
JOIN pg_attribute ON attrelid = $1::oid AND attnum = number ORDER BY number"""


@dataclass(frozen=True)
class Relation:
    name: TableName
    oid: int
    kind: str
    owner: str
    mine: bool
    comment: str | None
    columns: dict[str, Column]
    primary_key: tuple[str, ...]
    has_children: bool
    """Whether other tables inherit from it, so that its primary key need not be unique across its rows."""
    shard_key: str | None
    """The distribution column, if it is a distributed table of Citus."""
    only: Sequence[Condition] = ()
    """What a row must meet to be used."""
    cells: Mapping[str, Column] = field(default_factory=dict)
    """Those of each trait that has probabilities."""

    def column_for(self, flag: str, given: str) -> Column:
        """Return the column that a flag names, in any letter case."""
        if (name := spelling_of(given, list(self.columns))) is None:
            advice = did_you_mean(given, self.columns, "check the spelling against the table")
            raise InputError("no_such_column", f'{flag}: {self.name} has no column "{given}"{advice}')
        return self.columns[name]

    def role(self, name: str) -> Column:
        """Return a column that a policy names."""
        return self.cells.get(name) or self.columns[name]

    @property
    def rows(self) -> sql.Composable:
        """The rows that are used, as a FROM item."""
        if not self.only:
            return self.name.sql
        return compose("(SELECT * FROM {} WHERE {}) AS selected", self.name.sql, condition_sql(self.only))


def describe(db: Database, name: TableName) -> Relation | None:
    """Return the relation of that name, if there is one."""
    found = db.rows(_RELATION, *name)
    if not found:
        return None
    oid, kind, owner, mine, comment, has_children, key = found[0]
    columns = {row[0]: Column(*row) for row in db.rows(_COLUMNS, oid)}
    kind = _KINDS.get(kind, "relation without rows")
    return Relation(name, oid, kind, owner, mine, comment, columns, tuple(key), has_children, citus.shard_key(db, oid))


def describe_source(db: Database, name: TableName, *, allow_row_security: bool) -> Relation:
    """Return a relation whose rows can all be read."""
    rules.call(db, "check_source", name, bool(allow_row_security))
    source = describe(db, name)
    if source is None:
        raise LatentPreError("source_changed", f"{name} was replaced as the run began; run again")
    return source


def checked_key(db: Database, source: Relation, asked: Sequence[str]) -> tuple[str, ...]:
    """Return the columns that identify a row: those asked for, else the primary key, else none."""
    return tuple(rules.call(db, "checked_key", source.name, list(asked), db.text(condition_sql(source.only))))


def checked_policy(policy: Policy, source: Relation, *, draft: bool = False) -> Policy:
    """Return the policy in the source's spelling, or refuse if it does not fit the source's columns."""
    policy = match_columns(policy, str(source.name), list(source.columns), draft=draft)
    mistakes = [
        f'"{column.name}" has the type {column.declared}, which cannot hold a role; take its role away, '
        "or use a view that casts it to text or a number"
        for column in map(source.columns.__getitem__, policy.read_for(policy.counted))
        if column.value_type is None
    ]
    mistakes += [
        f'"{name}" has the type {source.columns[name].declared}, so it holds no probabilities; cast it in a view'
        for name in policy.read_for(list(policy.sensitive_probabilities))
        if source.columns[name].value_type and not source.columns[name].numeric
    ]
    if policy.weight and not (column := source.columns[policy.weight]).numeric:
        mistakes.append(
            f'the weight "{column.name}" has the type {column.declared}, which is not numeric; cast it in a view'
        )
    mistakes += [
        f'"{name}" has edges, but it is not a number, a date or a time; remove its edges'
        for name in policy.edges
        if not source.columns[name].ordered
    ]
    refuse("bad_policy", f"the policy does not fit {source.name}", mistakes)
    return policy
