import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

COMMAND = [sys.executable, "-m", "latentpre_db"]


@pytest.mark.slow
def test_the_demo_finds_and_removes_its_planted_bias_and_can_keep_its_server():
    # Each of these would fail a connection that heeded it.
    elsewhere = {"PGHOSTADDR": "no address", "PGCHANNELBINDING": "require", "PGOPTIONS": "-c search_path=risk"}
    command = [*COMMAND, "demo", "--keep", "--json"]
    done = json.loads(subprocess.run(command, env=os.environ | elsewhere, capture_output=True, check=True).stdout)
    try:
        before, after = (done["audit"][when][1] for when in ("before", "after"))
        assert (before["values"], done["warnings"]) == (["female"], [])
        assert before["high"] < 0.55
        assert after["low"] < 1.02 and after["high"] > 0.98
        with psycopg.connect(done["dsn"]) as connection:
            assert connection.execute("SELECT count(*) FROM loans_repaired").fetchone() == (done["rows"],)
    finally:
        subprocess.run(done["stop"], shell=True, check=True)
    assert not Path(conninfo_to_dict(done["dsn"])["host"]).exists()


@pytest.mark.slow
def test_the_demo_runs_again_on_a_users_server_but_never_over_their_table(loans):
    assert "is not the demo's" in loans.refused("demo")
    for _ in range(2):
        shown = loans.cli("demo", "--table", "sample").stdout
        assert "Wrote the table public.sample_repaired" in shown
    gaps = [[float(number) for number in line.split()[-3:]] for line in shown.splitlines()[-3:-1]]
    assert all(before < latent < relabel <= 0.5 and relabel > before / 4 for before, latent, relabel in gaps)


@pytest.mark.slow
def test_progress_shows_only_on_a_terminal_and_quiet_prints_nothing(db):
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm"}
    process = subprocess.Popen(
        [*COMMAND, "demo", "--dsn", db.dsn], stdout=subprocess.DEVNULL, stderr=theirs, env=environment
    )
    os.close(theirs)
    shown = b""
    with suppress(OSError), open(ours, "rb", buffering=0) as terminal:
        while part := terminal.read(4096):
            shown += part
    assert process.wait() == 0
    assert b"estimate" in shown
    assert db.spawn("repair", "--table", "loans", "--method", "relabel", "--quiet").communicate() == ("", "")
