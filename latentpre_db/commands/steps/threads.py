"""The client's threads: one for linear algebra, and a second for work that can go on beside the fit."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from threading import Event
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from latentpre_db import progress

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


@contextmanager
def meanwhile(work: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Do work that needs no connection on a second thread. Yield the function that waits for its result."""
    abandoned = Event()
    # The limit is the whole process's, so it has to outlast those of both threads.
    with one_thread(), ThreadPoolExecutor(1, initializer=partial(progress.abandoned.set, abandoned)) as pool:
        try:
            yield pool.submit(work).result
        finally:
            abandoned.set()
