"""Keep linear algebra on one thread.

The matrices are small, so more threads gain nothing. And they wait for each other by spinning: when the server or
another job has the cores, a factorisation of milliseconds takes a tenth of a second.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# Finding the loaded libraries takes a while.
_libraries = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    with _libraries().limit(limits=1, user_api="blas"):
        yield
