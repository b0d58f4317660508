"""Fill a table by COPY."""

from collections.abc import Iterable, Mapping, Sequence

from psycopg import errors, sql

from latentpre_db.errors import InputError, quoted
from latentpre_db.notices import Notice
from latentpre_db.postgres import rules
from latentpre_db.postgres.database import Database, as_json, compose, identifiers, joined
from latentpre_db.postgres.describe import Relation, describe
from latentpre_db.postgres.names import TableName
from latentpre_db.postgres.writing import relations, targets

_PRINTED = {"timestamp": "timestamp without time zone", "timestamptz": "timestamp with time zone"}


def check_target(db: Database, name: TableName, *, replace: bool) -> Relation | None:
    """Wait for any other load or run that writes this name, and return the relation that stands there then."""
    # The key is that of latentpre.try_lock. No reader waits behind this lock, so the wait has no limit.
    with db.settings(lock_timeout="0"):
        db.execute("SELECT pg_advisory_xact_lock(hashtextextended($1, 7471))", f"{name.schema}.{name.name}")
    existing = describe(db, name)
    if existing and not replace:
        raise InputError("name_taken", f"{name} exists; give another --table, or --replace")
    if existing and existing.kind == "relation without rows":
        raise InputError("name_taken", f"{name} is not a table or a view; give another --table")
    if existing:
        relations.check_owner(existing, "give another --table")
    if existing and existing.comment and targets.is_marked(db, name):
        raise InputError(
            "name_taken",
            f"{name} is an output, and its readers take its rows for repaired ones; give another --table, "
            "or remove it first with `latentpre-db drop`",
        )
    relations.check_may_create(db, name.schema)
    return existing


def load_rows(
    db: Database,
    name: TableName,
    existing: Relation | None,
    types: Mapping[str, str],
    key: Sequence[str],
    rows: Iterable[Sequence[object]],
) -> list[Notice]:
    """Create the table, fill it, and return any warnings.

    One that has the same columns is refilled. Any other is made anew with its grants, unless more would be lost.
    """
    types = {column: _PRINTED.get(kind, kind) for column, kind in types.items()}
    if existing and not key and set(existing.primary_key) <= set(types):
        key = existing.primary_key
    if existing and _can_be_refilled(db, existing, list(types)):
        warnings, keyed = _empty(db, name), tuple(key) == existing.primary_key
        _alter(db, existing, types, drop_key=not keyed)
    else:
        warnings, keyed = [], False
        _create(db, name, existing, types, key)
    try:
        with db.copy(compose("COPY {} FROM STDIN", name.sql)) as copy:
            for row in rows:
                copy.write_row(row)
        if key and not keyed:
            db.execute(compose("ALTER TABLE {} ADD PRIMARY KEY ({})", name.sql, identifiers(key)))
    except (errors.UniqueViolation, errors.NotNullViolation) as error:
        cause = error.diag.message_detail or error.diag.message_primary
        raise InputError(
            "bad_key", f"the key ({quoted(key)}) must be unique and never empty: {cause}; mend the file, or the --key"
        ) from None
    except errors.ProgramLimitExceeded as error:
        raise InputError(
            "over_limit",
            f"a row is too wide for PostgreSQL ({error.diag.message_primary}); leave out some columns, or round their "
            "numbers",
        ) from None
    db.execute(compose("ANALYZE {}", name.sql))
    return warnings


def _can_be_refilled(db: Database, table: Relation, columns: list[str]) -> bool:
    plain = table.kind == "table" and not table.has_children
    return plain and list(table.columns) == columns and relations.can_lose_all_rows(db, table)


def _alter(db: Database, table: Relation, types: Mapping[str, str], *, drop_key: bool) -> None:
    """Give an empty table these types."""
    changes = [
        compose("ALTER {} TYPE {} USING NULL", sql.Identifier(column), sql.SQL(kind))
        for column, kind in types.items()
        if kind != table.columns[column].declared
    ]
    changes_text = [*map(db.text, changes), *(rules.call(db, "dropping_the_key", table.name) if drop_key else ())]
    if changes_text:
        rules.call(db, "alter_table", table.name, changes_text)


def _create(
    db: Database, name: TableName, existing: Relation | None, types: Mapping[str, str], key: Sequence[str]
) -> None:
    columns = [compose("{} {}", sql.Identifier(column), sql.SQL(kind)) for column, kind in types.items()]
    create = compose("CREATE TABLE {} ({})", name.sql, joined(columns))
    if existing is None:
        db.execute(create)
        return
    with rules.loaded(db):
        rules.call(db, "check_may_drop", name, list(existing.primary_key if key else ()))
        inherited = rules.call(db, "drop_relation", name)
        db.execute(create)
        rules.call(db, "inherit", name, as_json(inherited))


def _empty(db: Database, name: TableName) -> list[Notice]:
    try:
        with db.savepoint():
            db.execute(compose("DELETE FROM ONLY {}", name.sql))
    except errors.ObjectNotInPrerequisiteState:
        # It is published, and has no key.
        return rules.notices(rules.call(db, "empty_table", name))
    return []
