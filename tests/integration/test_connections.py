"""The Python functions, through each kind of connection."""

import pandas as pd
import psycopg
import pytest
import sqlalchemy
from psycopg.rows import dict_row

from latentpre_db import InputError, LatentPreError, Policy, Settings, audit, repair
from tests.support.tables import ROLES, loans_frame

FEW_ROLES = {"label": "approved", "sensitive": ["sex"], "admissible": ["grade"]}
SETTINGS = "SELECT name, setting FROM pg_settings WHERE name !~ '^plpgsql' ORDER BY name"


def engine_of(db):
    return sqlalchemy.create_engine("postgresql+psycopg://", creator=db.connect, poolclass=sqlalchemy.NullPool)


def test_a_dsn_a_connection_an_engine_and_the_environment_all_work(loans, monkeypatch):
    monkeypatch.setenv("DATABASE_URL", loans.dsn)
    idle = loans.connect(row_factory=dict_row, cursor_factory=psycopg.ClientCursor)
    policy = Policy(label="approved", sensitive=["sex"], admissible=["grade"])
    outputs = []
    for seed, connection in enumerate([loans.dsn, None, idle, engine_of(loans)]):
        result = repair(connection, "loans", policy=policy, settings=Settings(seed=seed))
        outputs.append(tuple(loans.content("loans_repaired")))
    assert len(set(outputs)) == 4
    assert (idle.info.transaction_status, idle.autocommit) == (psycopg.pq.TransactionStatus.IDLE, False)
    pd.testing.assert_frame_equal(result.after.groups, audit(loans.dsn, "loans_repaired").groups)


@pytest.mark.parametrize(("level", "warned"), [("READ COMMITTED", True), ("REPEATABLE READ", False)])
def test_a_run_joins_the_callers_transaction_and_leaves_its_settings(loans, level, warned):
    connection = loans.connect()
    connection.execute(f"SET TRANSACTION ISOLATION LEVEL {level}; SET LOCAL lock_timeout = '3s'; SET work_mem = '5MB'")
    connection.execute("DELETE FROM loans WHERE id > 2000")
    before = connection.execute(SETTINGS).fetchall()
    with pytest.raises(InputError):
        repair(connection, "loans", **{**ROLES, "positive": "maybe"})
    for kind in ("table", "view"):
        result = repair(connection, "loans", output=f"a_{kind}", kind=kind, engine="sql", max_iterations=3, **ROLES)
        assert result.rows == 2000
        assert any("below REPEATABLE READ" in warning for warning in result.warnings) == warned
    assert connection.execute(SETTINGS).fetchall() == before
    assert not connection.execute("SELECT FROM pg_class WHERE relname ~ '^latentpre_work'").fetchall()
    assert loans.relations() == {"public.loans"}
    connection.rollback()
    assert loans.relations() == {"public.loans"}


def test_a_sqlalchemy_transaction_that_has_run_nothing_yet_is_still_the_callers(loans):
    with engine_of(loans).connect() as connection, connection.begin() as transaction:
        repair(connection, "loans", **ROLES)
        transaction.rollback()
    assert loans.relations() == {"public.loans"}


def test_a_view_can_be_made_while_the_caller_has_a_cursor_open(loans):
    connection = loans.connect()
    connection.execute("DECLARE a CURSOR FOR SELECT 1 FROM pg_class; DECLARE b CURSOR FOR SELECT 2 FROM pg_class")
    repair(connection, "loans", kind="view", **ROLES)
    connection.commit()
    assert loans.value("SELECT count(approved) FROM loans_repaired") == 3000


def test_a_misspelt_keyword_is_refused(loans):
    with pytest.raises(InputError, match='did you mean "latent_states"'):
        repair(loans.dsn, "loans", latentstates=2)


@pytest.mark.parametrize(("server", "client"), [("SQL_ASCII", "SQL_ASCII"), ("UTF8", "SQL_ASCII"), ("UTF8", "LATIN1")])
def test_a_callers_connection_in_another_encoding_works_and_keeps_it(cluster, server, client):
    with cluster.database(f"ENCODING '{server}' LOCALE 'C'") as db:
        db.run("SET client_encoding = UTF8")
        db.put("δάνεια", loans_frame(rows=200).assign(sex=lambda rows: rows.sex + "ω"))
        repair(db.dsn, "δάνεια", output="by_dsn", **FEW_ROLES)
        connection = db.connect(client_encoding=client)
        for _ in ("create", "refill and vacuum"):
            result = repair(connection, "δάνεια", **FEW_ROLES)
        assert db.content(result.output) == db.content("by_dsn")
        assert connection.info.parameter_status("client_encoding") == client
        with pytest.raises(InputError, match='"ω"'):
            audit(connection, "δάνεια", **{**FEW_ROLES, "label": "ω"})


def test_text_that_is_not_utf8_needs_a_key_and_then_passes_through(cluster):
    with cluster.database("ENCODING 'SQL_ASCII' LOCALE 'C'") as db:
        db.put("loans", loans_frame(rows=200), key=None)
        db.run(r"UPDATE loans SET note = E'caf\xe9'")
        with pytest.raises(LatentPreError, match=r"not UTF-8, as a SQL_ASCII database allows.*give --key"):
            repair(db.dsn, "loans", **FEW_ROLES)
        repair(db.dsn, "loans", key="id", **FEW_ROLES)
        assert db.rows("SELECT note, count(*) FROM loans_repaired GROUP BY 1") == [(b"caf\xe9", 200)]


def test_a_connection_in_pipeline_mode_or_in_a_stream_is_refused_and_stays_usable(loans):
    connection = loans.connect()
    with connection.pipeline():
        pending = connection.execute("SELECT count(*) FROM loans")
        with pytest.raises(InputError, match=r"in pipeline mode.*outside the `with connection.pipeline\(\)` block"):
            repair(connection, "loans", **FEW_ROLES)
    assert pending.fetchone() == (3000,)
    for _ in connection.cursor().stream("SELECT 1"):
        with pytest.raises(InputError, match="busy with a query, a stream or a COPY"):
            repair(connection, "loans", **FEW_ROLES)
    assert audit(connection, "loans", **FEW_ROLES).rows == 3000
