"""Results go to stdout; progress, warnings and errors to stderr."""

import json
import logging
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from latentpre_db import progress
from latentpre_db.errors import LatentPreError
from latentpre_db.report.audit_text import failure_lines
from latentpre_db.report.layout import safe
from latentpre_db.results import AuditError


@dataclass(frozen=True)
class Reply:
    """A command's result: an object for --json, and lines for people. `essential` lines show even with --quiet."""

    record: Mapping[str, Any]
    lines: Iterable[str]
    essential: bool = False
    in_full: Iterable[str] | None = None
    """The lines for --verbose, if it has others."""


@dataclass(frozen=True)
class Terminal:
    json: bool
    quiet: bool
    verbose: bool

    def reply(self, reply: Reply) -> None:
        for warning in reply.record.get("warnings", ()):
            print(f"warning: {safe(warning)}", file=sys.stderr)
        if self.json:
            _show(json.dumps(reply.record, indent=2, allow_nan=False))
        elif reply.essential or not self.quiet:
            _show("\n".join(map(safe, reply.in_full if self.verbose and reply.in_full else reply.lines)))

    def fail(self, error: LatentPreError) -> None:
        record: dict[str, Any] = {"error": str(error), "code": error.code, "exit_status": error.exit_status}
        if error.run is not None:
            record["run"] = error.run
        if isinstance(error, AuditError) and error.drift:
            record["drift"] = error.drift
        if isinstance(error, AuditError) and error.code == "bound_missed":
            self.reply(Reply({**error.audit.to_dict(), **record}, failure_lines(error)))
        elif self.json:
            self.reply(Reply(record, []))
        print("error: " + "\n  ".join(map(safe, str(error).split("\n  "))), file=sys.stderr)

    @contextmanager
    def working(self) -> Iterator[None]:
        """Show what a command is doing: its SQL with --verbose, else a bar if stderr is a terminal."""
        log, handler = logging.getLogger("latentpre_db.sql"), _Statements()
        level = log.level
        if self.verbose:
            log.setLevel(logging.DEBUG)
            log.addHandler(handler)
        bar = _Bar() if sys.stderr.isatty() and not self.quiet and not self.verbose else None
        token = progress.watcher.set(bar)
        try:
            yield
        finally:
            progress.watcher.reset(token)
            log.removeHandler(handler)
            log.setLevel(level)
            if bar:
                bar.display.stop()


def _show(text: str) -> None:
    """A reader that has gone, as `head` does, must not change the exit status."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _Statements(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print("\n".join(map(safe, record.getMessage().split("\n"))), file=sys.stderr)


class _Bar:
    """One line that names the current stage, and fills as far as the stage can tell."""

    def __init__(self) -> None:
        columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
        self.display = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)

    def begin(self, stage: str) -> None:
        self.display.start()
        for task in self.display.task_ids:
            self.display.remove_task(task)
        self.display.add_task(stage, total=None)

    def advance(self, done: int, total: int) -> None:
        for task in self.display.task_ids:
            self.display.update(task, completed=done, total=total)
