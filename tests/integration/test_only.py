"""`--only`: some rows of a table are the source, for the fit and for all that comes after it."""

import json

import pytest
from typer.testing import CliRunner

from latentpre_db import apply, audit, evaluate, repair
from latentpre_db.cli.main import app
from tests.support.tables import FLAGS, ROLES

HOSTILE = "tr'ain\\\"); DROP TABLE loans; -- $1 %s {x}=,"


@pytest.fixture
def split(loans):
    loans.run("ALTER TABLE loans ADD split text")
    loans.run("UPDATE loans SET split = CASE WHEN id %% 4 > 0 THEN %s WHEN id %% 8 = 0 THEN 'test' END", [HOSTILE])
    loans.run("CREATE TABLE part AS SELECT * FROM loans WHERE id % 4 > 0")
    return loans


@pytest.mark.parametrize(("kind", "method"), [("table", "latent"), ("view", "latent"), ("view", "reweigh")])
def test_the_output_is_that_of_a_table_with_those_rows_and_stays_so(split, kind, method):
    options = ("--only", f"split={HOSTILE}", "--as", kind, "--method", method, *["--no-bound"] * (kind == "view"))
    found = split.json("repair", "--table", "loans", *FLAGS, *options)
    expected = repair(split.dsn, "part", key="id", method=method, **ROLES)
    assert split.content("loans_repaired") == split.content("part_repaired")
    assert (found["audit"], found["only"]) == (expected.to_dict()["audit"], {"split": [HOSTILE]})
    split.run("UPDATE loans SET approved = NULL, sex = 'x' WHERE id % 4 = 0; DELETE FROM loans WHERE id = 1")
    split.run("DELETE FROM part_repaired WHERE id = 1")
    assert apply(split.dsn, "loans").unseen_rows == 0
    assert split.content("loans_repaired") == split.content("part_repaired")
    split.run("CALL latentpre.refresh('loans_repaired')")
    assert split.content("loans_repaired") == split.content("part_repaired")
    history = split.rows("SELECT rows, only_rows FROM latentpre.runs WHERE source = 'public.loans' ORDER BY id")
    assert history == [(rows, {"split": [HOSTILE]}) for rows in (2250, 2249, 2249)]
    if kind == "view":
        assert "DROP" not in split.value("SELECT pg_get_viewdef('loans_repaired')")


def test_audit_and_evaluate_see_just_those_rows(split):
    assert (
        audit(split.dsn, "loans", only={"split": HOSTILE}, **ROLES).entries == audit(split.dsn, "part", **ROLES).entries
    )
    quick = {"methods": ["relabel"], "models": ["rf"], "first_folds": 1, "trees": 5, "key": "id", **ROLES}
    some, part = evaluate(split.dsn, "loans", only={"split": HOSTILE}, **quick), evaluate(split.dsn, "part", **quick)
    assert (some.rows, some.results.auc.tolist()) == (2250, part.results.auc.tolist())


@pytest.mark.parametrize(
    ("only", "where"),
    [
        (["split=test", "split=NULL"], "id % 4 = 0"),
        (["SPLIT=test", "flag=t"], "id % 8 = 0 AND id % 3 = 0"),
        ({"flag": False, "grade": [0, "01"]}, "id % 3 > 0 AND grade < 2"),
        ("day=2 January 2024", "id % 2 = 1"),
        ("part=0.50", "id % 2 = 1"),
    ],
)
def test_values_of_one_column_are_alternatives_and_are_read_by_its_type(split, only, where):
    split.run(
        "CREATE VIEW t AS SELECT *, id % 3 = 0 AS flag, date '2024-01-01' + id::int % 2 AS day, id % 2 / 2.0 AS part "
        "FROM loans"
    )
    repair(split.dsn, "t", only=only, key="id", kind="view", method="relabel", no_bound=True, **ROLES)
    assert split.rows("SELECT id FROM t_repaired ORDER BY 1") == split.rows(
        f"SELECT id FROM t WHERE {where} ORDER BY 1"
    )


def test_apply_can_choose_other_rows_and_going_back_brings_the_old_choice(split):
    first = repair(split.dsn, "loans", only={"split": HOSTILE}, **ROLES)
    other = apply(split.dsn, "loans", only="split=test")
    assert (other.rows, other.provenance.fitted_on) == (375, {"split": [HOSTILE]})
    assert "from now on has the rows with split = test" in other.warnings[0]
    split.run("CALL latentpre.refresh('loans_repaired')")
    assert split.rows("SELECT DISTINCT split FROM loans_repaired") == [("test",)]
    assert apply(split.dsn, "loans", run=first.run).rows == 2250
    assert repair(split.dsn, "loans", **ROLES).rows == 2250


def test_the_key_need_be_unique_only_among_those_rows_and_the_column_must_stay(split):
    split.run("CREATE TABLE t AS SELECT *, 1 AS year FROM loans UNION ALL SELECT *, 2 FROM loans")
    assert repair(split.dsn, "t", only={"year": 2}, key="id", **ROLES).rows == 3000
    split.run("CALL latentpre.refresh('t_repaired'); ALTER TABLE t DROP year")
    assert 'selects its rows by "year"' in split.refused("apply", "--table", "t")


@pytest.mark.parametrize(
    ("only", "said"),
    [
        (["split"], "give a column and its value"),
        (["splt=test"], 'did you mean "split"'),
        (["split=test", "split=Train"], "has no row with split = Train"),
        (["split=test", "id=1"], "has no row with split = test and id = 1"),
        (["grade=1 OR true"], 'is not a value of "grade"'),
    ],
)
def test_a_choice_that_cannot_be_meant_is_refused(split, only, said):
    assert said in split.refused("repair", "--table", "loans", *FLAGS, *(f"--only={text}" for text in only))


def test_dsn_and_json_may_stand_before_the_command(loans):
    done = CliRunner().invoke(app, ["--dsn", loans.dsn, "--json", "policy", "set", "--table", "loans", *FLAGS])
    assert json.loads(done.stdout)["policy"]["label"] == "approved"
