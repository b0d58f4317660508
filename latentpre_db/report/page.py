"""A result as one HTML page that needs nothing else."""

import shlex
from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from latentpre_db.audit_results import AuditResult
from latentpre_db.files.policy_file import policy_text
from latentpre_db.policy import COLUMN_LISTS
from latentpre_db.provenance import Provenance
from latentpre_db.report import (
    audit_wording,
    charts,
    forecast_wording,
    gap_wording,
    grids,
    period_wording,
    regression_wording,
    repair_wording,
    truth_wording,
    wording,
)
from latentpre_db.report.layout import safe
from latentpre_db.report.verdict import verdict_of
from latentpre_db.results import AuditError, EvaluationResult, RepairResult, Written
from latentpre_db.selection import only_flags, only_words, rows_words
from latentpre_db.version import __version__


def render(outcome: AuditResult | EvaluationResult | Written | AuditError, call: Sequence[str]) -> str:
    """`call` is the command and its flags, but for roles, settings and --only. It is empty for a frame."""
    environment = Environment(
        loader=PackageLoader("latentpre_db.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: safe(value) if isinstance(value, str) and not isinstance(value, Markup) else value,
    )
    environment.filters |= {"percent": "{:.1%}".format, "count": "{:,}".format, "short": charts.short}
    result = outcome.audit if isinstance(outcome, AuditError) else outcome
    # An empty list has to be given, or the stored policy's would hold.
    given = {key: value for key, value in asdict(result.policy).items() if value or key in COLUMN_LISTS}
    applied = list(call[:1]) == ["apply"]
    flags = [*only_flags(result.only), *([] if applied else ["--policy", "policy.toml"])]
    python = None
    if isinstance(outcome, EvaluationResult):
        name, keywords = "regression" if outcome.continuous else "evaluate", _evaluation_keywords(outcome)
        parts: dict[str, Any] = {"regression": regression_wording}
        if keywords.pop("estimators", None):
            python = _python_call(outcome, keywords | {"allow_row_security": "--allow-row-security" in call})
        flags += _as_flags(keywords)
    else:
        name, parts = "audited", _audited(outcome, applied)
    return environment.get_template(f"{name}.html").render(
        result=result,
        facts=_facts(result, parts.get("before")),
        charts=charts,
        grids=grids,
        wording=wording,
        words=audit_wording,
        applied=applied,
        policy_lines=policy_text(given | asdict(result.settings)).split("\n"),
        command=shlex.join(["latentpre-db", *call, *flags]) if call else None,
        python=python,
        **parts,
    )


def _audited(outcome: AuditResult | Written | AuditError, applied: bool) -> dict[str, Any]:
    before: AuditResult | None
    if isinstance(outcome, AuditError):
        before, after = (outcome.before, outcome.audit) if outcome.before else (outcome.audit, None)
    else:
        before, after = (outcome, None) if isinstance(outcome, AuditResult) else (outcome.before, outcome.after)
    assert before is not None
    written = outcome if isinstance(outcome, Written) else None
    return {
        "subject": "Applied repair" if applied else "Repair" if after or written else "Audit",
        "verdict": verdict_of(outcome),
        "before": before,
        "after": after,
        # A dry run, and one that drift stopped, never held the source against the bounds.
        "marked": after is not None or not (written or applied),
        "written": written,
        "fitted": written if isinstance(written, RepairResult) else None,
        "forecast": forecast_wording,
        "of_gaps": gap_wording,
        "by_period": period_wording,
        "truth": truth_wording,
        "did": repair_wording,
    }


def _facts(result: AuditResult | EvaluationResult | Written, before: AuditResult | None) -> dict[str, str]:
    """Return what identifies the run."""
    origin, source = result.provenance, before or result
    rows = f"{source.rows:,} rows with a label" + f", and with {only_words(result.only)}" * bool(result.only)
    facts = {"Database": origin.database or "None: the rows were a data frame", "Run by the role": origin.role}
    facts["Source"] = f"{source.source}: {rows}"
    if isinstance(result, Written):
        facts["Sample"] = repair_wording.sampled(result)
    elif isinstance(source, AuditResult):
        facts["Sample"] = audit_wording.sampled(source)
    if isinstance(result, Written) and result.after and result.kind != "frame":
        facts["Output"] = f"The {result.kind} {result.output}"
    facts["Run"] = f"Run {origin.run} in the history" if origin.run else "Not recorded in the history"
    if origin.method:
        strength = f" at strength {result.settings.strength:g}" * (origin.method != "latent" and source is not result)
        saved = f"saved by run {origin.model_run}" if origin.model_run else "not saved"
        fitted = "" if origin.fitted_on is None else f"; fitted earlier, on {rows_words(origin.fitted_on)}"
        facts["Model"] = f"The method {origin.method}{strength}; {saved}{fitted}"
    facts["Policy"] = _policy_origin(origin)
    facts["Written"] = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC, by latentpre-db {__version__}"
    return {name: fact for name, fact in facts.items() if fact}


def _policy_origin(origin: Provenance) -> str:
    if origin.policy_set_at is None:
        return "None is stored: the roles came with the command or the model"
    stored = f"Stored by {origin.policy_set_by} on {origin.policy_set_at:%Y-%m-%d at %H:%M} UTC"
    return stored + f". The one used here differs from it in: {', '.join(origin.departures)}" * bool(origin.departures)


def _evaluation_keywords(result: EvaluationResult) -> dict[str, Any]:
    swept: dict[str, list[Any]] = {}
    for record in result.records:
        for key, value in record["sweep"].items():
            swept[key] = list(dict.fromkeys([*swept.get(key, []), value]))
    return result.protocol | swept


def _python_call(result: EvaluationResult, keywords: dict[str, Any]) -> str:
    """No command line can give an estimator."""
    given = {"policy": "policy.toml", "only": result.only or None, **keywords}
    texts = {key: repr(value) for key, value in given.items() if value is not None and value is not False}
    models = [result.protocol["estimators"].get(name, repr(name)) for name in keywords["models"]]
    texts["models"] = f"[{', '.join(models)}]"
    return f"evaluate(dsn, {result.source!r}, {', '.join(f'{key}={text}' for key, text in texts.items())})"


def _as_flags(keywords: dict[str, Any]) -> list[str]:
    flags = []
    for key, value in keywords.items():
        flag = "--" + key.replace("_", "-")
        if value is True:
            flags.append(flag)
        elif value is not None and value is not False:
            flags += [flag, ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)]
    return flags
