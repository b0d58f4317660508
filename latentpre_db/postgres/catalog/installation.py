"""The `latentpre` schema: whether this role can use it, and installing, upgrading and removing it."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from psycopg import errors, sql

from latentpre_db.errors import LatentPreError
from latentpre_db.postgres import citus
from latentpre_db.postgres.database import Database, compose, joined
from latentpre_db.postgres.names import TableName

SCHEMA, MODEL_SCHEMA = "latentpre", "latentpre_models"

# In a wheel the SQL is inside the package; in a checkout it is beside it.
_PACKAGE = Path(__file__).parents[2]
_SHIPPED = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent


class Migration(NamedTuple):
    version: int
    name: str
    text: str

    @property
    def record(self) -> str:
        statement = "INSERT INTO latentpre.migrations (version, name) VALUES ({}, {});\n"
        return compose(statement, self.version, self.name).as_string()


@dataclass(frozen=True)
class Access:
    """What this role can do with the catalog."""

    readable: bool
    """It is installed, and this role can read policies and record runs."""
    writable: bool
    """This role can save models in it, after installing it if need be."""
    remedy: str


@dataclass(frozen=True)
class Contents:
    """What goes when the catalog does."""

    policies: int
    runs: int
    views: list[TableName]
    tables: list[TableName]


def migrations() -> list[Migration]:
    files = sorted((_SHIPPED / "migrations").glob("*.sql"))
    return [Migration(int(file.name[:4]), file.stem, file.read_text(encoding="utf-8")) for file in files]


def access(db: Database) -> Access:
    """Return this role's access. An older catalog is upgraded, and a newer one is refused."""
    role, usable, may_save, may_install = db.rows(
        """SELECT quote_ident(current_user),
            (SELECT has_schema_privilege(oid, 'USAGE') FROM pg_namespace WHERE nspname = $1),
            (SELECT has_schema_privilege(oid, 'USAGE') AND has_schema_privilege(oid, 'CREATE')
             FROM pg_namespace WHERE nspname = $2),
            has_database_privilege(current_database(), 'CREATE')""",
        SCHEMA,
        MODEL_SCHEMA,
    )[0]
    grants = f"GRANT USAGE ON SCHEMA {SCHEMA} TO {role}; GRANT USAGE, CREATE ON SCHEMA {MODEL_SCHEMA} TO {role}"
    if usable is None:
        return Access(False, may_install, f"have the database's owner run `latentpre-db install`, then: {grants}")
    if usable:
        install(db)
    return Access(usable, bool(usable and may_save), f"ask the catalog's owner for: {grants}")


def require(db: Database) -> None:
    """Make sure that this role can use the catalog, and install it if there is none."""
    allowed = access(db)
    if not (allowed.readable or allowed.writable):
        raise LatentPreError(f"this role cannot use the latentpre catalog; {allowed.remedy}")
    install(db)


def in_use(db: Database) -> bool:
    """Return whether there is a catalog. One that this role cannot read is an error."""
    allowed = access(db)
    if not allowed.readable and exists(db):
        raise LatentPreError(f"this role cannot read the latentpre catalog; {allowed.remedy}")
    return allowed.readable


def install(db: Database) -> list[str]:
    """Apply the migrations that the database lacks, and return their names."""
    known, current = migrations(), version(db)
    if current > known[-1].version:
        raise LatentPreError(
            f"the catalog is at version {current}, and this latentpre-db knows only up to {known[-1].version}; "
            "upgrade latentpre-db"
        )
    pending = known[current:]
    if pending and _is_extension(db):
        raise LatentPreError(
            "the latentpre extension is older than this program; put its new files in place with "
            "`latentpre-db install --extension-files`, then run ALTER EXTENSION latentpre UPDATE"
        )
    for migration in pending:
        try:
            path = db.value("SHOW search_path")
            db.execute("SET LOCAL search_path = pg_catalog, pg_temp")
            with citus.coordinator_only(db):
                db.execute(migration.text + migration.record)
            db.execute("SELECT set_config('search_path', $1, true)", path)
        except errors.InsufficientPrivilege as error:
            who = "the catalog's owner" if current else "a role with CREATE on the database"
            raise LatentPreError(f"{error.diag.message_primary}; run `latentpre-db install` as {who}") from error
    return [migration.name for migration in pending]


