"""`--report`: check that the page can be written before the work starts, and write it afterwards."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from latentpre_db.audit_results import AuditResult
from latentpre_db.errors import InputError, LatentPreError, needs_extra
from latentpre_db.results import AuditError, EvaluationResult, Written

Result = TypeVar("Result", bound=AuditResult | EvaluationResult | Written)


def with_report(report: str | os.PathLike[str] | None, call: Sequence[str], work: Callable[[], Result]) -> Result:
    """Do the work and write its page. An audit that misses its bound gets a page too.

    `call` is the command that repeats the work, without the roles, the settings and --only. A frame has none.
    """
    if report is None:
        return work()
    with needs_extra("report"):
        from latentpre_db.report.page import render
    path = Path(report)
    if path.is_dir() or not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(
            "cannot_write_file",
            f"cannot write the report to {path}; give a file in a folder that exists and can be written",
        )
    try:
        result = work()
    except AuditError as error:
        _write(path, render(error, call))
        raise
    except LatentPreError as error:
        if path.is_file():
            error.args = (f"{error}\n  no report was written, so {path} is not about this run",)
        raise
    _write(path, render(result, call))
    return result


def flag_words(flags: Mapping[str, object]) -> list[str]:
    """Return the words of the flags that were given. One that is True takes no value."""
    given = {flag: value for flag, value in flags.items() if value is not None and value is not False}
    return [word for flag, value in given.items() for word in ([flag] if value is True else [flag, str(value)])]


def _write(path: Path, page: str) -> None:
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise LatentPreError(
            "report_not_written", f"the run is over, but its report could not be written to {path}: {error.strerror}"
        ) from error
