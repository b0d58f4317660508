"""Running again: what an output keeps, and what its readers see."""

import threading

import psycopg
import pytest

from latentpre_db import repair
from tests.support.catalog import saved_models
from tests.support.servers import until
from tests.support.tables import FLAGS, ROLES, create_loans, ending

REPAIR = ("repair", "--table", "loans", *FLAGS)


def by_repair(db):
    db.cli(*REPAIR)


def by_apply(db):
    db.cli("apply", "--table", "loans")


def by_procedure(db):
    db.run("CALL latentpre.refresh('loans_repaired')")


each_way = pytest.mark.parametrize("refresh", [by_repair, by_apply, by_procedure])


@each_way
@pytest.mark.parametrize("kind", ["table", "view"])
def test_a_refresh_keeps_grants_indexes_options_and_dependent_views(loans, refresh, kind):
    loans.cli(*REPAIR, "--as", kind)
    loans.run("CREATE VIEW training AS SELECT id, approved FROM loans_repaired")
    loans.run(f"COMMENT ON {kind} loans_repaired IS 'ours'")
    extra = {
        "table": "CREATE INDEX by_area ON loans_repaired (area)",
        "view": "ALTER VIEW loans_repaired SET (security_barrier)",
    }
    loans.run(extra[kind])
    reader = loans.other_role("SELECT ON loans_repaired")
    loans.run("DELETE FROM loans WHERE id > 2500")
    refresh(loans)
    assert (
        loans.value("SELECT count(*) FROM training") == reader.value("SELECT count(area) FROM loans_repaired") == 2500
    )
    assert loans.value(
        "SELECT to_regclass('by_area') IS NOT NULL OR reloptions = '{security_barrier=true}' "
        "FROM pg_class WHERE relname = 'loans_repaired'"
    )


@pytest.mark.parametrize("kind", ["table", "view"])
def test_a_reader_with_an_older_snapshot_sees_the_old_rows(loans, kind):
    loans.cli(*REPAIR, "--as", kind)
    old, reader = loans.content("loans_repaired"), loans.other_role("SELECT ON loans_repaired")
    reader.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    loans.cli(*REPAIR, "--seed", 1)
    new = loans.content("loans_repaired")
    assert new != old
    assert reader.content("loans_repaired") == old


def test_a_view_fails_for_a_snapshot_that_is_older_than_its_last_two_models(loans):
    loans.cli(*REPAIR, "--as", "view")
    reader = loans.other_role("SELECT ON loans_repaired")
    reader.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    for seed in (1, 2):
        loans.cli(*REPAIR, "--seed", seed)
    with pytest.raises(psycopg.Error, match="read it in a new transaction"):
        reader.rows("SELECT approved FROM loans_repaired")


def test_a_refresh_of_a_view_that_is_up_to_date_does_not_wait_for_its_readers(loans):
    loans.cli(*REPAIR, "--as", "view")
    loans.connect().execute("SELECT count(*) FROM loans_repaired")
    by_procedure(loans)
    by_apply(loans)
    assert loans.rows("SELECT status FROM latentpre.runs") == [("succeeded",)] * 3


def test_readers_and_writers_go_on_throughout_and_each_run_reads_one_snapshot(loans):
    repair(loans.dsn, "loans", **ROLES)
    stop, counts, writes = threading.Event(), [], []
    reader, writer = (loans.connect(autocommit=True, options="-c lock_timeout=1") for _ in range(2))

    def read():
        while not stop.is_set():
            counts.append(reader.execute("SELECT count(*) FROM loans_repaired").fetchone()[0])

    def write():
        while not stop.wait(0.005):
            writer.execute(
                "INSERT INTO loans SELECT id + %s, sex, area, club, grade, income, note, approved FROM loans "
                "WHERE id <= 2",
                [10_000 + 2 * len(writes)],
            )
            writes.append(1)

    threads = [threading.Thread(target=work) for work in (read, write)]
    for thread in threads:
        thread.start()
    try:
        results = [repair(loans.dsn, "loans", **ROLES) for _ in range(3)]
        assert all(thread.is_alive() for thread in threads)
    finally:
        stop.set()
        for thread in threads:
            thread.join()
    assert all(result.before.rows == result.rows == result.after.rows for result in results)
    assert results[-1].rows > 3000
    assert set(counts) <= {3000, *(result.rows for result in results)}


