"""The writer of the source and the readers of the outputs, which go on while the runs race."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from random import Random
from threading import Event
from typing import NamedTuple

import psycopg

from tests.soak import source

TABLE, VIEW = OUTPUTS = ("as_table", "as_view")
LEVELS = ("READ COMMITTED", "REPEATABLE READ")


class Read(NamedTuple):
    output: str
    model: source.Model | None
    """None if a view said that the reader's snapshot is older than its models."""
    version: int


class Traffic:
    def __init__(self, db, known):
        self.known, self.version = known, 0
        self.connections = {name: db.connect(autocommit=True) for name in ("writer", *LEVELS)}

    def write(self):
        source.advance(self.connections["writer"], self.version + 1)
        self.version += 1

    @contextmanager
    def flowing(self, random):
        """Write and read during a block. Afterwards, what it yields has each reader's reads, in their order."""
        reads, stop = {level: [] for level in LEVELS}, Event()

        def repeat(step, pace):
            while not stop.wait(pace.uniform(0, 0.08)):
                step(pace)

        steps = [
            lambda _: self.write(),
            lambda _: reads[LEVELS[0]].extend(self._read_committed()),
            lambda pace: reads[LEVELS[1]].extend(self._repeatable_read(pace)),
        ]
        with ThreadPoolExecutor(len(steps)) as pool:
            futures = [pool.submit(repeat, step, Random(random.random())) for step in steps]
            try:
                yield reads
            finally:
                stop.set()
        for future in futures:
            future.result()

    def _read_committed(self):
        connection, earliest = self.connections[LEVELS[0]], self.version
        table, view = (Read(output, *self.known.identify(connection, output)) for output in OUTPUTS)
        # The writer counts a version just after it has committed it.
        assert earliest <= view.version <= self.version + 1, f"{view} is not of the source's present rows"
        return table, view

    def _repeatable_read(self, pace):
        """Take a snapshot, let runs commit, and only then read the view: from there on it cannot be rewritten."""
        connection = self.connections[LEVELS[1]]
        with connection.transaction():
            connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            version, rows = source.read(connection, "loans")
            assert rows == self.known.rows[source.layout_of(version)], f"version {version} of the source has changed"
            table = Read(TABLE, *self.known.identify(connection, TABLE)) if pace.random() < 0.5 else None
            time.sleep(pace.uniform(0, 0.25))
            later = Read(TABLE, *self.known.identify(connection, TABLE))
            assert table in (None, later), f"one snapshot had {table} and then {later}"
            assert later.version <= version, f"a snapshot of version {version} had {later}"
            try:
                with connection.transaction():
                    view = Read(VIEW, *self.known.identify(connection, VIEW))
            except psycopg.DataError as error:
                if "read it in a new transaction" not in str(error):
                    raise
                view = Read(VIEW, None, version)
            assert view.version == version, f"a snapshot of version {version} had {view}"
        return later, view
