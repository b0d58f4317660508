"""The server that frames start for themselves: one for each process, and gone however that process ends."""

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support.servers import until

PRELUDE = """
import os, sys, time
from latentpre_db import audit_frame
from latentpre_db.embedded.private import private_dsn
from tests.support.tables import ROLES, loans_frame

def use(_=None):
    assert audit_frame(loans_frame(500), **ROLES).rows == 500
    assert os.environ["PGHOSTADDR"] == "no address"
    return private_dsn()
"""


@pytest.fixture
def folder():
    """A folder for temporary files that an ordinary user can reach, as a server that root starts needs."""
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        os.chmod(name, 0o1777)
        yield Path(name)


def start(folder, code):
    # None of these may be heeded. No such address or folder exists.
    elsewhere = {"DATABASE_URL": "host=/nonexistent", "PGHOSTADDR": "no address", "PGOPTIONS": "-c no=such"}
    elsewhere |= {"PGCHANNELBINDING": "require", "PGREQUIREAUTH": "md5", "PGSERVICE": "none", "PGTZ": "nowhere"}
    return subprocess.Popen(
        [sys.executable, "-c", PRELUDE + code],
        cwd=Path(__file__).parents[2],
        env=os.environ | elsewhere | {"TMPDIR": str(folder)},
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def leftovers(folder):
    """Return the servers' folders, and the processes that have this folder for their temporary files."""
    found = list(folder.glob("latentpre-*"))
    for process in Path("/proc").glob("[0-9]*"):
        try:
            found += [process] * (f"TMPDIR={folder}".encode() in (process / "environ").read_bytes())
        except OSError:
            continue
    return found


def test_it_is_reused_comes_back_after_a_crash_and_is_gone_at_exit(folder):
    code = """
import glob, signal
first = use()
assert use() == first
(file,) = glob.glob(os.environ["TMPDIR"] + "/*/data/postmaster.pid")
os.kill(int(open(file).readline()), signal.SIGQUIT)
while os.path.exists(file):
    time.sleep(0.05)
assert use() != first
"""
    assert start(folder, code).wait() == 0
    assert list(folder.glob("latentpre-*")) == []
    until(lambda: not leftovers(folder))


@pytest.mark.parametrize("when", ["starting", "running"])
def test_it_is_gone_after_its_whole_process_group_is_killed(folder, when):
    process = start(folder, "print(use(), flush=True); time.sleep(600)")
    assert process.stdout.readline() if when == "running" else until(lambda: list(folder.glob("latentpre-*")))
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    until(lambda: not leftovers(folder))


def test_workers_have_their_own_and_forks_share_one(folder):
    code = """
import multiprocessing
from joblib import Parallel, delayed
from joblib.externals.loky import get_reusable_executor
ours = use()
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert set(pool.map(use, range(2))) == {ours}
assert ours not in Parallel(2)(delayed(use)() for _ in range(2))
get_reusable_executor().shutdown(kill_workers=True)
assert use() == ours
"""
    assert start(folder, code).wait() == 0
    until(lambda: not leftovers(folder))
