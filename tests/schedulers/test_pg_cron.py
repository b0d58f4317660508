"""The page's job under a real pg_cron. It starts jobs on the minute, so all cases share one wait."""

from contextlib import ExitStack
from pathlib import Path

import psycopg

from latentpre_db.embedded.server import Server
from tests.schedulers import page
from tests.support.servers import FAST, until

DEBIANS = Path("/usr/lib/postgresql/15/bin")
ENDED = "SELECT status, return_message FROM cron.job_run_details WHERE status IN ('succeeded', 'failed') ORDER BY runid"


def scheduled(stack, binaries, background_workers, change):
    """Start a server with a repaired table, change the table, and have the page's job run at the next minute."""
    server = Server(binaries)
    settings = {
        "shared_preload_libraries": "pg_cron",
        "cron.database_name": "bank",
        "cron.host": str(server.folder),
        "cron.use_background_workers": background_workers,
    }
    stack.enter_context(server.running(FAST | settings))
    db = stack.enter_context(page.bank(server, "risk.loans", 2000))
    db.cli("policy", "set", "--table", "risk.loans", "--policy", "loans.toml")
    db.cli("repair", "--table", "risk.loans", "--output", "training.loans")
    change(db)
    with psycopg.connect(server.dsn(database="bank"), autocommit=True) as admin:
        admin.execute("CREATE EXTENSION pg_cron; GRANT USAGE ON SCHEMA cron TO etl")
        recipe, _ = page.blocks("sql", "pg_cron")
        admin.execute("SELECT cron.alter_job(%s, schedule => '* * * * *')", [db.value(recipe)])
    return db


def grow(db):
    page.add_loans(db, "risk.loans")


def spoil(db):
    grow(db)
    db.run("UPDATE risk.loans SET approved = 'pending' WHERE id = 1")


def test_a_job_refreshes_the_output_or_records_why_not(request, folder):
    binaries = request.config.getoption("binaries") or DEBIANS
    with ExitStack() as stack:
        cases = {
            (workers, change): scheduled(stack, binaries, workers, change)
            for workers in ("off", "on")
            for change in (grow, spoil)
        }
        for (workers, change), db in cases.items():
            status, message = until(lambda db=db: db.rows(ENDED), 150)[0]
            history = db.rows("SELECT ran_by, status, error FROM latentpre.runs WHERE command = 'refresh' ORDER BY id")
            assert len(db.rows(page.blocks("sql", "pg_cron")[1])) == (change is spoil)
            if change is grow:
                assert (status, history[0]) == ("succeeded", ("etl", "succeeded", None)), (workers, message)
                assert db.content("training.loans") == page.drawn_by_apply(db)
            else:
                assert status == "failed"
                assert "that the fit never saw" in message, workers
                assert history[0][:2] == ("etl", "failed")
                assert db.value("SELECT count(*) FROM training.loans") == 2000
