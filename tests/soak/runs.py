"""One run in a forked process, which saves it the imports, and the harm that may be done to it."""

import json
import multiprocessing
import os
import signal
import sys
import tempfile
import time
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass

import psycopg
from psycopg.conninfo import make_conninfo

import latentpre_db
from latentpre_db.cli.main import main
from latentpre_db.progress import Stopwatch
from tests.support.tables import as_flags

APPLICATION = "soak run"
PATIENCE = 60
"""The seconds after which anything counts as hanging."""

_FORK = multiprocessing.get_context("fork")
_SESSION_LEFTOVERS = """
SELECT relname::text FROM pg_class WHERE relnamespace = pg_my_temp_schema()
UNION ALL SELECT proname::text FROM pg_proc WHERE pronamespace = pg_my_temp_schema()
UNION ALL SELECT 'an advisory lock' FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'advisory'"""


@dataclass(frozen=True)
class Job:
    command: str
    output: str
    options: dict
    interface: str
    """Which of shell, python and sql. The last two keep their connection, in which the run must leave nothing."""
    delay: float

    @property
    def name(self):
        return self.command + " --run" * ("run" in self.options)


class Run:
    """A job that has been started."""

    def __init__(self, job, dsn, number):
        self.job, self.application = job, f"{APPLICATION} {number}"
        self.harm, self.status, self.hung, self.stdout, self.stderr = None, None, False, "", ""
        self._dsn = make_conninfo(dsn, application_name=self.application)
        self._stage = _FORK.RawArray("c", 32)
        self._times = _FORK.RawArray("d", 3)
        self._files = [tempfile.TemporaryFile("w+") for _ in range(2)]  # noqa: SIM115
        self._process = _FORK.Process(target=self._work, daemon=True)
        self._process.start()

    def __str__(self):
        return f"{self.job}\nharm: {self.harm}, exit status: {self.status}\n{self.stderr}"

    @property
    def stage(self):
        """The stage that began last."""
        return self._stage.value.decode()

    @property
    def running(self):
        return self._process.is_alive()

    @property
    def seconds(self):
        """How long it took to the end: from its start, and from the start of publishing."""
        start, publishing, end = self._times
        return {"start": end - start, "publish": end - publishing}

    def has_reached(self, point):
        return self._times[("start", "publish").index(point)] > 0

    def hurt(self, harm, db):
        """Kill the process or cut its connection, and return the stage that this hit, or None for a miss."""
        stage = self.stage
        if not self.running or stage == "done":
            return None
        if harm == "cut":
            query = """SELECT pg_terminate_backend(pid) FROM pg_stat_activity
                WHERE datname = current_database() AND application_name = %s"""
            if (True,) not in db.rows(query, [self.application]):
                return None
        else:
            os.kill(self._process.pid, signal.Signals[harm])
        self.harm = harm
        return stage

    def finish(self):
        """Wait for the end, and note the exit status and what was printed."""
        self._process.join(PATIENCE)
        self.hung = self.running
        self._process.kill()
        self._process.join()
        self.status = self._process.exitcode
        self._process.close()
        for file in self._files:
            file.seek(0)
        self.stdout, self.stderr = (file.read() for file in self._files)
        for file in self._files:
            file.close()

    @property
    def result(self):
        """What a run that exited with 0 reported. A refresh reports nothing."""
        return json.loads(self.stdout) if self.status == 0 and self.stdout else {}

    def _work(self):
        os.dup2(self._files[1].fileno(), sys.stderr.fileno())
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        # Python drops an interrupt that lands in a finalizer, and prints it as if it were a crash.
        sys.unraisablehook = lambda lost: lost.exc_type is KeyboardInterrupt or sys.__unraisablehook__(lost)
        timed = Stopwatch.stage
        Stopwatch.stage = lambda stopwatch, name: self._begin(name) or timed(stopwatch, name)
        try:
            time.sleep(self.job.delay)
            self._begin("start")
            with redirect_stdout(self._files[0]):
                self._in_a_shell() if self.job.interface == "shell" else self._on_a_connection()
        except KeyboardInterrupt:
            sys.exit(1)
        finally:
            with suppress(KeyboardInterrupt):
                signal.signal(signal.SIGTERM, signal.SIG_IGN)
            self._begin("done")
            self._files[0].flush()

    def _begin(self, stage):
        self._stage.value = stage.encode()
        if stage in (points := ("start", "publish", "done")):
            self._times[points.index(stage)] = time.monotonic()

    def _in_a_shell(self):
        flags = as_flags({"table": "loans", "output": self.job.output, **self.job.options, "dsn": self._dsn})
        sys.argv = ["latentpre-db", self.job.command, *flags, "--json"]
        main()

    def _on_a_connection(self):
        job = self.job
        try:
            connection = psycopg.connect(self._dsn, autocommit=True)
            if job.interface == "sql":
                self._begin("publish")
                self._begin("in the CALL")
                connection.execute("CALL latentpre.refresh(%s)", [job.output])
            else:
                command = getattr(latentpre_db, job.command)
                print(json.dumps(command(connection, "loans", output=job.output, **job.options).to_dict()))
        except (latentpre_db.LatentPreError, psycopg.Error) as error:
            if job.interface == "python" and self.stage != "start" and isinstance(error, psycopg.Error):
                raise
            sys.exit(f"error: {error}")
        self._begin("done")
        with suppress(psycopg.OperationalError):
            left = connection.execute(_SESSION_LEFTOVERS).fetchall()
            assert not left, f"the run left {left} in its session"
