"""Where a run is, whether its work is still wanted, and how long each stage took."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event
from typing import Protocol


class Watcher(Protocol):
    """Something that shows progress, such as the command line's bars."""

    def begin(self, stage: str) -> None: ...

    def advance(self, done: int, total: int) -> None: ...


watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
abandoned: ContextVar[Event | None] = ContextVar("abandoned", default=None)
before_commit: ContextVar[Callable[[], None] | None] = ContextVar("before_commit", default=None)


def committing() -> None:
    """Say that the work is done, and is about to be published. From here on it cannot be taken back."""
    if callback := before_commit.get():
        callback()


def advance(done: int, total: int) -> None:
    """Tell the watcher, if there is one, how far the current stage has come."""
    if current := watcher.get():
        current.advance(done, total)


def stop_if_abandoned() -> None:
    """Ctrl-C reaches only the main thread, so long work on another has to ask whether to go on."""
    if (event := abandoned.get()) and event.is_set():
        raise CancelledError


class Stopwatch:
    """Times the stages of one run."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        if current := watcher.get():
            current.begin(name)
        start = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start
