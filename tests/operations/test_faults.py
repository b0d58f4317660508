"""Runs that are killed, cancelled, cut off or crowded."""

import signal
import subprocess
import sys

import psycopg
import pytest

from tests.support import die_in_stage
from tests.support.catalog import saved_models
from tests.support.servers import until
from tests.support.tables import FLAGS, ending

AGAIN = ("repair", "--table", "loans", "--seed", "1")
STUCK = "wait_event = 'PgSleep'"


@pytest.fixture
def published(loans):
    """An output, and a gate: while it is shut, a refresh stops after deleting the old rows and inserting the new."""
    loans.cli("policy", "set", "--table", "loans", *FLAGS)
    loans.cli("repair", "--table", "loans")
    loans.run(
        """CREATE FUNCTION gate() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            WHILE NOT pg_try_advisory_xact_lock_shared(1) LOOP PERFORM pg_sleep(0.02); END LOOP; RETURN NULL; END $$;
        CREATE TRIGGER gate AFTER INSERT ON loans_repaired EXECUTE FUNCTION gate();
        SELECT pg_advisory_lock(1)"""
    )
    loans.before = loans.content("loans_repaired"), loans.relations()
    return loans


def assert_nothing_changed(db, status):
    until(lambda: not db.backends())
    assert (db.content("loans_repaired"), db.relations()) == db.before
    run = db.json("runs")["runs"][0]
    assert run["status"] == status
    return run["error"]


def stuck_run(db, *flags):
    process = db.spawn(*AGAIN, *flags)
    return process, until(lambda: db.backends(STUCK))[0]


@pytest.mark.parametrize(
    "stage", ["describe", "count", "identify", "stratify", "partition", "estimate", "audit", "draw", "publish"]
)
def test_a_client_killed_in_any_stage_leaves_the_output_whole_and_no_work_tables(published, stage):
    killed = subprocess.run([sys.executable, die_in_stage.__file__, published.dsn, stage], check=False)
    assert killed.returncode == -signal.SIGKILL
    assert_nothing_changed(published, "unfinished")


def test_a_client_killed_in_the_middle_of_publishing_frees_the_server(published):
    process, _ = stuck_run(published)
    assert published.content("loans_repaired") == published.before[0]
    process.kill()
    process.communicate()
    assert_nothing_changed(published, "unfinished")


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_cancels_the_query_on_the_server(published, sent):
    process, _ = stuck_run(published)
    process.send_signal(sent)
    _, said = process.communicate(timeout=60)
    assert (process.returncode, said.splitlines()) == (
        1,
        ["error: cancelled; what was not yet committed has been rolled back"],
    )
    assert not published.backends(STUCK)
    assert assert_nothing_changed(published, "failed") == "cancelled"


def test_a_terminated_backend_is_reported_and_recorded(published):
    process, backend = stuck_run(published)
    published.run("SELECT pg_terminate_backend(%s)", [backend])
    _, said = process.communicate(timeout=60)
    assert process.returncode == 1
    assert said.startswith("error: ")
    assert "the connection was lost" in said
    assert "the connection was lost" in assert_nothing_changed(published, "failed")


def test_a_statement_timeout_is_reported_and_recorded(published):
    published.run(f"ALTER DATABASE {published.name} SET statement_timeout = '1500ms'")
    assert "statement_timeout" in published.refused(*AGAIN, status=1)
    assert "statement timeout" in assert_nothing_changed(published, "failed")


def test_a_second_run_waits_for_the_first_for_a_bounded_time(published):
    usual = published.cli(*AGAIN, "--output", "alone").stderr
    first, _ = stuck_run(published)
    assert "another run is still writing" in published.cli(*AGAIN, "--wait", 0.5, status=1).stderr
    with pytest.raises(psycopg.errors.LockNotAvailable, match="another run is still writing"):
        published.run("CALL latentpre.refresh('loans_repaired', wait => 0.3)")
    second = published.spawn("repair", "--table", "loans", "--seed", 2)
    until(lambda: published.value("SELECT count(*) FROM latentpre.runs WHERE status = 'unfinished'") == 2)
    published.run("DELETE FROM loans WHERE id > 2900; SELECT pg_advisory_unlock(1)")
    ends = [(process.communicate(timeout=60)[1], process.returncode) for process in (first, second)]
    expected = published.cli("repair", "--table", "loans", "--seed", 2, "--output", "expected")
    assert ends == [(usual, 0), (expected.stderr, 0)]
    assert published.content("loans_repaired") == published.content("expected")
    assert len(saved_models(published)) == 5


def test_first_runs_that_start_together_all_succeed(loans):
    outputs = ["a", "a", "b"]
    processes = [loans.spawn("repair", "--table", "loans", "--output", output, "--json", *FLAGS) for output in outputs]
    assert [*map(ending, processes)] == [([], 0)] * 3
    assert loans.content("a") == loans.content("b")
    assert (len(loans.models()), len(saved_models(loans))) == (1, 3)
    assert loans.rows("SELECT status FROM latentpre.runs") == [("succeeded",)] * 3


def test_a_source_that_changes_under_the_snapshot_is_refused(loans):
    loans.run("CREATE SEQUENCE reads; CREATE VIEW v AS SELECT * FROM loans WHERE id > (SELECT nextval('reads'))")
    assert "changed between two reads" in loans.refused("repair", "--table", "v", *FLAGS, status=1)
