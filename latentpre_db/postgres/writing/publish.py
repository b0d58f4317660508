"""Write the repaired rows where nobody sees them yet, then make them the output."""

from dataclasses import dataclass

from psycopg import sql

from latentpre_db.postgres import citus
from latentpre_db.postgres.database import Database, compose, identifiers, joined
from latentpre_db.postgres.describe import Relation
from latentpre_db.postgres.drawing.draw import Draw
from latentpre_db.postgres.formulas import Constants
from latentpre_db.postgres.names import TableName, unique_name
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.postgres.writing.targets import Target, comment_on, drop_relation, mark


@dataclass(frozen=True)
class Staged:
    """The drawn rows, with one more column for each redrawn one that says whether it changed."""

    table: TableName
    rows: int
    flags: list[str]


def stage(space: Workspace, draw: Draw, target: Target) -> Staged:
    """Run the draw. The rows of a new table are written once, into the table that will become the output."""
    flags = [unique_name("changed") for _ in draw.model.pools]
    shard_key = draw.source.shard_key
    # A view stores nothing, so only what the audit reads is staged.
    audited = dict.fromkeys(filter(None, [*draw.model.codings, shard_key]))
    constants = Constants()
    query = draw.query(constants, list(audited) if target.kind == "view" else (), flags)
    lasting = target.kind == "table" and not target.in_place
    # The planner prices a row's draw far too low, and so would not think parallel workers worth passing rows back.
    with space.db.settings(parallel_tuple_cost="0"):
        return Staged(*space.store(query, constants.values, shard_key=shard_key, lasting=lasting), flags)


def changed_shares(db: Database, draw: Draw, staged: Staged) -> dict[str, float]:
    """Return the share of rows in which each redrawn column changed."""
    counts = joined([compose("count(*) FILTER (WHERE {})", sql.Identifier(flag)) for flag in staged.flags])
    changed = db.rows(compose("SELECT {} FROM {}", counts, staged.table.sql))[0]
    return {name: rows / staged.rows for name, rows in zip(draw.model.pools, changed, strict=True)}


def publish(db: Database, draw: Draw, target: Target, staged: Staged, saved: Constants | None) -> list[str]:
    """Make the output show the drawn rows, and return any warnings. A view reads its model through `saved`."""
    wanted = names = [column.name for column in draw.columns]
    if target.existing and target.in_place:
        names = list(dict.fromkeys([*(name for name in target.existing.columns if name in wanted), *wanted]))
    elif target.existing:
        drop_relation(db, target.existing)

    if target.kind == "view":
        assert saved is not None
        _define_view(db, target, draw.query(saved, names))
    elif target.existing and target.in_place:
        _refill(db, draw, target.existing, staged)
    else:
        drops = joined([compose("DROP {}", sql.Identifier(flag)) for flag in staged.flags])
        db.execute(compose("ALTER TABLE {} {}", staged.table.sql, drops))
        db.execute(compose("ALTER TABLE {} RENAME TO {}", staged.table.sql, sql.Identifier(target.name.name)))
        _add_key(db, target.name, draw.primary_key)
    if not target.in_place:
        comment_on(db, target.kind, target.name, mark(draw.source.name))

    own = draw.source.columns
    if [name for name in names if name in own] != list(own):
        return [f"the columns of {target.name} stand in another order than the source's; drop it to have that order"]
    return []


def reclaim_space(db: Database, output: TableName) -> None:
    """Let the next refresh reuse the space of the rows that this one deleted. It takes no lock that stops a reader."""
    # Autovacuum gives way to a session that waits for this lock. VACUUM itself could wait without a time limit.
    with db.transaction(snapshot=False):
        db.execute(compose("LOCK TABLE {} IN SHARE UPDATE EXCLUSIVE MODE", output.sql))
    db.outside_transaction(compose("VACUUM (ANALYZE, SKIP_LOCKED, TRUNCATE false) {}", output.sql))


def _define_view(db: Database, target: Target, query: sql.Composable) -> None:
    options: list[sql.Composable] = []
    if target.existing and target.in_place:
        # CREATE OR REPLACE would reset options such as security_barrier.
        found = db.rows(
            "SELECT o.* FROM pg_class, pg_options_to_table(reloptions) o WHERE oid = $1::oid", target.existing.oid
        )
        options = [compose("{} = {}", sql.Identifier(name), value) for name, value in found]
    kept = compose(" WITH ({})", joined(options)) if options else sql.SQL("")
    create = "CREATE OR REPLACE VIEW {}{} AS {}" if target.in_place else "CREATE VIEW {}{} AS {}"
    with citus.coordinator_only(db):
        db.execute(compose(create, target.name.sql, kept, query))


def _refill(db: Database, draw: Draw, output: Relation, staged: Staged) -> None:
    """Replace the rows with DELETE and INSERT. Unlike TRUNCATE or a rename, that is safe for every reader."""
    columns = {column.name: column for column in draw.columns}
    # A column with a default is one that users added, since ours have none.
    plain = db.rows(
        "SELECT attname FROM pg_attribute WHERE attrelid = $1::oid AND attnum > 0 AND NOT attisdropped "
        "AND NOT atthasdef AND attidentity = ''",
        output.oid,
    )
    changes = [compose("DROP {}", sql.Identifier(name)) for (name,) in plain if name not in columns]
    changes += [compose("ADD {}", column.definition) for name, column in columns.items() if name not in output.columns]
    new_key = draw.primary_key if draw.primary_key != output.primary_key else ()
    if new_key and output.primary_key:
        old = db.value("SELECT conname FROM pg_constraint WHERE conrelid = $1::oid AND contype = 'p'", output.oid)
        changes.insert(0, compose("DROP CONSTRAINT {}", sql.Identifier(old)))
    for change in changes:
        db.execute(compose("ALTER TABLE {} {}", output.name.sql, change))
    db.execute(compose("DELETE FROM {}", output.name.sql))
    names = identifiers(list(columns))
    db.execute(compose("INSERT INTO {0} ({1}) SELECT {1} FROM {2}", output.name.sql, names, staged.table.sql))
    _add_key(db, output.name, new_key)


def _add_key(db: Database, table: TableName, key: tuple[str, ...]) -> None:
    if key:
        db.execute(compose("ALTER TABLE {} ADD PRIMARY KEY ({})", table.sql, identifiers(key)))
