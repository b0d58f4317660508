"""An audit that has a bound is recorded in the history."""

import pytest

from latentpre_db import audit, repair
from tests.support.tables import SMALL, SMALL_FLAGS, create_small

AUDIT = ("audit", "--table", "t", *SMALL_FLAGS)


@pytest.fixture
def small(db):
    create_small(db)
    return db


def test_a_bound_is_recorded_with_its_groups_and_nothing_else_is(small):
    assert "run" not in small.json(*AUDIT, "--max-odds-ratio", "9")
    assert small.relations() == {"public.t"}
    small.cli("install")
    small.cli(*AUDIT)
    small.failure(*AUDIT, "--max-odds-ratio", "9", "--by", "dya")
    with small.connect() as connection, connection.transaction():
        assert audit(connection, "t", max_odds_ratio=9, **SMALL).provenance.run is None
    passed = small.json(*AUDIT, "--max-odds-ratio", "9", "--only", "id>3")
    failed = small.json(*AUDIT, "--min-impact-ratio", "0.9", "--positive", "true", "--by", "area", status=3)
    columns = "id, command, source, output, method, status, verdict, code, rows, audit"
    assert small.rows(f"SELECT {columns} FROM latentpre.runs ORDER BY id") == [
        (found["run"], "audit", "public.t", None, None, *end, {"before": found["groups"], "after": None})
        for found, end in [
            (passed, ("succeeded", "pass", None, 297)),
            (failed, ("failed", "fail", "bound_missed", 300)),
        ]
    ]
    asked = small.rows(
        "SELECT max_odds_ratio::float8, min_impact_ratio::float8, only_rows FROM latentpre.runs ORDER BY id"
    )
    assert asked == [(9, None, {"id": [{">": "3"}]}), (None, 0.9, None)]
    assert small.cli("runs", "--table", "t").stdout.count(" audit ") == 3


def test_an_outputs_audit_is_about_that_table_and_is_not_its_last_run(small):
    made = repair(small.dsn, "t", no_bound=True, **SMALL)
    run = audit(small.dsn, "t_repaired", max_odds_ratio=9).provenance.run
    assert small.value("SELECT source FROM latentpre.runs WHERE id = %s", [run]) == "public.t_repaired"
    assert small.json("outputs")["outputs"][0]["last_run"]["id"] == made.run


def test_only_those_who_read_all_of_the_table_see_it(small):
    small.cli("install")
    usage = "USAGE ON SCHEMA latentpre"
    reader, partly = small.other_role(usage, "SELECT ON t"), small.other_role(usage, "SELECT (id) ON t")
    shown = small.json(*AUDIT, "--max-odds-ratio", "9")["run"]
    private = small.json(*AUDIT, "--max-odds-ratio", "9", "--allow-row-security")["run"]
    own = reader.json(*AUDIT, "--max-odds-ratio", "9")["run"]
    assert "run" not in small.other_role("SELECT ON t").json(*AUDIT, "--max-odds-ratio", "9")
    seen = [
        [run for (run,) in role.rows("SELECT id FROM latentpre.runs ORDER BY id")] for role in (small, reader, partly)
    ]
    assert seen == [[shown, private, own], [shown, own], []]


def test_a_history_that_cannot_be_written_costs_a_warning(small):
    small.cli("install")
    small.run("REVOKE INSERT ON latentpre.my_new_runs FROM PUBLIC")
    reader = small.other_role("USAGE ON SCHEMA latentpre", "SELECT ON t")
    assert "not_recorded" in reader.codes(*AUDIT, "--max-odds-ratio", "9")
