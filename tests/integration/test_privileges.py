"""Least privilege: the grants that a run needs, and what other roles cannot learn or do."""

import json
import re
from pathlib import Path

import psycopg
import pytest

from latentpre_db import repair
from tests.support.tables import FLAGS, ROLES, other_warnings

CATALOG = ("USAGE ON SCHEMA latentpre", "USAGE, CREATE ON SCHEMA latentpre_models")


def documented_grants(db, role="etl"):
    page = (Path(__file__).parents[2] / "docs" / "how-to/grant-access.md").read_text()
    return [
        grant.replace("DATABASE bank", f"DATABASE {db.name}")
        for grant in re.findall(rf"^GRANT (.*) TO {role};", page, re.M)
    ]


@pytest.fixture
def locked_down(loans):
    loans.run(
        f"""CREATE SCHEMA risk; CREATE SCHEMA training; ALTER TABLE loans SET SCHEMA risk;
        REVOKE ALL ON DATABASE {loans.name} FROM PUBLIC; REVOKE ALL ON SCHEMA public FROM PUBLIC"""
    )
    loans.cli("install")
    return loans


def test_the_documented_grants_are_enough_for_every_command(locked_down):
    etl = locked_down.other_role(*documented_grants(locked_down))
    etl.cli("policy", "set", "--table", "risk.loans", *FLAGS)
    for kind in ("table", "view"):
        names = ("--table", "risk.loans", "--output", f"training.a_{kind}")
        assert other_warnings(etl.json("repair", *names, "--as", kind)) == []
        etl.cli("apply", *names)
        etl.run(f"CALL latentpre.refresh('training.a_{kind}')")
        etl.cli("audit", "--table", f"training.a_{kind}", "--max-odds-ratio", 1.25)
        etl.cli("drop", "--output", f"training.a_{kind}")
    assert len(etl.json("runs")["runs"]) == 8
    assert not etl.value("SELECT rolsuper FROM pg_roles WHERE rolname = current_user")


def test_a_reviewers_documented_grants_are_enough_to_audit_and_read_the_history(locked_down):
    locked_down.cli("policy", "set", "--table", "risk.loans", *FLAGS)
    locked_down.cli("repair", "--table", "risk.loans", "--output", "training.loans")
    reviewer = locked_down.other_role(*documented_grants(locked_down, "reviewer"))
    assert reviewer.json("audit", "--table", "training.loans")["policy"]["label"] == "approved"
    assert reviewer.json("outputs")["outputs"][0]["last_run"]["id"] == reviewer.json("runs")["runs"][0]["id"]


def test_each_documented_grant_is_needed(locked_down):
    grants = documented_grants(locked_down)
    assert grants[0].startswith("CONNECT")
    for left_out in grants[1:]:
        etl = locked_down.other_role(*(grant for grant in grants if grant != left_out))
        etl.refused("repair", "--table", "risk.loans", "--output", "training.v", "--as", "view", *FLAGS, status=1)


def test_a_role_that_cannot_read_the_source_learns_none_of_its_values(loans):
    loans.run("UPDATE loans SET sex = 'secret ' || sex, area = 'secret ' || area, income = income + 777e6")
    loans.run("ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC")
    loans.cli("policy", "set", "--table", "loans", *FLAGS)
    loans.cli("repair", "--table", "loans", "--as", "view")
    loans.run("REVOKE ALL ON loans_repaired FROM PUBLIC")
    assert "secret" in str(loans.rows("TABLE latentpre.runs"))
    outsider, reviewer = loans.other_role(*CATALOG), loans.other_role(CATALOG[0], "SELECT ON loans")
    seen = [outsider.rows("SELECT pg_get_viewdef('loans_repaired')")]
    loans.run("ANALYZE")
    for relation in loans.relations():
        if relation.startswith("latentpre.") and not relation.endswith(
            ("run_log", "stored_policies", "readable_policies", ".outputs", "located_outputs")
        ):
            seen.append(outsider.rows(f"TABLE {relation}"))
        else:
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                outsider.rows(f"TABLE {relation}")
    seen.append(outsider.rows("SELECT s::text FROM pg_stats s WHERE schemaname ~ '^(latentpre|public)'"))
    assert not re.search(r"secret|7770\d\d\d\d\d\.", str(seen))
    assert outsider.json("runs")["runs"] == []
    assert len(reviewer.json("runs")["runs"]) == len(reviewer.rows("TABLE latentpre.policies")) == 1


