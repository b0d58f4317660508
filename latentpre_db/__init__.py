"""Fair training data, made inside PostgreSQL. docs/reference/python.md describes these names."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from latentpre_db import records
from latentpre_db.audit_results import AuditResult
from latentpre_db.errors import InputError, LatentPreError
from latentpre_db.notices import Notice
from latentpre_db.policy import Policy
from latentpre_db.results import ApplyResult, AuditError, EvaluationResult, FrameResult, RepairResult
from latentpre_db.settings import Settings
from latentpre_db.version import __version__

if TYPE_CHECKING:
    from latentpre_db.commands.apply import apply
    from latentpre_db.commands.audit import audit
    from latentpre_db.commands.evaluate import evaluate
    from latentpre_db.commands.repair import repair
    from latentpre_db.frames.functions import audit_frame, repair_frame

__all__ = [
    "ApplyResult",
    "AuditError",
    "AuditResult",
    "EvaluationResult",
    "FrameResult",
    "InputError",
    "LatentPreError",
    "Notice",
    "Policy",
    "RepairResult",
    "Settings",
    "__version__",
    "apply",
    "audit",
    "audit_frame",
    "evaluate",
    "repair",
    "repair_frame",
]


def _as_html(result: Any) -> str:
    from latentpre_db.report.notebook import as_html

    return as_html(result)


records.Shown.as_html = _as_html


def __getattr__(name: str) -> Any:
    # The functions bring in NumPy and SciPy, so they are imported on first use.
    if name in __all__:
        module = "frames.functions" if name.endswith("_frame") else f"commands.{name}"
        return getattr(import_module(f"latentpre_db.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
