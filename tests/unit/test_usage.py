"""A wrong command line gets a usage message. An old typer with a new click lets a missing flag through."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["repair"], "Missing option"),
        (["load", "--table", "t"], "Missing argument"),
        (["repair", "--table", "t", "--seed", "x"], "Invalid value"),
    ],
)
def test_a_missing_or_wrong_flag_exits_2_with_the_usage(tmp_path, words, said):
    command = [sys.executable, "-m", "latentpre_db", *words, "--dsn", f"host={tmp_path}"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (2, ""), done.stderr
    assert said in done.stderr and "Usage" in done.stderr