def test_taking_over_a_dropped_sources_name_does_not_open_its_history(loans):
    repair(loans.dsn, "loans", **ROLES)
    loans.run("DROP TABLE loans")
    other = loans.other_role(CATALOG[0], "CREATE ON SCHEMA public")
    other.run("CREATE TABLE loans ()")
    assert other.rows("TABLE latentpre.runs") == []


def test_what_one_role_stores_never_runs_as_another(loans):
    loans.cli("policy", "set", "--table", "loans", *FLAGS)
    loans.cli("repair", "--table", "loans")
    other = loans.other_role(*CATALOG, "SELECT ON loans", "CREATE ON SCHEMA public")
    other.cli("repair", "--table", "loans", "--output", "theirs")
    other.run("GRANT ALL ON theirs TO PUBLIC")
    model, home = other.rows("SELECT model, home FROM latentpre.my_outputs")[0]
    other.run(f"GRANT ALL ON latentpre_models.{home} TO PUBLIC")
    with pytest.raises(psycopg.Error, match="is not an output with a model of"):
        loans.run("CALL latentpre.refresh('theirs')")
    with pytest.raises(psycopg.Error, match="is not yours"):
        loans.run("SELECT latentpre.saved_model(%s)", [json.dumps({"model": model, "home": home})])
    assert "is not an output with a model" in loans.refused("apply", "--table", "loans", "--model", "theirs")

    # An entry that claims someone else's output speaks only for the role that made it.
    assert other.run("DELETE FROM latentpre.my_outputs").rowcount == 1
    claim = (
        "INSERT INTO latentpre.my_outputs (model, home, output, output_schema, output_name, source_schema, "
        "source_name) VALUES (%s, %s, latentpre.id_of('loans_repaired'), 'public', 'loans_repaired', 'x', 'y')"
    )
    other.run(claim, [model, home])
    with pytest.raises(psycopg.errors.WithCheckOptionViolation):
        other.run(claim, ["forged", loans.value("SELECT home FROM latentpre.my_outputs")])
    assert [output["source"] for output in loans.json("outputs")["outputs"]] == ["public.loans"]
    loans.run("CALL latentpre.refresh('loans_repaired')")
    assert not loans.rows("SELECT FROM pg_proc WHERE pronamespace = 'latentpre'::regnamespace AND prosecdef")


def test_a_policy_cannot_be_planted_on_a_table_that_the_role_cannot_read(loans):
    loans.cli("install")
    other = loans.other_role(CATALOG[0], "CREATE ON SCHEMA public")
    other.run(
        "CREATE TABLE own (y int, s int, a int); SELECT latentpre.set_policy('own', 'y', '{s}', admissible => '{a}')"
    )
    for statement in (
        "INSERT INTO latentpre.readable_policies VALUES ('public', 'loans', latentpre.id_of('loans'), '{}')",
        "INSERT INTO latentpre.readable_policies VALUES ('public', 'later', latentpre.id_of('own'), '{}')",
        "UPDATE latentpre.movable_policies SET source_name = 'loans'",
        "UPDATE latentpre.movable_policies SET source_schema = 'later'",
        "UPDATE latentpre.movable_policies SET source = latentpre.id_of('loans')",
    ):
        with pytest.raises(psycopg.errors.WithCheckOptionViolation):
            other.run(statement)


