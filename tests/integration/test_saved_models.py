"""`apply`, views, `latentpre.refresh` and `drop`."""

import psycopg
import pytest

from latentpre_db import apply, repair
from latentpre_db.report.repair_wording import what_was_written
from tests.support.catalog import saved_models
from tests.support.tables import FLAGS, ROLES, create_loans, group_effect


def arrive(db, **options):
    create_loans(db, "batch", stream=1, **options)
    db.run("UPDATE batch SET id = id + 100000; INSERT INTO loans TABLE batch")


def test_apply_refresh_and_a_view_agree_and_old_rows_keep_their_values(loans):
    repair(loans.dsn, "loans", **ROLES)
    old = loans.content("loans_repaired")
    apply(loans.dsn, "loans", output="a_view", model="loans_repaired", kind="view")
    apply(loans.dsn, "loans", output="by_sql", model="a_view")
    arrive(loans, rows=20_000)
    result = apply(loans.dsn, "loans")
    loans.run("CALL latentpre.refresh('by_sql'); CALL latentpre.refresh('a_view')")
    assert (result.rows, result.unseen_rows, result.warnings) == (23_000, 0, [])
    assert loans.content("(SELECT * FROM loans_repaired WHERE id <= 3000)") == old
    assert loans.content("a_view") == loans.content("by_sql") == loans.content("loans_repaired")
    new = loans.frame("SELECT * FROM a_view WHERE id > 3000")
    assert abs(group_effect(new.approved, new.sex == "f", new.grade, new.income / 1e4)) < 0.1
    assert loans.rows("SELECT rows FROM latentpre.runs WHERE command = 'refresh'") == [(23_000,)] * 2


def test_rows_without_a_key_keep_their_values_when_rows_and_columns_arrive(loans):
    loans.run("ALTER TABLE loans DROP id, DROP note")
    repair(loans.dsn, "loans", **ROLES)
    old = loans.content("loans_repaired")
    loans.run(
        "INSERT INTO loans SELECT sex, area, club, grade, -income, approved FROM loans; ALTER TABLE loans ADD x int"
    )
    apply(loans.dsn, "loans")
    kept = "(SELECT sex, area, club, grade, income, approved FROM loans_repaired WHERE income > 0)"
    assert loans.content(kept) == old
    loans.run("CALL latentpre.refresh('loans_repaired')")
    assert loans.content(kept) == old


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_values_and_groups_that_the_fit_never_saw_are_repaired_and_counted(loans, preset):
    repair(loans.dsn, "loans", kind="view", preset=preset, max_iterations=30, **ROLES)
    loans.run(
        """UPDATE loans SET grade = 9, approved = false WHERE id <= 300;
        UPDATE loans SET sex = 'x', approved = false WHERE id BETWEEN 251 AND 500;
        UPDATE loans SET area = 'moon' WHERE id = 501; UPDATE loans SET income = NULL WHERE id = 502"""
    )
    result = apply(loans.dsn, "loans")
    assert (result.unseen_rows, result.unseen) == (502, {"grade": 300, "sex": 250, "area": 1, "income": 1})
    assert any("502 rows have a value or a group that the fit never saw" in warning for warning in result.warnings)
    for rows in ("id <= 250", "id BETWEEN 301 AND 500"):
        assert 0.3 < loans.value(f"SELECT avg(approved::int) FROM loans_repaired WHERE {rows}") < 0.7
    assert not loans.rows("SELECT FROM loans_repaired WHERE (approved, area, club) IS NOT NULL IS NOT TRUE")


def test_a_new_combination_of_known_groups_is_warned_of_with_its_columns(loans):
    loans.run("ALTER TABLE loans ADD veteran boolean; UPDATE loans SET veteran = sex = 'm' AND id % 3 = 0")
    repair(loans.dsn, "loans", method="relabel", **{**ROLES, "sensitive": ["sex", "veteran"]})
    loans.run("UPDATE loans SET veteran = true WHERE id <= 20")
    result = apply(loans.dsn, "loans")
    assert result.unseen_rows == loans.value("SELECT count(*) FROM loans WHERE veteran AND sex = 'f'") > 0
    assert 'a new combination of "sex", "veteran"' in result.warnings[0]


