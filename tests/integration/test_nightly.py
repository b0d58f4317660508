"""Night after night: listing outputs, going back, the bounds, and noticing what has changed."""

import pickle

import psycopg
import pytest

from latentpre_db import AuditError, apply, audit, repair
from tests.support.catalog import notices, saved_models
from tests.support.tables import FLAGS, ROLES, create_loans, other_warnings

LOANS = ("--table", "loans")
REFRESH = "CALL latentpre.refresh('loans_repaired')"


@pytest.fixture
def stored(loans):
    assert "Installed the catalog" in loans.cli("policy", "set", *LOANS, *FLAGS).stdout
    return loans


def test_a_first_run_says_that_it_installed_the_catalog_and_a_second_does_not(loans):
    assert ["Installed the catalog" in loans.cli("repair", *LOANS, *FLAGS).stdout for _ in range(2)] == [True, False]


@pytest.mark.parametrize("kind", ["table", "view"])
def test_an_output_keeps_its_last_five_models_and_goes_back_to_any(db, kind):
    create_loans(db, rows=400)
    assert db.cli("outputs").stdout == "No outputs are recorded.\n"
    rows = {}
    for seed in range(6):
        run = repair(db.dsn, "loans", kind=kind, seed=seed, **ROLES).run
        rows[run] = db.content("loans_repaired")
    assert (list(rows), len(saved_models(db))) == ([1, 2, 3, 4, 5, 6], 5)
    assert "keeps no model of run 1; give --run one of: 6, 5, 4, 3, 2" in db.refused("apply", *LOANS, "--run", 1)
    back = apply(db.dsn, "loans", run=2)
    db.run(REFRESH)
    assert db.content("loans_repaired") == rows[2] != rows[6]
    (listed,) = db.json("outputs")["outputs"]
    assert (listed["source"], listed["kind"], listed["models"]) == ("public.loans", kind, [2, 6, 5, 4, 3])
    assert (listed["last_run"]["command"], listed["last_run"]["status"]) == ("refresh", "succeeded")
    assert "2, 6, 5, 4, 3" in db.cli("outputs").stdout
    apply(db.dsn, "loans", run=6)
    assert apply(db.dsn, "loans", output="other", model="loans_repaired", run=back.run).rows == 400
    assert (db.content("loans_repaired"), db.content("other")) == (rows[6], rows[2])


def test_too_much_drift_publishes_nothing_and_the_history_has_each_bound_with_its_verdict(stored):
    stored.cli("repair", *LOANS, "--max-odds-ratio", 1.5)
    before = stored.content("loans_repaired")
    stored.run("UPDATE loans SET income = income + 9000")
    said = stored.refused("apply", *LOANS, "--max-drift", 0.3, status=3)
    assert '"income" has drifted by 0.3' in said
    assert stored.content("loans_repaired") == before
    stored.cli("apply", *LOANS, "--max-drift", 0.5)
    stored.run(REFRESH)
    history = stored.rows("SELECT max_odds_ratio::float8, max_drift::float8, verdict FROM latentpre.runs ORDER BY id")
    assert history == [(1.5, None, "pass"), (1.5, 0.3, "fail"), (1.5, 0.5, "pass"), (1.5, 0.5, "pass")]
    assert "give a share of the rows" in stored.refused("apply", *LOANS, "--max-drift", 20)


def test_a_new_sample_of_the_same_population_is_no_drift(stored):
    stored.cli("repair", *LOANS)
    create_loans(stored, "batch", rows=200, stream=1)
    assert apply(stored.dsn, "batch", model="loans_repaired", max_drift=0.01).drift == {}


def test_an_audit_error_survives_pickling(stored):
    with pytest.raises(AuditError) as caught:
        audit(stored.dsn, "loans", max_odds_ratio=1.25)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.audit, copy.exit_status) == (str(caught.value), caught.value.audit, 3)


