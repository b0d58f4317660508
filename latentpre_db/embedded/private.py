"""This process's own server. It starts on first use, and `keeper` removes it."""

import atexit
import json
import os
import select
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from latentpre_db.embedded.binaries import find_binaries
from latentpre_db.errors import LatentPreError

_SECONDS_TO_STOP = 20


class _Kept:
    """A keeper and its server. A process that was forked from the owner may use it too."""

    def __init__(self) -> None:
        self._owner = os.getpid()
        self._keeper = subprocess.Popen(
            [sys.executable, "-P", "-m", "latentpre_db.embedded.keeper", find_binaries()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            # Ctrl-C in a notebook must not stop the server.
            start_new_session=True,
        )
        assert self._keeper.stdout is not None
        try:
            self._keeper.wait()
            said = json.loads(self._keeper.stdout.readline() or "{}")
            if "dsn" not in said:
                raise LatentPreError(
                    "private_server", said.get("error", "the private server did not start; give connection= your own")
                )
        except BaseException:
            self.stop()
            raise
        self.dsn = str(said["dsn"])
        self._pid_file = Path(said["data"]) / "postmaster.pid"

    @property
    def running(self) -> bool:
        try:
            os.kill(int(self._pid_file.read_text().split()[0]), 0)
        except (OSError, IndexError):
            return False
        return True

    def stop(self) -> None:
        asks, answers = self._keeper.stdin, self._keeper.stdout
        assert asks is not None and answers is not None
        if os.getpid() == self._owner and not asks.closed:
            with suppress(OSError), asks, answers:
                asks.write(b"\n")
                # The keeper's output ends when it has removed the server.
                select.select([answers], [], [], _SECONDS_TO_STOP)


_lock = threading.Lock()
_kept: list[_Kept] = []


def private_dsn() -> str:
    with _lock:
        if _kept and not _kept[0].running:
            _kept.pop().stop()
        if not _kept:
            _kept.append(_Kept())
            atexit.register(_kept[0].stop)
        return _kept[0].dsn
