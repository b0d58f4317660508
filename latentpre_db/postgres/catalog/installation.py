"""The `latentpre` schema: whether this role can use it, and installing and upgrading it."""

from dataclasses import dataclass, field
from typing import NamedTuple

from psycopg import errors, sql

from latentpre_db.errors import InputError, LatentPreError
from latentpre_db.notices import Notice
from latentpre_db.postgres import citus
from latentpre_db.postgres.database import Database, compose
from latentpre_db.postgres.rules import SHIPPED, notices, sql_files

SCHEMA, MODEL_SCHEMA = "latentpre", "latentpre_models"

# Up to here a migration holds its own routines and views. Later ones only change tables and their rows.
_LAST_WITH_ROUTINES = 2

# A subscriber is sent its publisher's row, and would stop at it if it had one of its own.
_RECORD = """
INSERT INTO latentpre.migrations (version, name) SELECT {}, {}
WHERE NOT EXISTS (SELECT FROM pg_catalog.pg_subscription_rel WHERE srrelid = 'latentpre.migrations'::regclass::oid)
ON CONFLICT DO NOTHING;
"""

# The roles that have used the catalog and cannot reach it, where that is not because someone revoked a grant: the
# schema has never had one, or it is an extension's, which a restore makes anew for whoever restores it.
_SHUT_OUT = """
WITH savers AS (SELECT relowner AS role FROM pg_class WHERE relnamespace = 'latentpre_models'::regnamespace)
SELECT rolname, r.oid IN (TABLE savers) OR r.oid = datdba
FROM pg_roles r, pg_namespace n, pg_database
WHERE nspname = 'latentpre' AND datname = current_database() AND ($1 OR nspacl IS NULL)
  AND NOT has_schema_privilege(r.oid, n.oid, 'USAGE')
  AND (r.oid IN (TABLE savers) OR rolname IN (SELECT set_by FROM latentpre.stored_policies))
ORDER BY 1"""


class Migration(NamedTuple):
    version: int
    name: str
    text: str

    @property
    def record(self) -> str:
        return compose(_RECORD, self.version, self.name).as_string()


@dataclass(frozen=True)
class Access:
    """What this role can do with the catalog."""

    readable: bool
    """It is installed, and this role can read policies and record runs."""
    writable: bool
    """This role can save models in it, after installing it if need be."""
    remedy: str
    upgrades: list[str] = field(default_factory=list)
    """The migrations that were applied to get here."""


def migrations() -> list[Migration]:
    files = sorted((SHIPPED / "migrations").glob("*.sql"))
    return [Migration(int(file.name[:4]), file.stem, file.read_text(encoding="utf-8")) for file in files]


def schema_text() -> str:
    """Return the SQL that makes today's catalog in one step."""
    return sql_files("tables.sql") + _routines() + "".join(migration.record for migration in migrations())


def upgrade_text(current: int, wanted: int) -> str:
    """Return the SQL from one version of the catalog to a later one. Only today's version gets routines from sql/."""
    known = migrations()
    steps = [
        sql_files("clear.sql") * (step.version > _LAST_WITH_ROUTINES) + step.text + step.record
        for step in known[current:wanted]
    ]
    return "".join(steps) + _routines() * (wanted == len(known))


def _routines() -> str:
    return sql_files("rules/*.sql") + sql_files("catalog/*.sql")


def access(db: Database) -> Access:
    """Return this role's access. An older catalog is upgraded, and a newer one is refused."""
    if db.scratch:
        return Access(False, False, "")
    role, usable, may_save, may_install = db.rows(
        """SELECT quote_ident(current_user),
            (SELECT has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT') IS NOT FALSE
             FROM pg_namespace n LEFT JOIN pg_class c ON relnamespace = n.oid AND relname = 'migrations'
             WHERE nspname = $1),
            (SELECT has_schema_privilege(oid, 'USAGE') AND has_schema_privilege(oid, 'CREATE')
             FROM pg_namespace WHERE nspname = $2),
            has_database_privilege(current_database(), 'CREATE')""",
        SCHEMA,
        MODEL_SCHEMA,
    )[0]
    grants = f"GRANT USAGE ON SCHEMA {SCHEMA} TO {role}; GRANT USAGE, CREATE ON SCHEMA {MODEL_SCHEMA} TO {role}"
    if usable is None:
        return Access(False, may_install, f"have the database's owner run `latentpre-db install`, then: {grants}")
    remedy = (
        f"ask the catalog's owner to run `latentpre-db install` if a restore lost its privileges, or else for: {grants}"
    )
    return Access(usable, bool(usable and may_save), remedy, _migrate(db) if usable else [])


def require(db: Database) -> list[str]:
    """Make sure that this role can use the catalog, install it if there is none, and return the migrations applied."""
    allowed = access(db)
    if not (allowed.readable or allowed.writable):
        raise LatentPreError("no_privilege", f"this role cannot use the latentpre catalog; {allowed.remedy}")
    return allowed.upgrades if allowed.readable else _migrate(db)


