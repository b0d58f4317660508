"""Installing, policies and the history."""

import tomllib

import psycopg
import pytest

from latentpre_db import __version__
from latentpre_db.postgres.catalog import installation
from tests.support.tables import FLAGS, ROLES


def test_install_records_what_it_applied_and_can_be_repeated(db):
    names = [migration.name for migration in installation.migrations()]
    assert db.json("install")["applied"] == names
    assert db.json("install")["applied"] == []
    assert db.rows("SELECT name, applied_by FROM latentpre.migrations ORDER BY version") == [
        (n, db.role) for n in names
    ]


def test_an_older_catalog_is_upgraded_on_first_use(loans, monkeypatch):
    loans.cli("policy", "set", "--table", "loans", *FLAGS)
    known = installation.migrations()
    added = installation.Migration(len(known) + 1, "more", "ALTER TABLE latentpre.run_log ADD extra int;")
    monkeypatch.setattr(installation, "migrations", lambda: [*known, added])
    loans.cli("repair", "--table", "loans")
    assert loans.rows("SELECT extra FROM latentpre.run_log") == [(None,)]


@pytest.mark.parametrize("command", [("repair", "--table", "loans", *FLAGS), ("runs",), ("install",), ("uninstall",)])
def test_a_newer_catalog_is_refused(loans, command):
    loans.cli("install")
    loans.run("INSERT INTO latentpre.migrations VALUES (999, 'future')")
    assert "the catalog is at version 999" in loans.refused(*command, status=1)


def test_a_stored_policy_makes_the_bare_command_whole(loans):
    loans.cli("policy", "set", "--table", "loans", *FLAGS)
    loans.cli("policy", "set", "--table", "loans", "--seed", 5)
    assert tomllib.loads(loans.cli("policy", "show", "--table", "loans").stdout) == {**ROLES, "seed": 5}
    loans.cli("repair", "--table", "loans")
    loans.cli("policy", "drop", "--table", "loans")
    assert "has no stored policy" in loans.refused("policy", "show", "--table", "loans")
    loans.cli("repair", "--table", "loans", "--output", "by_flags", "--seed", 5, *FLAGS)
    assert loans.content("by_flags") == loans.content("loans_repaired")


def test_a_wrong_policy_is_not_stored_and_installs_nothing(loans):
    assert 'no column "x"' in loans.refused("policy", "set", "--table", "loans", *FLAGS, "--label", "x")


def test_a_policy_can_be_set_and_read_from_sql(loans):
    loans.cli("install")
    call = "SELECT latentpre.set_policy('loans', label => 'approved', sensitive => ARRAY['SEX'], {})"
    loans.run(call.format("admissible => ARRAY['grade'], settings => '{\"seed\": 3}'"))
    assert loans.rows("SELECT source, label, admissible FROM latentpre.policies") == [
        ("public.loans", "approved", ["grade"])
    ]
    with pytest.raises(psycopg.errors.InvalidParameterValue) as caught:
        loans.run(call.format("admissible => ARRAY['sex', 'grad']"))
    assert caught.value.diag.message_detail.splitlines() == [
        'there is no column "grad"; check the spelling',
        '"sex" has two roles; give it one',
    ]
    assert loans.json("repair", "--table", "loans")["settings"]["seed"] == 3


def test_the_history_has_what_a_reviewer_needs(loans):
    done = loans.json("repair", "--table", "loans", "--seed", 7, *FLAGS)
    loans.run("DELETE FROM loans")
    loans.cli("repair", "--table", "loans", *FLAGS, status=2)
    failed, run = loans.json("runs", "--table", "loans")["runs"]
    assert (run["ran_by"], run["version"], run["status"], run["seed"]) == (loans.role, __version__, "succeeded", 7)
    assert run["started_at"] < run["finished_at"]
    for key in ("source", "output", "policy", "settings", "blocks", "iterations", "converged", "audit", "warnings"):
        assert run[key] == done[key]
    assert (failed["status"], failed["policy"]) == ("failed", done["policy"])
    assert "has 0 rows" in loans.cli("runs").stdout


def test_uninstall_says_what_depends_on_the_catalog_and_spares_what_is_not_its_own(loans):
    loans.cli("repair", "--table", "loans", *FLAGS)
    loans.cli("repair", "--table", "loans", "--output", "a_view", "--as", "view", *FLAGS)
    before = loans.relations()
    said = loans.cli("uninstall", status=2).stderr
    assert all(part in said for part in ("runs in the history: 2", "the view public.a_view", "--yes"))
    loans.run("CREATE VIEW dashboard AS TABLE latentpre.runs")
    assert "view dashboard depends on" in loans.cli("uninstall", "--yes", status=1).stderr
    loans.run("DROP VIEW dashboard")
    assert loans.relations() == before
    loans.cli("uninstall", "--yes")
    assert loans.relations() == {"public.loans", "public.loans_repaired"}
    assert not loans.rows("SELECT FROM pg_namespace WHERE nspname ~ '^latentpre'")