def test_the_catalogs_owner_cannot_read_another_roles_models(loans):
    loans.cli("install")
    other = loans.other_role(*CATALOG, "SELECT ON loans", "CREATE ON SCHEMA public")
    other.cli("repair", "--table", "loans", *FLAGS)
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        loans.run(f"TABLE latentpre_models.{other.value('SELECT home FROM latentpre.my_outputs')}")


def test_policies_and_history_cannot_be_rewritten_by_others(loans):
    loans.run("ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO PUBLIC")
    loans.cli("policy", "set", "--table", "loans", *FLAGS)
    other = loans.other_role(*CATALOG, "SELECT ON loans", "CREATE ON SCHEMA public")
    assert f"was set by {loans.role}" in other.refused("policy", "set", "--table", "loans", "--seed", 4)
    assert f"was set by {loans.role}" in other.refused("policy", "drop", "--table", "loans")
    other.cli("repair", "--table", "loans")
    loans.run("SELECT latentpre.start_run('repair', '', '{public,loans}', '{public,x}')")
    assert other.run("UPDATE latentpre.my_open_runs SET error = 'x'").rowcount == 0
    assert other.run("UPDATE latentpre.movable_policies SET source_name = 'x'").rowcount == 0
    assert other.run("DELETE FROM latentpre.my_policies").rowcount == 0
    for statement in (
        *(
            f"DELETE FROM latentpre.{name}"
            for name in ("run_log", "runs", "my_open_runs", "stored_policies", "outputs")
        ),
        "DELETE FROM latentpre.known_outputs",
        "DELETE FROM latentpre.readable_policies",
        "UPDATE latentpre.runs SET error = 'x'",
        "INSERT INTO latentpre.my_open_runs (status) VALUES ('succeeded')",
    ):
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            other.run(statement)


@pytest.mark.parametrize("table", ["loans", "through_a_view"])
def test_row_level_security_is_refused_unless_it_is_intended(loans, table):
    loans.cli("install")
    loans.run(
        """ALTER TABLE loans ENABLE ROW LEVEL SECURITY; CREATE POLICY half ON loans USING (id <= 1500);
        CREATE VIEW through_a_view WITH (security_invoker) AS TABLE loans"""
    )
    etl = loans.other_role(*CATALOG, "SELECT ON loans, through_a_view", "CREATE ON SCHEMA public")
    for command in ("repair", "audit"):
        assert "--allow-row-security" in etl.refused(command, "--table", table, *FLAGS)
    assert etl.json("repair", "--table", table, "--allow-row-security", *FLAGS)["rows"] == 1500
    with pytest.raises(psycopg.Error, match="allow_row_security"):
        etl.run(f"CALL latentpre.refresh('{table}_repaired')")
    etl.run(f"CALL latentpre.refresh('{table}_repaired', allow_row_security => true)")
    colleague = loans.other_role(CATALOG[0], "SELECT ON loans, through_a_view")
    assert colleague.rows("SELECT FROM latentpre.runs WHERE status = 'succeeded'") == []


@pytest.mark.parametrize("installed", [False, True])
def test_a_role_without_the_catalog_can_repair_to_a_table_and_is_told_what_it_misses(loans, installed):
    if installed:
        loans.cli("install")
    etl = loans.other_role("SELECT ON loans", "CREATE ON SCHEMA public")
    before = etl.relations()
    for _ in range(2):
        assert "no model is saved" in etl.json("repair", "--table", "loans", *FLAGS)["warnings"][0]
    assert etl.relations() - before == {"public.loans_repaired"}
    assert "GRANT USAGE ON SCHEMA latentpre" in etl.refused("policy", "set", "--table", "loans", *FLAGS, status=1)
    assert "a view needs a saved model" in etl.refused("repair", "--table", "loans", "--as", "view", *FLAGS, status=1)
    etl.cli("drop", "--output", "loans_repaired")
