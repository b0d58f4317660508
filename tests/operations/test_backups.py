"""Dumps and restores of every sort work as they did before the catalog came."""

from contextlib import ExitStack

import psycopg
import pytest
from typer.testing import CliRunner

from latentpre_db.cli.main import app
from tests.support.catalog import saved_models
from tests.support.programs import as_superuser, dump, restore
from tests.support.tables import FLAGS, create_loans


@pytest.fixture
def new(own):
    with ExitStack() as stack:
        yield lambda: stack.enter_context(own.database())


def repaired(db, *, as_extension=False):
    if as_extension:
        db.cli("install", "--extension-files", db.cluster.extensions)
        db.run("CREATE EXTENSION latentpre")
    create_loans(db, rows=600)
    db.cli("policy", "set", "--table", "loans", *FLAGS)
    db.cli("repair", "--table", "loans")
    db.cli("apply", "--table", "loans", "--model", "loans_repaired", "--output", "a_view", "--as", "view")
    return db


def assert_works(db, expected):
    assert db.content("a_view") == expected
    db.run("DELETE FROM loans_repaired; CALL latentpre.refresh('loans_repaired')")
    assert db.content("loans_repaired") == expected
    db.cli("apply", "--table", "loans", "--output", "a_view")
    assert db.content("a_view") == expected


@pytest.mark.parametrize("as_extension", [False, True])
def test_a_role_that_may_read_all_data_takes_a_whole_backup(new, as_extension):
    db, restored = repaired(new(), as_extension=as_extension), new()
    db.run("COMMENT ON TABLE loans_repaired IS 'ours'; CALL latentpre.refresh('loans_repaired')")
    backup = db.other_role()
    db.cluster.admin.execute(f"GRANT pg_read_all_data TO {backup.role}")
    restore(restored, dump(backup))
    assert restored.content("latentpre.runs") == db.content("latentpre.runs")
    assert_works(restored, db.content("loans_repaired"))
    restored.cli("repair", "--table", "loans")
    assert restored.content("loans_repaired") == db.content("loans_repaired")
    assert bool(restored.rows("SELECT FROM pg_extension WHERE extname = 'latentpre'")) == as_extension
    restored.cli("uninstall", "--yes")
    assert restored.relations() == {"public.loans", "public.loans_repaired"}


def test_a_dump_without_one_table_keeps_everything_else(new):
    db, restored = repaired(new()), new()
    db.run("CREATE SCHEMA scratch; CREATE TABLE scratch.try AS TABLE loans")
    db.cli("repair", "--table", "scratch.try", *FLAGS)
    restore(restored, dump(db, "--exclude-schema=scratch"))
    assert len(restored.json("runs")["runs"]) == 3
    restored.cli("repair", "--table", "loans", "--output", "unrelated")
    assert_works(restored, db.content("loans_repaired"))
    assert [o["output"] for o in restored.json("outputs")["outputs"] if not o["exists"]] == ["scratch.try_repaired"]
    restored.cli("drop", "--output", "scratch.try_repaired")
    assert len(saved_models(restored)) == 3


def test_a_copy_of_the_schema_alone_works_and_its_views_give_no_unrepaired_rows(new):
    db, staging = repaired(new()), new()
    restore(staging, dump(db, "--schema-only"))
    restore(staging, dump(db, "--data-only", "--table=loans"))
    with pytest.raises(psycopg.Error, match="the model of this view is not there"):
        staging.rows("SELECT approved FROM a_view")
    staging.cli("audit", "--table", "loans", *FLAGS)
    for output in ("loans_repaired", "a_view"):
        staging.cli("repair", "--table", "loans", "--output", output, *FLAGS)
    assert_works(staging, db.content("loans_repaired"))
    assert staging.json("install")["version"] == staging.value("SELECT max(version) FROM latentpre.migrations")
    staging.cli("uninstall", "--yes")


def test_later_runs_create_no_relation_so_last_nights_dump_restores_over_them(new):
    db = repaired(new())
    night, expected = dump(db), db.content("loans_repaired")
    relations = db.content("(SELECT oid FROM pg_class)")
    for output in ("loans_repaired", "a_view"):
        db.cli("repair", "--table", "loans", "--output", output, "--seed", 1)
        db.cli("apply", "--table", "loans", "--output", output)
        db.run("CALL latentpre.refresh(%s)", [output])
    assert db.content("(SELECT oid FROM pg_class)") == relations
    restore(db, night, "--clean", "--if-exists")
    assert_works(db, expected)


def test_after_a_restore_a_users_table_under_a_dropped_outputs_name_is_not_overwritten(new):
    db, restored = repaired(new()), new()
    db.run("DROP TABLE loans_repaired; CREATE TABLE loans_repaired AS TABLE loans")
    restore(restored, dump(db))
    assert "is not an output that latentpre-db made" in restored.refused("apply", "--table", "loans")
    with pytest.raises(psycopg.Error, match="is not an output"):
        restored.run("CALL latentpre.refresh('loans_repaired')")


@pytest.mark.parametrize(("as_extension", "options"), [(True, []), (True, ["--no-acl"]), (False, ["--no-acl"])])
def test_install_mends_the_privileges_that_a_restore_lost_and_the_error_says_so(new, as_extension, options):
    db, restored = new(), new()
    superuser = as_superuser(restored)
    if not as_extension:
        CliRunner().invoke(app, ["install", "--dsn", as_superuser(db)])
        with psycopg.connect(as_superuser(db)) as admin:
            admin.execute(f"GRANT USAGE, CREATE ON SCHEMA latentpre, latentpre_models TO {db.role}")
    repaired(db, as_extension=as_extension)
    restore(restored, dump(db, dsn=as_superuser(db)), *options, dsn=superuser)
    for command in (("apply", "--table", "loans"), ("install",)):
        assert "`latentpre-db install` if a restore lost its privileges" in restored.refused(*command, status=1)
    assert f"Let {db.role} use the catalog again" in CliRunner().invoke(app, ["install", "--dsn", superuser]).stdout
    assert_works(restored, db.content("loans_repaired"))


def test_install_does_not_let_in_a_role_that_was_shut_out_on_purpose(loans):
    loans.cli("install")
    etl = loans.other_role("ALL ON SCHEMA latentpre, latentpre_models, public", "SELECT ON loans")
    etl.cli("repair", "--table", "loans", *FLAGS)
    loans.run(f"REVOKE ALL ON SCHEMA latentpre FROM {etl.role}")
    assert loans.json("install")["readmitted"] == []