@pytest.mark.parametrize("kind", ["table", "view"])
def test_a_changed_policy_is_named_and_the_bound_has_to_hold_under_it(stored, kind):
    stored.run("ALTER TABLE loans ADD older boolean; UPDATE loans SET older = grade < 2")
    stored.cli("repair", *LOANS, "--as", kind)
    stored.cli("policy", "set", *LOANS, "--sensitive", "sex,older", "--admissible", "")
    change = "sensitive is now [older, sex], and the model has [sex]; admissible is now [], and the model has [grade]"
    assert change in notices(stored, REFRESH)[0]
    for command in (("apply", *LOANS), ("audit", "--table", "loans_repaired")):
        assert change in stored.cli(*command).stderr
        said = stored.cli(*command, "--max-odds-ratio", 1.25, status=3).stderr
        assert all(part in said for part in (change, "under the policy that is stored now", "older = false has"))
    stored.cli("repair", *LOANS)
    assert "stored policy" not in stored.cli("apply", *LOANS, "--max-odds-ratio", 1.5).stderr


def test_flags_that_overrode_the_stored_policy_and_a_new_seed_are_no_change(stored):
    stored.cli("repair", *LOANS, "--additional", "")
    stored.cli("policy", "set", *LOANS, "--seed", 4)
    assert stored.json("apply", *LOANS)["warnings"] == []


def test_a_source_without_a_key_is_warned_of_where_a_column_without_a_role_would_reshuffle_it(stored):
    stored.run("ALTER TABLE loans DROP id, DROP note, ADD loaded_at timestamptz DEFAULT now()")
    (warning,) = other_warnings(repair(stored.dsn, "loans"))
    assert 'whenever "loaded_at" changes; repair with --key' in warning
    assert other_warnings(apply(stored.dsn, "loans")) == notices(stored, REFRESH) == [warning]
    stored.run("ALTER TABLE loans DROP loaded_at")
    stored.cli("repair", *LOANS)
    assert other_warnings(repair(stored.dsn, "loans")) == []


def test_a_source_without_a_key_is_warned_of_where_rows_differ_in_a_column_that_the_hash_lacks(stored):
    stored.run("ALTER TABLE loans DROP note, ADD tags int[]; UPDATE loans SET tags = ARRAY[id]")
    stored.run("ALTER TABLE loans DROP id")
    (warning,) = other_warnings(repair(stored.dsn, "loans"))
    assert 'cannot tell rows apart by "tags", so' in warning
    stored.run("ALTER TABLE loans ADD branch int")
    (warning,) = other_warnings(apply(stored.dsn, "loans"))
    assert 'cannot tell rows apart by "tags", "branch", so' in warning
    assert notices(stored, REFRESH) == [warning]


def test_a_renamed_source_keeps_its_policy_and_its_output(stored):
    stored.cli("repair", *LOANS)
    expected = stored.content("loans_repaired")
    stored.run("CREATE SCHEMA risk; ALTER TABLE loans SET SCHEMA risk; ALTER TABLE risk.loans RENAME TO book")
    assert "it is called risk.book now" in stored.refused("apply", *LOANS)
    stored.run(REFRESH)
    book = ("--table", "risk.book")
    assert "has been repaired as public.loans_repaired, so give that as --output" in stored.refused("apply", *book)
    stored.cli("repair", *book, "--output", "loans_repaired")
    assert stored.content("loans_repaired") == expected
    create_loans(stored, rows=100)
    assert stored.rows("SELECT source FROM latentpre.policies") == [("risk.book",)]


def test_a_refresh_reads_a_source_that_was_moved_aside_only_until_a_new_one_has_its_name(stored):
    stored.cli("repair", *LOANS)
    stored.run("ALTER TABLE loans RENAME TO archive")
    assert "the source public.loans is called public.archive now" in notices(stored, REFRESH)[0]
    create_loans(stored, rows=900)
    assert notices(stored, REFRESH) == []
    assert stored.value("SELECT count(*) FROM loans_repaired") == 900


def test_a_source_that_was_copied_to_a_new_name_is_told_where_its_policy_is_and_can_keep_its_model(stored):
    stored.cli("repair", *LOANS)
    expected = stored.content("loans_repaired")
    stored.run("CREATE TABLE book AS TABLE loans; DROP TABLE loans")
    assert "policy show --table public.loans" in stored.refused("repair", "--table", "book")
    assert 'label = "approved"' in stored.cli("policy", "show", "--table", "public.loans").stdout
    with pytest.raises(psycopg.Error, match="give latentpre-db apply its new name, with --replace"):
        stored.run(REFRESH)
    stored.cli("apply", "--table", "book", "--output", "loans_repaired", "--replace")
    assert stored.content("loans_repaired") == expected


