"""From catalog 1 to today's: as an extension, by several roles, and when it is cut short."""

import psycopg
import pytest

from latentpre_db.postgres.catalog import installation
from latentpre_db.postgres.rules import sql_files
from tests.support import programs
from tests.support.catalog import saved_models
from tests.support.releases import assert_outputs_unchanged, install_catalog, load_rows, restore
from tests.support.servers import until

RELEASE = "c8a38a6"


def assert_whole(db):
    assert_outputs_unchanged(db)
    assert [output["exists"] for output in db.json("outputs")["outputs"]] == [True] * 10
    assert len(db.json("runs")["runs"]) == 12
    db.run("DELETE FROM loans_repaired; CALL latentpre.refresh('loans_repaired')")
    db.cli("apply", "--table", "loans", "--output", "a_view")
    assert_outputs_unchanged(db)


def test_replaying_the_migrations_gives_the_schema_in_sql(own):
    with own.database() as replayed, own.database() as direct:
        install_catalog(replayed, len(installation.migrations()))
        direct.run(installation.schema_text())
        first, second = (
            programs.run_program(db, "pg_dump", "-s", "--restrict-key=k", db.dsn) for db in (replayed, direct)
        )
    assert b"CREATE PROCEDURE latentpre.refresh" in first
    assert first == second
    assert f"default_version = '{len(installation.migrations())}'" in sql_files("latentpre.control")


def test_an_extension_is_updated_in_place_and_its_old_dump_restores_into_the_new_one(own):
    first = installation.migrations()[0]
    (own.extensions / "latentpre--1.sql").write_text(first.text + first.record + sql_files("extension.sql"))
    with own.database() as db, own.database() as restored:
        db.cli("install", "--extension-files", own.extensions)
        db.run("CREATE EXTENSION latentpre VERSION '1'")
        load_rows(db, RELEASE)
        programs.restore(restored, programs.dump(db))
        assert "ALTER EXTENSION latentpre UPDATE" in db.refused("runs", status=1)
        db.run("ALTER EXTENSION latentpre UPDATE")
        for each in (db, restored):
            assert_whole(each)
            each.cli("uninstall", "--yes")


def test_an_upgrade_that_is_killed_half_way_changes_nothing_and_two_at_once_both_succeed(db):
    restore(db, RELEASE)
    db.run("CREATE VIEW dashboard AS SELECT id, status FROM latentpre.runs")
    before = db.relations(), db.content("latentpre.outputs"), db.content("latentpre.run_log")
    # The views are replaced after the tables have been altered, so a lock on one stops the upgrade in its middle.
    holder = db.connect()
    holder.execute("COMMENT ON VIEW latentpre.runs IS 'held'")
    killed = db.spawn("install")
    until(lambda: db.backends("wait_event_type = 'Lock'"))
    killed.kill()
    killed.communicate()
    holder.rollback()
    until(lambda: not db.backends())
    assert (db.relations(), db.content("latentpre.outputs"), db.content("latentpre.run_log")) == before

    holder.execute("LOCK TABLE latentpre.migrations IN SHARE MODE")
    both = [db.spawn("install") for _ in range(2)]
    until(lambda: len(db.backends("wait_event_type = 'Lock'")) == 2)
    holder.rollback()
    assert [(process.communicate(timeout=60)[1], process.returncode) for process in both] == [("", 0)] * 2
    assert len(db.rows("TABLE dashboard")) == 12
    assert_whole(db)


def test_another_role_is_told_who_can_upgrade_and_the_owners_first_run_says_that_it_did(db):
    restore(db, RELEASE)
    other = db.other_role("USAGE ON SCHEMA latentpre")
    assert "run `latentpre-db install` as the catalog's owner" in other.refused("runs", status=1)
    assert "Upgraded the catalog" in db.cli("apply", "--table", "loans").stdout
    assert other.json("runs")["runs"] == []


def test_an_old_model_can_be_gone_back_to_and_its_table_goes_once_nothing_reads_it(db):
    restore(db, RELEASE)
    expected, models = db.content("a_view"), saved_models(db)
    db.run("ALTER VIEW a_view RENAME TO renamed")
    view = ("--table", "loans", "--output", "renamed")
    db.cli("repair", *view, "--seed", 1)
    assert db.content("renamed") != expected
    db.cli("apply", *view, "--run", 2)
    assert db.content("renamed") == expected
    assert len([name for name in db.models() if ".model_" in name]) == 9
    assert set(models) < set(saved_models(db))


def test_an_old_view_stops_at_a_row_without_a_key_from_its_first_refresh_on(db):
    restore(db, RELEASE)
    db.cli("install")
    db.run("CALL latentpre.refresh('a_view')")
    db.run(
        "ALTER TABLE loans DROP CONSTRAINT loans_pkey, ALTER id DROP NOT NULL; UPDATE loans SET id = NULL WHERE id = 1"
    )
    with pytest.raises(psycopg.Error, match="has NULL in its key"):
        db.rows("SELECT approved FROM a_view")
