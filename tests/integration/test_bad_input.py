"""Each mistake gets one message with its remedy, the right exit status, and nothing written."""

import pytest
from typer.testing import CliRunner

from latentpre_db.cli.main import app
from tests.support.tables import FLAGS, ROLES, as_flags

CASES = {
    "unknown table": ("", {"table": "lonas"}, "there is no table lonas; did you mean public.loans?"),
    "not a name": ("", {"table": "Loan Book"}, "is not a table name"),
    "not a table": ("", {"table": "loans_pkey"}, "is not a table or a view"),
    "unknown column": ("", {"sensitive": "sexx"}, 'there is no column "sexx"; did you mean "sex"?'),
    "two roles": ("", {"admissible": "area"}, '"area" is both inadmissible and admissible; give it one role'),
    "no allowed column": ("", {"admissible": "", "additional": ""}, "no column may drive the label"),
    "one class": ("UPDATE loans SET approved = true", {}, 'the label "approved" has 1 value'),
    "many classes": ("", {"label": "note"}, 'the label "note" has 3,000 values, and the limit is 50'),
    "many values": ("", {"sensitive": "note"}, "3,000 values, and the limit is 1,000 groups"),
    "many groups": ("UPDATE loans SET note = id % 999", {"sensitive": "note,sex"}, "groups, and the limit is 1,000"),
    "no rows": ("DELETE FROM loans", {}, "has 0 rows, and at least 30 are needed"),
    "three rows": ("DELETE FROM loans WHERE id > 3", {}, "has 3 rows, and at least 30 are needed"),
    "no labels": ("UPDATE loans SET approved = NULL", {}, '0 of them with a value in "approved"'),
    "few labels": ("UPDATE loans SET approved = NULL WHERE id > 3", {}, "fill in the label"),
    "json role": (
        "ALTER TABLE loans ADD j json",
        {"additional": "j"},
        '"j" has the type json, which cannot hold a role',
    ),
    "key repeats": ("", {"key": "grade"}, "has duplicates in 3,000 rows"),
    "key is null": ("UPDATE loans SET note = NULL WHERE id = 1", {"key": "note"}, "has NULLs in 1 row;"),
    "key is label": ("", {"key": "approved"}, 'the key holds the label "approved"'),
    "key is redrawn": ("", {"key": "id,area"}, '"area" is redrawn'),
    "view without key": ("ALTER TABLE loans DROP id", {"as": "view"}, "a view needs a key"),
    "unknown kind": ("", {"as": "tabel"}, "give table or view"),
    "unknown positive": ("", {"positive": "yes"}, 'never has the value "yes"'),
    "output is source": ("", {"output": "loans"}, "holds the source's own rows"),
    "output exists": ("CREATE TABLE loans_repaired ()", {}, "give another --output, or --replace"),
    "output schema": ("", {"output": "nowhere.x"}, "there is no schema to hold nowhere.x"),
    "long output": ("", {"output": "é" * 32}, "limit of 63 bytes"),
    "bad settings": ("", {"copies": 0, "engine": "gpu"}, "copies is 0"),
    "bad bound": ("", {"max_odds_ratio": 0.5}, "give a number of 1 or more"),
    "no policy file": ("", {"policy": "missing.toml"}, "cannot read the policy file missing.toml"),
}


@pytest.mark.parametrize("case", CASES)
def test_wrong_input_exits_2(loans, case):
    setup, changes, said = CASES[case]
    if setup:
        loans.run(setup)
    assert said in loans.refused("repair", *as_flags({"table": "loans", **ROLES, **changes}))


def test_a_table_without_a_policy_says_how_to_give_one(loans):
    assert "latentpre-db policy set" in loans.refused("repair", "--table", "loans")
    assert loans.json("repair", "--table", "loans", status=2)["exit_status"] == 2


@pytest.mark.parametrize(
    ("grants", "said"),
    [([], "GRANT SELECT ON public.loans TO"), (["SELECT ON loans"], "GRANT CREATE ON SCHEMA public TO")],
)
def test_a_missing_privilege_exits_1_and_names_the_grant(loans, grants, said):
    assert said in loans.other_role(*grants).refused("repair", "--table", "loans", *FLAGS, status=1)


def test_another_roles_output_is_left_alone_even_with_replace(loans):
    loans.cli("repair", "--table", "loans", *FLAGS)
    other = loans.other_role("ALL ON loans, loans_repaired", "CREATE ON SCHEMA public")
    assert f"belongs to {loans.role}" in other.refused("repair", "--table", "loans", "--replace", *FLAGS)
    assert f"belongs to {loans.role}" in other.refused("drop", "--output", "loans_repaired")


@pytest.mark.parametrize(
    ("dsn", "status"),
    [
        ("postgresql+psycopg2://me:hunter2@/db?host={}", 1),
        ("host={} password=hunter2", 1),
        ("host={} password=x hunter2", 2),
        ("postgresql://me:hunter2%zz@/db?host={}", 2),
        ("postgresql://me:hunter2/x@/db?host={}", 2),
    ],
)
def test_an_unreachable_server_or_a_broken_dsn_never_shows_the_password(tmp_path_factory, dsn, status):
    arguments = ["repair", "--table", "t", "--verbose", "--dsn", dsn.format(tmp_path_factory.mktemp("s"))]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == status
    assert ("check that the server is up" if status == 1 else "cannot be read") in result.stderr
    assert "hunter2" not in result.output
