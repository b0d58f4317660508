"""The client's threads: one for linear algebra, and a second for work that can go on beside other work."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from threading import Event
from typing import Generic, TypeVar

from threadpoolctl import ThreadpoolController

from latentpre_db import progress
from latentpre_db.counts.memory import MemoryCounts
from latentpre_db.counts.tables import Counts, Totals
from latentpre_db.postgres.counting.raw_counts import LARGE_TABLE

Result = TypeVar("Result")

# Finding the loaded libraries takes a while.
_libraries = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep linear algebra on the thread that asks for it.

    The matrices are small, so more threads gain nothing. And they wait for each other by spinning: when the server or
    another job has the cores, a factorisation of milliseconds takes a tenth of a second.
    """
    with _libraries().limit(limits=1, user_api="blas"):
        yield


@dataclass(frozen=True)
class Task(Generic[Result]):
    """The work of a stage. If it is `apart`, it needs no connection and is worth a thread of its own."""

    stage: str
    work: Callable[[], Result]
    apart: bool

    def run(self, stopwatch: progress.Stopwatch) -> Result:
        with stopwatch.stage(self.stage):
            return self.work()

    @contextmanager
    def meanwhile(self, stopwatch: progress.Stopwatch) -> Iterator[Callable[[], Result]]:
        """Do the work beside the block, or else before it. Yield the function that waits for its result."""
        if not self.apart:
            result = self.run(stopwatch)
            yield lambda: result
            return
        abandoned = Event()
        # The limit is the whole process's, so it has to outlast those of both threads.
        with one_thread(), ThreadPoolExecutor(1, initializer=partial(progress.abandoned.set, abandoned)) as pool:
            try:
                yield stopwatch.stage(self.stage)(pool.submit(self.work).result)
            finally:
                abandoned.set()


def can_go_apart(counts: Counts | Totals, rows: int) -> bool:
    """Whether work on these counts suits a second thread. On a small table, two would mostly wait for Python's lock."""
    return isinstance(counts, MemoryCounts) and rows >= LARGE_TABLE