@pytest.mark.parametrize("at_the_fit", [False, True])
def test_nan_is_a_new_value_unless_it_has_a_bin(loans, at_the_fit):
    loans.run("ALTER TABLE loans ALTER income TYPE float8")
    loans.run(f"UPDATE loans SET income = 'NaN' WHERE id < 9 AND {at_the_fit}")
    repair(loans.dsn, "loans", max_iterations=2, **ROLES)
    loans.run("UPDATE loans SET income = 'NaN' WHERE id <= 20; CALL latentpre.refresh('loans_repaired')")
    warnings = loans.value("SELECT warnings::text FROM latentpre.runs WHERE command = 'refresh'")
    assert ("20 rows have a value or a group that the fit never saw" in warnings) != at_the_fit
    assert apply(loans.dsn, "loans").unseen == ({} if at_the_fit else {"income": 20})


def test_drift_is_warned_of_by_apply_and_by_the_procedure(loans):
    repair(loans.dsn, "loans", **ROLES)
    loans.run("UPDATE loans SET income = income + 9000")
    result = apply(loans.dsn, "loans")
    assert result.drift == {"income": pytest.approx(0.38, abs=0.04)}
    heard = []
    loans.connection.add_notice_handler(lambda notice: heard.append(notice.message_primary))
    loans.run("CALL latentpre.refresh('loans_repaired')")
    assert heard == [result.warnings[0]]
    assert "has drifted" in heard[0]


@pytest.mark.parametrize("rows", [1, 3, 200])
def test_another_table_of_any_size_is_repaired_with_a_named_model(loans, rows):
    repair(loans.dsn, "loans", **ROLES)
    loans.run(f"CREATE TABLE batch AS SELECT * FROM loans WHERE id <= {rows}")
    assert loans.json("apply", "--table", "batch", "--model", "loans_repaired")["drift"] == {}
    assert loans.content("batch_repaired") == loans.content(f"(SELECT * FROM loans_repaired WHERE id <= {rows})")
    loans.cli("drop", "--output", "loans_repaired")
    loans.cli("apply", "--table", "batch")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("ALTER TABLE loans DROP grade", 'there is no column "grade"'),
        ("ALTER TABLE loans ALTER grade TYPE text", '"grade" has the type text'),
        ("ALTER TABLE loans ALTER area TYPE char(2) USING left(area, 2)", '"area" has the type character(2)'),
        ("ALTER TABLE loans DROP id", 'the model knows rows by "id"'),
        ("DELETE FROM loans", "has 0 rows"),
    ],
)
def test_a_table_that_does_not_fit_the_model_is_refused(loans, change, said):
    repair(loans.dsn, "loans", **ROLES)
    before = loans.content("loans_repaired")
    loans.run(change)
    refusal = loans.refused("apply", "--table", "loans", "--replace")
    assert said in refusal
    with pytest.raises(psycopg.errors.InvalidParameterValue) as caught:
        loans.run("CALL latentpre.refresh('loans_repaired')")
    assert f"error: {caught.value.diag.message_primary}\n" == refusal
    assert loans.content("loans_repaired") == before
    assert loans.rows("SELECT command, status FROM latentpre.runs ORDER BY id")[1:] == [
        ("apply", "failed"),
        ("refresh", "failed"),
    ]


def test_apply_says_whose_model_it_used_and_whether_it_made_a_copy(loans):
    fitted = repair(loans.dsn, "loans", max_iterations=2, **ROLES).run
    own, copied = (apply(loans.dsn, "loans", output=name, model="loans_repaired") for name in ("loans_repaired", "new"))
    assert f"with the model of public.loans_repaired that run {fitted} saved." in what_was_written(own)
    assert "with a copy of the model of public.loans_repaired." in what_was_written(copied)


def test_a_failed_refresh_inside_a_transaction_raises_its_own_error(loans):
    repair(loans.dsn, "loans", **ROLES)
    with pytest.raises(psycopg.Error, match="has 0 rows"):
        loans.run("BEGIN; DELETE FROM loans; CALL latentpre.refresh('loans_repaired')")


def test_apply_without_a_model_says_to_repair_first(loans):
    assert "run `latentpre-db repair` first" in loans.refused("apply", "--table", "loans")


@pytest.mark.parametrize("kind", ["table", "view"])
def test_drop_removes_an_output_with_its_model_and_nothing_else(loans, kind):
    loans.cli("repair", "--table", "loans", "--as", kind, *FLAGS)
    assert "is not an output" in loans.refused("drop", "--output", "loans")
    loans.run("CREATE VIEW training AS TABLE loans_repaired")
    assert "view training depends on" in loans.refused("drop", "--output", "loans_repaired", status=1)
    loans.run("DROP VIEW training")
    loans.cli("drop", "--output", "loans_repaired")
    assert "public.loans_repaired" not in loans.relations()
    assert (saved_models(loans), loans.rows("TABLE latentpre.outputs")) == ([], [])
