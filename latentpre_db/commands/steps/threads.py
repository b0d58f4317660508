"""The client's threads: one for linear algebra, and a second for work that can go on beside other work."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from threading import Event
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

from latentpre_db import progress
from latentpre_db.counts.memory import MemoryCounts
from latentpre_db.counts.tables import Totals
from latentpre_db.postgres.counting.raw.combinations import LARGE_TABLE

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
    """A stage's work. If `apart`, it needs no connection and is worth a thread. `finish` makes the result of it."""

    stage: str
    work: Callable[[], Any]
    apart: bool
    finish: Callable[[Any], Result] = lambda done: done

    @one_thread()
    def run(self) -> Result:
        return self.finish(self.work())

    @contextmanager
    def meanwhile(self, stopwatch: progress.Stopwatch) -> Iterator[Callable[[], Result]]:
        """Do the work beside the block, or else before it. Yield the function that waits for it and finishes."""
        timed = partial(stopwatch.stage, self.stage)
        if not self.apart:
            with timed():
                result = self.run()
            yield lambda: result
            return
        abandoned = Event()
        # The limit is the whole process's, so it has to outlast those of both threads.
        with one_thread(), ThreadPoolExecutor(1, initializer=partial(progress.abandoned.set, abandoned)) as pool:
            try:
                future = pool.submit(self.work)
                yield timed()(lambda: self.finish(future.result()))
            finally:
                abandoned.set()


def can_go_apart(counts: Totals) -> bool:
    """Whether work on the sample suits a second thread. On a small table, two would mostly wait for Python's lock."""
    return isinstance(counts.sample.kept, MemoryCounts) and counts.rows >= LARGE_TABLE
