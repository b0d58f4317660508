"""Write the repaired rows where nobody sees them yet, then make them the output."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from psycopg import errors, sql

from latentpre_db.notices import Notice
from latentpre_db.postgres import rules
from latentpre_db.postgres.catalog.saved_models import Saved
from latentpre_db.postgres.database import Database, as_json, compose, identifiers, joined
from latentpre_db.postgres.drawing.draw import Draw
from latentpre_db.postgres.drawing.model_format import outline
from latentpre_db.postgres.formulas import Constants
from latentpre_db.postgres.names import TableName, unique_name
from latentpre_db.postgres.workspace import Kind, Workspace
from latentpre_db.postgres.writing.targets import Target

_NAME_IS_FREE = """
SELECT $2::text::name::text = $2 AND NOT EXISTS (
    SELECT FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname = $1 AND relname = $2)"""
_MAY_CREATE = """
SELECT has_schema_privilege(oid, 'CREATE') FROM pg_namespace WHERE nspname = $1 AND oid <> pg_my_temp_schema()"""


@dataclass(frozen=True)
class Staged:
    """The drawn rows, with one more column for each redrawn one that says whether it changed."""

    table: TableName
    rows: int
    flags: list[str]
    lasting: bool
    """Whether the table itself will be the output."""


@dataclass(frozen=True)
class Published:
    written: dict[str, int] | None
    """The rows that were `inserted`, `updated` and `deleted`. A view has none."""
    notices: list[Notice]
    new: list[dict[str, Any]] | None
    """The groups' figures in the rows that this run brought, if the output had the same model before."""


@dataclass
class Stale(Exception):
    """The rows that came since the fit are beyond the bound."""

    message: str
    groups: dict[str, Any]


def stage(space: Workspace, draw: Draw, target: Target, audited: Sequence[str]) -> Staged:
    """Run the draw. A view stores nothing, so for a view only the `audited` columns are staged."""
    db, shard_key = space.db, draw.source.shard_key
    flags = [unique_name("changed") for _ in draw.model.pools]
    needed = [*(target.columns if target.kind == "table" else ()), *audited, shard_key, draw.model.weight_column]
    names = list(dict.fromkeys(filter(None, needed)))
    constants = Constants()
    query = draw.query(db, constants, names, flags)
    kind = _staging_kind(space, target)
    # The planner prices a row's draw far too low, and so would not think parallel workers worth passing rows back.
    with db.settings(parallel_tuple_cost="0"):
        return Staged(*space.store(query, constants.values, shard_key=shard_key, kind=kind), flags, kind == "LOGGED")


def _staging_kind(space: Workspace, target: Target) -> Kind:
    # A new table's rows are written once, into a table that is then renamed. Not where they may be decoded from the
    # log: they would travel under the name that they were written with.
    is_new = target.kind == "table" and not target.in_place
    if is_new and (space.sharded or space.db.value("SHOW wal_level") != "logical"):
        return "LOGGED"
    return "UNLOGGED" if space.db.value(_MAY_CREATE, space.schema) else "TEMPORARY"


def discard(db: Database, staged: Staged) -> None:
    db.execute(compose("DROP TABLE {}", staged.table.sql))


def changed_shares(db: Database, draw: Draw, staged: Staged) -> dict[str, float]:
    """Return the share of rows in which each redrawn column changed."""
    if not staged.flags:
        return {}
    counts = joined([compose("count(*) FILTER (WHERE {})", sql.Identifier(flag)) for flag in staged.flags])
    changed = db.rows(compose("SELECT {} FROM {}", counts, staged.table.sql))[0]
    return {name: rows / staged.rows for name, rows in zip(draw.model.pools, changed, strict=True)}


def add_key_early(space: Workspace, draw: Draw, target: Target, staged: Staged) -> None:
    """Give the staged table the output's primary key, where it can have its usual name. Else `publish` adds it."""
    db, name = space.db, f"{target.name.name}_pkey"
    if not staged.lasting or space.sharded or not db.value(_NAME_IS_FREE, target.name.schema, name):
        return
    if key := rules.call(db, "output_key", draw.source.name, {"model": outline(draw.model)}):
        query = "ALTER TABLE {} ADD CONSTRAINT {} PRIMARY KEY ({})"
        db.execute(compose(query, staged.table.sql, sql.Identifier(name), identifiers(key)))


def publish(
    db: Database,
    draw: Draw,
    target: Target,
    staged: Staged,
    saved: Saved | None,
    bounds: Mapping[str, Any],
    odds_bound: float | None,
) -> Published:
    """Make the output show the drawn rows. If its model is saved, record it with the bounds that it keeps."""
    if saved is None:
        model = {"model": outline(draw.model), "draw": {"shard_key": draw.source.shard_key}}
        done = rules.call(db, "publish", draw.source.name, target.plan, model, staged.table)
    else:
        done = _unless_stale(
            db,
            "SELECT latentpre.publish_saved($1, $2, $3, $4, $5, $6, $7, $8)",
            db.text(draw.source.name.sql),
            list(draw.source.name),
            as_json(target.plan),
            target.entry.models[0].model if target.entry else None,
            saved.json,
            db.text(staged.table.sql),
            as_json(bounds),
            odds_bound,
        )
    anew = {"inserted": staged.rows, "updated": 0, "deleted": 0} if target.kind == "table" else None
    return Published(done["written"] or anew, rules.notices(done["notices"]), done.get("new"))


def _unless_stale(db: Database, query: str, *parameters: Any) -> Any:
    try:
        return db.value(query, *parameters)
    except errors.CheckViolation as error:
        if error.diag.constraint_name != "stale_model" or error.diag.table_name:
            raise
        raise Stale(error.diag.message_primary or "", json.loads(error.diag.column_name or "{}")) from None


def reclaim_space(db: Database, output: TableName) -> None:
    """Let the next refresh reuse the space of the rows that this one deleted. It takes no lock that stops a reader."""
    # Autovacuum gives way to a session that waits for this lock. VACUUM itself could wait without a time limit.
    with db.transaction(snapshot=False):
        db.execute(compose("LOCK TABLE ONLY {} IN SHARE UPDATE EXCLUSIVE MODE", output.sql))
    db.outside_transaction(compose("VACUUM (ANALYZE, SKIP_LOCKED, TRUNCATE false) {}", output.sql))
