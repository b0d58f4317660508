"""A SQLAlchemy engine with another driver than psycopg 3: a run sees what the engine sees, or is refused."""

import psycopg2
import pytest
import sqlalchemy
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import event

from latentpre_db import InputError, LatentPreError, audit, repair
from tests.support.tables import create_loans

ROLES = {"label": "approved", "sensitive": ["sex"], "admissible": ["grade"]}
TENANT = '"tenant \\b"'
OPTIONS = r'-c search_path="tenant\ \\b"'


class WithoutLibpq(psycopg2.extensions.connection):
    """Like the connections of pg8000, it does not tell its parameters."""

    info = None


def url_of(db, **query):
    given = conninfo_to_dict(db.dsn)
    user, password, database = (given.pop(key) for key in ("user", "password", "dbname"))
    return sqlalchemy.URL.create("postgresql+psycopg2", user, password, database=database, query=given | query)


def engine_of(url, *, on="connect", run=None, **options):
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool, use_native_hstore=False, **options)
    if run and on == "connect":
        event.listen(engine, on, lambda connection, _: connection.cursor().execute(f"{run}; COMMIT"))
    elif run:
        event.listen(engine, on, lambda connection: connection.exec_driver_sql(run))
    return engine


def with_do_connect(db):
    engine = engine_of(url_of(db))
    event.listen(engine, "do_connect", lambda dialect, record, arguments, given: given.update(options=OPTIONS))
    return engine


TENANTS_ENGINES = {
    "the URL": lambda db: engine_of(url_of(db, options=OPTIONS)),
    "connect_args": lambda db: engine_of(url_of(db), connect_args={"options": OPTIONS}),
    "creator": lambda db: engine_of(
        "postgresql+psycopg2://", creator=lambda: psycopg2.connect(db.dsn, options=OPTIONS)
    ),
    "do_connect": with_do_connect,
    "SET": lambda db: engine_of(url_of(db), run=f"SET search_path = {TENANT}, public"),
    "SET LOCAL": lambda db: engine_of(url_of(db), on="begin", run=f"SET LOCAL search_path = {TENANT}"),
    "no libpq": lambda db: engine_of(url_of(db), connect_args={"options": OPTIONS, "connection_factory": WithoutLibpq}),
}


@pytest.fixture(scope="module")
def tenants(cluster):
    with cluster.database() as db:
        db.run(f"CREATE SCHEMA {TENANT}")
        create_loans(db, rows=200)
        create_loans(db, f"{TENANT}.loans", rows=300)
        yield db


def test_a_plain_url_gives_the_rows_that_a_dsn_gives(tenants):
    repair(engine_of(url_of(tenants)), "loans", output="by_engine", **ROLES)
    repair(tenants.dsn, "loans", output="by_dsn", **ROLES)
    assert tenants.content("by_engine") == tenants.content("by_dsn") != tenants.content("loans")


@pytest.mark.parametrize("way", TENANTS_ENGINES)
def test_the_engines_own_table_is_repaired_however_its_search_path_is_set(tenants, way):
    result = repair(TENANTS_ENGINES[way](tenants), "loans", **ROLES)
    assert (result.source, result.rows) == (f"{TENANT}.loans", 300)
    assert "public.loans_repaired" not in tenants.relations()


def test_the_engines_role_owns_the_output(db):
    create_loans(db, rows=200)
    login = db.other_role()
    db.cluster.admin.execute(f"GRANT {db.role} TO {login.role}")
    repair(engine_of(url_of(login), run=f"SET ROLE {db.role}"), "loans", **ROLES)
    assert db.value("SELECT tableowner FROM pg_tables WHERE tablename = 'loans_repaired'") == db.role


@pytest.mark.parametrize(
    "setup",
    [
        "CREATE VIEW mine AS SELECT * FROM loans WHERE id <= {}",
        "CREATE FUNCTION last() RETURNS int LANGUAGE plpgsql AS $$BEGIN RETURN {}; END$$; "
        "CREATE VIEW mine AS SELECT * FROM loans WHERE id <= last()",
        "ALTER TABLE loans RENAME TO mine; CREATE POLICY few ON mine USING (id <= {}); "
        "ALTER TABLE mine ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY",
    ],
    ids=["view", "function", "row security"],
)
def test_a_custom_setting_that_chooses_the_rows_is_carried_over(db, setup):
    create_loans(db, rows=200)
    db.run(setup.format("coalesce(current_setting('app.last_id', true)::int, 200)"))
    engine = engine_of(url_of(db), run="SET app.last_id = 120")
    assert audit(engine, "mine", allow_row_security=True, **ROLES).rows == 120


def test_what_a_second_connection_cannot_share_is_refused_with_the_remedy(tenants, db):
    def elsewhere():
        return psycopg2.connect(db.dsn, connection_factory=WithoutLibpq)

    before = tenants.relations()
    for engine, reason in [
        (engine_of(url_of(tenants), run="CREATE TEMP TABLE loans AS TABLE loans"), 'temporary table "loans" hides'),
        (engine_of(url_of(tenants), creator=elsewhere), "has another database"),
        (engine_of("postgresql+psycopg2://", creator=elsewhere), "its URL names no host"),
    ]:
        with pytest.raises(InputError, match=rf"{reason}.*postgresql\+psycopg://"):
            repair(engine, "loans", **ROLES)
    with (
        engine_of(url_of(tenants)).connect() as connection,
        pytest.raises(InputError, match="transaction of a psycopg2 connection; commit and give its engine"),
    ):
        repair(connection, "loans", **ROLES)
    assert {name for name in tenants.relations() if not name.startswith("pg_temp")} == before


def test_an_engine_that_cannot_connect_says_so_without_its_password(tmp_path):
    with pytest.raises(LatentPreError, match="that the engine can connect") as raised:
        audit(engine_of(f"postgresql+psycopg2://me:hunter2@/db?host={tmp_path}"), "loans", **ROLES)
    assert "hunter2" not in str(raised.value)