def version(db: Database) -> int:
    """Return the number of the last migration that was applied, or 0."""
    found = db.rows(
        "SELECT c.oid FROM pg_namespace n LEFT JOIN pg_class c ON relnamespace = n.oid AND relname = 'migrations' "
        "WHERE nspname = $1",
        SCHEMA,
    )
    if found == [(None,)]:
        raise LatentPreError(f"the schema {SCHEMA} exists, but it is not this program's catalog; rename it")
    return int(db.value("SELECT max(version) FROM latentpre.migrations")) if found else 0


def extension_files() -> dict[str, str]:
    """Return the files that CREATE EXTENSION and ALTER EXTENSION need, by name."""
    known = migrations()
    control, schema, marks = (
        (_SHIPPED / "sql" / name).read_text(encoding="utf-8")
        for name in ("latentpre.control", "latentpre.sql", "extension.sql")
    )
    files = {
        "latentpre.control": control,
        f"latentpre--{known[-1].version}.sql": schema + "".join(step.record for step in known) + marks,
    }
    for step in known[1:]:
        files[f"latentpre--{step.version - 1}--{step.version}.sql"] = step.text + step.record + marks
    return files


def contents(db: Database) -> Contents:
    outputs = db.rows(
        "SELECT nspname, relname, relkind = 'v' FROM latentpre.outputs JOIN pg_class c ON c.oid = output::oid "
        "JOIN pg_namespace n ON n.oid = relnamespace WHERE relname = output_name ORDER BY 1, 2"
    )
    return Contents(
        policies=db.value("SELECT count(*) FROM latentpre.stored_policies"),
        runs=db.value("SELECT count(*) FROM latentpre.run_log"),
        views=[TableName(schema, name) for schema, name, is_view in outputs if is_view],
        tables=[TableName(schema, name) for schema, name, is_view in outputs if not is_view],
    )


def uninstall(db: Database) -> None:
    """Remove the catalog, the models and the views made from them. Anything else that depends on them stops it."""
    _drop(db, "VIEW", [view.sql for view in contents(db).views])
    models = db.rows("SELECT tablename FROM pg_tables WHERE schemaname = $1 AND tablename ~ '^model_'", MODEL_SCHEMA)
    _drop(db, "TABLE", [sql.Identifier(MODEL_SCHEMA, name) for (name,) in models])
    if _is_extension(db):
        db.execute("DROP EXTENSION latentpre")
        return
    db.execute("DROP VIEW latentpre.policies, latentpre.runs, latentpre.my_outputs")
    db.execute("DROP FUNCTION latentpre.start_run, latentpre.finish_run")
    db.execute("DROP TABLE latentpre.migrations, latentpre.stored_policies, latentpre.outputs, latentpre.run_log")
    routines = db.rows("SELECT oid::regprocedure::text FROM pg_proc WHERE pronamespace = 'latentpre'::regnamespace")
    _drop(db, "ROUTINE", [sql.SQL(signature) for (signature,) in routines])
    _drop(db, "SCHEMA", [sql.Identifier(SCHEMA), sql.Identifier(MODEL_SCHEMA)])


def _drop(db: Database, kind: str, names: list[sql.Composable]) -> None:
    if names:
        db.execute(compose("DROP {} {}", sql.SQL(kind), joined(names)))


def _is_extension(db: Database) -> bool:
    return bool(db.rows("SELECT FROM pg_extension WHERE extname = 'latentpre'"))


def exists(db: Database) -> bool:
    return bool(db.rows("SELECT FROM pg_namespace WHERE nspname = $1", SCHEMA))
