"""Measure one piece of work: its time, the client's peak memory, and the server's temporary disk."""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psycopg

from latentpre_db.embedded.server import Server


@dataclass(frozen=True)
class Measured:
    seconds: float
    memory: float = 0
    """The client's peak resident memory in MB."""
    disk: float = 0
    """The peak of the server's temporary tables and sort files in MB."""
    result: dict[str, Any] = field(default_factory=dict)


class Bench:
    """`beside` is the Python of another release, for the workloads that compare with one."""

    def __init__(
        self, server: Server, repeats: int, folder: Path, beside: str | None = None, database: str = "postgres"
    ) -> None:
        self.dsn, self.repeats, self.folder, self.beside = server.dsn(database=database), repeats, folder, beside
        self._server, self._python = server, sys.executable
        self.connection = psycopg.connect(self.dsn, autocommit=True)
        # The floor gets the settings that a repair gives itself.
        self.sql("SET work_mem = '64MB'", "SET jit = off")
        self._database = (server.data / self.value("SELECT pg_relation_filepath('pg_class')")).parent

    def other(self) -> "Bench":
        """Return a bench whose commands are the other release's. Its catalog needs a database of its own."""
        assert self.beside is not None
        self.sql("DROP DATABASE IF EXISTS other WITH (FORCE)", "CREATE DATABASE other")
        other = Bench(self._server, self.repeats, self.folder, database="other")
        other._python = self.beside
        return other

    def sql(self, *statements: str) -> Measured:
        start = time.perf_counter()
        for statement in statements:
            self.connection.execute(statement.encode())
        return Measured(time.perf_counter() - start)

    def value(self, query: str) -> Any:
        return self.connection.execute(query.encode()).fetchall()[0][0]

    def command(self, *arguments: str) -> Measured:
        """Run the whole command, start-up included."""
        return self.process("-m", "latentpre_db", *arguments, "--json", "--dsn", self.dsn)

    def process(self, *arguments: str) -> Measured:
        done, peaks = threading.Event(), [0.0, 0.0]

        def watch() -> None:
            # ru_maxrss would not do: a child's starts from its parent's.
            while not done.wait(0.1):
                with suppress(OSError, IndexError):
                    peaks[0] = int(Path(f"/proc/{child.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
                    peaks[1] = max(peaks[1], self._temporary_bytes() / 2**20)

        start = time.perf_counter()
        child = subprocess.Popen(
            [self._python, *["-P"] * (self._python != sys.executable), *arguments],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        )
        watcher = threading.Thread(target=watch)
        watcher.start()
        output, errors = child.communicate()
        seconds = time.perf_counter() - start
        done.set()
        watcher.join()
        if child.returncode:
            raise SystemExit(errors.decode())
        return Measured(seconds, peaks[0], peaks[1], json.loads(output or "{}"))

    def medians(self, *works: Callable[[], Measured], before: Sequence[str] = ()) -> list[Measured]:
        """Take turns through the works, and return for each the run whose time is the median."""
        runs: list[list[Measured]] = [[] for _ in works]
        for _ in range(self.repeats):
            for work, own in zip(works, runs, strict=True):
                self.sql(*before, "CHECKPOINT")
                own.append(work())
        return [sorted(own, key=lambda run: run.seconds)[len(own) // 2] for own in runs]

    def _temporary_bytes(self) -> int:
        """Add up the temporary tables, whose names start with t, and the files of sorts and hashes."""
        files = [entry.path for entry in os.scandir(self._database) if entry.name[0] == "t"]
        files += [
            f"{folder}/{name}" for folder, _, names in os.walk(self._database.parent / "pgsql_tmp") for name in names
        ]
        return sum(map(os.path.getsize, files))