def test_a_renamed_output_keeps_its_model(stored):
    stored.cli("repair", *LOANS)
    expected = stored.content("loans_repaired")
    stored.run("ALTER TABLE loans_repaired RENAME TO training; DELETE FROM training")
    assert "it is called public.training now" in stored.refused("apply", *LOANS)
    stored.cli("repair", *LOANS, "--seed", 1)
    assert stored.content("training") == []
    stored.run("CALL latentpre.refresh('training')")
    assert stored.content("training") == expected != stored.content("loans_repaired")


@pytest.mark.parametrize("kind", ["table", "view"])
def test_an_output_that_was_dropped_is_made_again_as_it_was(stored, kind):
    stored.cli("repair", *LOANS, "--as", kind)
    expected = stored.content("loans_repaired")
    stored.run(f"DROP {kind} loans_repaired")
    stored.cli("repair", *LOANS, "--output", "unrelated")
    assert "dropped" in stored.cli("outputs").stdout
    assert stored.json("apply", *LOANS)["kind"] == kind
    assert stored.content("loans_repaired") == expected


def test_a_view_follows_the_table_that_has_its_sources_name_now(stored):
    stored.cli("repair", *LOANS, "--as", "view")
    stored.run("ALTER TABLE loans RENAME TO old")
    create_loans(stored, rows=900)
    stored.run(f"{REFRESH}; DROP TABLE old")
    assert stored.value("SELECT count(*) FROM loans_repaired") == stored.json("runs")["runs"][0]["rows"] == 900


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("sex = upper(sex) WHERE sex = 'm'", 'no row with "m", so it may have been recoded'),
        ("approved = 'maybe' WHERE id = 1", 'have a class of "approved" that the fit never saw'),
    ],
)
def test_mostly_unseen_groups_or_a_new_class_stop_the_model(stored, change, said):
    stored.run("ALTER TABLE loans ALTER approved TYPE text")
    stored.cli("repair", *LOANS)
    stored.run(f"UPDATE loans SET {change}")
    assert said in stored.refused("apply", *LOANS)
    with pytest.raises(psycopg.Error, match=said):
        stored.run(REFRESH)


def test_a_smaller_group_that_was_recoded_is_named_with_what_became_of_its_rows(stored):
    stored.cli("repair", *LOANS)
    stored.run("UPDATE loans SET sex = 'F' WHERE sex = 'f'")
    warning = stored.json("apply", *LOANS)["warnings"][0]
    assert 'no row with "f", so it may have been recoded' in warning
    assert '"area", "club" may have been left unrepaired' in warning


def test_a_key_gives_the_same_rows_in_each_spelling_and_a_new_type_is_warned_of(stored):
    stored.cli("repair", *LOANS)
    stored.run("ALTER TABLE loans ALTER id TYPE int")
    assert other_warnings(stored.json("apply", *LOANS, "--replace")) == []
    stored.run("ALTER TABLE loans ALTER id TYPE numeric")
    (warning,) = other_warnings(stored.json("apply", *LOANS, "--replace"))
    assert warning == 'rows are known by "id", whose type has changed, so all of them were drawn anew'
    labels = stored.rows("SELECT id, approved FROM loans_repaired ORDER BY id")
    stored.run(f"UPDATE loans SET id = round(id, 1); {REFRESH}")
    assert stored.rows("SELECT id, approved FROM loans_repaired ORDER BY id") == labels


def test_a_file_is_not_loaded_into_an_output(stored, tmp_path):
    stored.cli("repair", *LOANS)
    (tmp_path / "a.csv").write_text("a,b\n1,x\n")
    assert "is an output" in stored.refused("load", tmp_path / "a.csv", "--table", "loans_repaired", "--replace")


def test_runs_go_on_from_the_latest_id_where_the_sequence_was_not_copied(stored):
    for _ in range(2):
        stored.cli("repair", *LOANS)
    stored.run("ALTER SEQUENCE latentpre.run_log_id_seq RESTART; DELETE FROM latentpre.run_log WHERE id = 1")
    assert apply(stored.dsn, "loans").run == 3