@each_way
def test_a_column_added_or_dropped_is_carried_or_the_object_in_the_way_is_named(loans, refresh):
    by_repair(loans)
    loans.run("CREATE VIEW notes AS SELECT note FROM loans_repaired")
    loans.run("ALTER TABLE loans ADD branch varchar(5) COLLATE \"POSIX\" DEFAULT 'north'")
    refresh(loans)
    assert loans.columns("loans_repaired") == loans.columns("loans")
    assert loans.rows("SELECT DISTINCT branch FROM loans_repaired") == [("north",)]
    before = loans.content("loans_repaired")
    loans.run("ALTER TABLE loans DROP note")
    with pytest.raises(Exception, match="view notes depends on column note"):
        refresh(loans)
    assert loans.content("loans_repaired") == before
    loans.run("DROP VIEW notes")
    refresh(loans)
    assert loans.columns("loans_repaired") == loans.columns("loans")


@each_way
def test_a_view_takes_a_new_column_at_its_next_run(loans, refresh):
    loans.cli("policy", "set", "--table", "loans", "--copies", 2, *FLAGS)
    loans.cli(*REPAIR, "--as", "view")
    loans.run("ALTER TABLE loans ADD branch int DEFAULT 7")
    refresh(loans)
    assert loans.rows("SELECT DISTINCT branch, copy FROM loans_repaired ORDER BY 2") == [(7, 1), (7, 2)]


def test_a_changed_type_or_kind_needs_replace(loans):
    by_repair(loans)
    assert "it is a table, not a view; give --replace" in loans.refused(*REPAIR, "--as", "view")
    loans.run("ALTER TABLE loans ALTER note TYPE varchar(20)")
    assert 'the type of "note" has changed; give --replace' in loans.refused(*REPAIR)
    loans.cli(*REPAIR, "--replace")
    assert loans.columns("loans_repaired") == loans.columns("loans")


def test_the_primary_key_follows_the_copies(loans):
    for copies, key in ((1, "(id)"), (2, "(id, copy)"), (1, "(id)")):
        warnings = loans.json(*REPAIR, "--copies", copies)["warnings"]
        assert loans.primary_key("loans_repaired") == f"PRIMARY KEY {key}"
    assert 'public.loans_repaired has lost the column "copy", which its new rows do not have' in warnings
    assert loans.columns("loans_repaired") == loans.columns("loans")


@each_way
def test_a_refresh_never_cascades_into_a_users_table(loans, refresh):
    by_repair(loans)
    loans.run(
        "CREATE TABLE scores (id bigint REFERENCES loans_repaired ON DELETE CASCADE); INSERT INTO scores VALUES (1)"
    )
    with pytest.raises(Exception, match="foreign key"):
        refresh(loans)
    assert loans.rows("TABLE scores") == [(1,)]


@each_way
def test_the_rows_of_a_table_that_inherits_from_the_output_stay_and_so_do_its_columns(loans, refresh):
    by_repair(loans)
    loans.run("CREATE TABLE mine () INHERITS (loans_repaired); INSERT INTO mine (id, note) VALUES (9001, 'mine')")
    refresh(loans)
    loans.run("ALTER TABLE loans DROP note")
    with pytest.raises(Exception, match="tables that inherit from it"):
        refresh(loans)
    assert loans.rows("SELECT id, note FROM mine") == [(9001, "mine")]