def mend(db: Database) -> list[str]:
    """As the catalog's owner, put back what a copy or a restore left out. Return the roles that were let in again."""
    if not db.value("SELECT pg_has_role(nspowner, 'USAGE') FROM pg_namespace WHERE nspname = $1", SCHEMA):
        return []
    for migration in migrations():
        db.execute(migration.record)
    shut_out = db.rows(_SHUT_OUT, is_extension(db))
    with citus.coordinator_only(db):
        db.execute("SELECT latentpre.set_privileges()")
    for role, saves_models in shut_out:
        db.execute(compose("GRANT USAGE ON SCHEMA latentpre TO {}", sql.Identifier(role)))
        if saves_models:
            db.execute(compose("GRANT USAGE, CREATE ON SCHEMA latentpre_models TO {}", sql.Identifier(role)))
    return [role for role, _ in shut_out]


def subscriber_warnings(db: Database) -> list[Notice]:
    """Return what to say after a migration, if logical replication carries the catalog's rows."""
    change = "the schema latentpre has been installed or upgraded"
    return notices(db.value("SELECT latentpre.warn_subscribers('latentpre.run_log', $1)", change))


def version(db: Database) -> int:
    """Return the number of the last migration that was applied, or 0."""
    found = db.rows(
        """SELECT EXISTS (SELECT FROM pg_class WHERE relnamespace = n.oid AND relname = 'migrations'),
                  EXISTS (SELECT FROM pg_proc WHERE pronamespace = n.oid AND proname = 'catalog_version')
        FROM pg_namespace n WHERE nspname = $1""",
        SCHEMA,
    )
    if not found:
        return 0
    ours, says_its_version = found[0]
    if not ours:
        raise LatentPreError(
            "name_taken", f"the schema {SCHEMA} exists, but it is not this program's catalog; rename it"
        )
    least = sql.SQL("latentpre.catalog_version()" if says_its_version else "1")
    return int(db.value(compose("SELECT greatest(max(version), {}) FROM latentpre.migrations", least)))


def extension_files() -> dict[str, str]:
    """Return the files that CREATE EXTENSION and ALTER EXTENSION need, by name."""
    known, marks = migrations(), sql_files("extension.sql")
    files = {
        "latentpre.control": sql_files("latentpre.control"),
        f"latentpre--{known[-1].version}.sql": schema_text() + marks,
    }
    for step in known[1:]:
        files[f"latentpre--{step.version - 1}--{step.version}.sql"] = (
            upgrade_text(step.version - 1, step.version) + marks
        )
    return files


def in_use(db: Database) -> bool:
    """Return whether there is a catalog. One that this role cannot read is an error."""
    allowed = access(db)
    if not allowed.readable and exists(db):
        raise LatentPreError("no_privilege", f"this role cannot read the latentpre catalog; {allowed.remedy}")
    return allowed.readable


def is_extension(db: Database) -> bool:
    return bool(db.rows("SELECT FROM pg_extension WHERE extname = 'latentpre'"))


def exists(db: Database) -> bool:
    return bool(db.rows("SELECT FROM pg_namespace WHERE nspname = $1", SCHEMA))


def _check_search_path(db: Database) -> None:
    """Refuse to make a schema in which this role would look for its own tables, as "$user" has it do."""
    role, path = db.rows("SELECT current_user::text, current_setting('search_path')")[0]
    if role in (SCHEMA, MODEL_SCHEMA) and "$user" in path:
        raise InputError(
            "name_taken",
            f"the catalog's schema would have this role's name, so it would take the place of the role's own tables; "
            f"use another role, or first run: ALTER ROLE {role} SET search_path = public",
        )


def _migrate(db: Database) -> list[str]:
    """Apply the migrations that the database lacks, and return their names."""
    known, current = migrations(), version(db)
    if current > known[-1].version:
        raise LatentPreError(
            "newer_catalog",
            f"the catalog is at version {current}, and this latentpre-db knows only up to {known[-1].version}; "
            "upgrade latentpre-db",
        )
    if current == known[-1].version:
        return []
    if is_extension(db):
        raise LatentPreError(
            "older_catalog",
            "the latentpre extension is older than this program; put its new files in place with "
            "`latentpre-db install --extension-files`, then run ALTER EXTENSION latentpre UPDATE",
        )
    try:
        if current:
            # Another run may be upgrading it too.
            db.execute("LOCK TABLE latentpre.migrations IN EXCLUSIVE MODE")
            current = version(db)
        else:
            _check_search_path(db)
        path = db.value("SHOW search_path")
        db.execute("SET LOCAL search_path = pg_catalog, pg_temp")
        with citus.coordinator_only(db), db.settings(standard_conforming_strings="on"):
            if current < len(known):
                db.execute(upgrade_text(current, len(known)) if current else schema_text())
        db.execute("SELECT set_config('search_path', $1, true)", path)
    except errors.InsufficientPrivilege as error:
        who = "the catalog's owner, to upgrade it" if current else "a role with CREATE on the database"
        raise LatentPreError(
            "no_privilege", f"{error.diag.message_primary}; run `latentpre-db install` as {who}"
        ) from error
    return [migration.name for migration in known[current:]]