@each_way
@pytest.mark.parametrize(
    "change",
    [
        "ALTER TABLE loans RENAME TO raw; CREATE VIEW loans AS TABLE loans_repaired",
        "ALTER TABLE loans INHERIT loans_repaired",
    ],
)
def test_an_output_that_has_come_to_hold_the_sources_rows_is_refused(loans, refresh, change):
    by_repair(loans)
    loans.run(change)
    with pytest.raises(Exception, match="holds the source's own rows"):
        refresh(loans)
    assert loans.value("SELECT count(*) FROM loans") == loans.value("SELECT count(*) FROM ONLY loans_repaired") == 3000


@each_way
def test_a_new_column_whose_domain_forbids_null_is_carried(loans, refresh):
    by_repair(loans)
    loans.run("CREATE DOMAIN code AS text NOT NULL; ALTER TABLE loans ADD branch code DEFAULT 'x'")
    refresh(loans)
    assert loans.rows("SELECT branch, count(*) FROM loans_repaired GROUP BY 1") == [("x", 3000)]


def test_only_an_output_of_this_source_is_refreshed_without_replace(loans):
    by_repair(loans)
    create_loans(loans, "other", stream=1)
    assert "--replace" in loans.refused("repair", "--table", "other", "--output", "loans_repaired", *FLAGS)
    loans.run("DROP TABLE loans_repaired; CREATE TABLE loans_repaired AS TABLE loans")
    assert "--replace" in loans.refused(*REPAIR)
    loans.cli(*REPAIR, "--replace")
    assert loans.content("loans_repaired") != loans.content("loans")


def test_a_source_that_is_dropped_and_recreated_keeps_its_policy_and_output(loans):
    loans.cli("policy", "set", "--table", "loans", *FLAGS)
    loans.cli("repair", "--table", "loans")
    loans.run("DROP TABLE loans")
    create_loans(loans, rows=2000)
    assert loans.json("repair", "--table", "loans")["rows"] == 2000


def test_storage_does_not_grow_with_the_runs(loans):
    by_repair(loans)
    size = "SELECT pg_total_relation_size('loans_repaired')"
    first = loans.value(size)
    for _ in range(10):
        by_apply(loans)
    assert loans.value(size) <= 3 * first
    assert len(saved_models(loans)) == 1


def test_the_vacuum_waits_for_a_lock_such_as_autovacuums_and_is_not_skipped(loans):
    by_repair(loans)
    by_apply(loans)
    loans.run("UPDATE loans_repaired SET approved = NOT approved")
    holder = loans.connect()
    holder.execute("LOCK TABLE loans_repaired IN SHARE UPDATE EXCLUSIVE MODE")
    run = loans.spawn("apply", "--table", "loans", "--json")
    until(lambda: run.poll() is not None or loans.backends("wait_event_type = 'Lock'"))
    assert loans.value("SELECT count(*) FROM loans_repaired") == 3000
    holder.rollback()
    assert ending(run) == ([], 0)
    assert loans.value("SELECT pg_stat_get_vacuum_count('loans_repaired'::regclass)") == 1


def test_a_repair_that_misses_the_bound_publishes_nothing_and_exits_3(loans):
    strict = (*REPAIR, "--preset", "paper", "--bins", 1000, "--max-iterations", 5, "--max-odds-ratio", 1.25)
    said = loans.cli(*strict, status=3).stderr
    assert "nothing was published" in said
    assert "of the labels cannot change" in said
    assert "public.loans_repaired" not in loans.relations()
    loans.cli(*REPAIR, "--max-odds-ratio", 1.25)
    before = loans.content("loans_repaired"), loans.relations()
    assert loans.json(*strict, status=3)["groups"][1]["high"] < 0.8
    assert (loans.content("loans_repaired"), loans.relations()) == before
    runs = loans.json("runs")["runs"]
    assert [run["status"] for run in runs] == ["failed", "succeeded", "failed"]
    assert runs[0]["audit"]["after"][1]["high"] < 0.8
