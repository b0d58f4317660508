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
from latentpre_db.report import audit_wording, charts, forecast_wording, wording
from latentpre_db.report.layout import safe
from latentpre_db.results import EvaluationResult, RepairResult
from latentpre_db.version import __version__

_MOST_CHARTED = 40


def render(
    result: AuditResult | EvaluationResult | RepairResult, call: Sequence[str], failure: Sequence[str] = ()
) -> str:
    """`call` is the command and its flags, but for roles and settings. `failure` is the lines of a missed bound."""
    environment = Environment(
        loader=PackageLoader("latentpre_db.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: safe(value) if isinstance(value, str) and not isinstance(value, Markup) else value,
    )
    environment.filters |= {"percent": "{:.1%}".format, "count": "{:,}".format, "short": charts.short}
    if isinstance(result, RepairResult):
        name, parts = "repair", _repair(result)
    elif isinstance(result, AuditResult):
        name, parts = "audit", _groups(result, None)
    else:
        name, parts = "evaluate", _evaluation(result)
    # An empty list has to be given, or the stored policy's would hold.
    given = {key: value for key, value in asdict(result.policy).items() if value or key in COLUMN_LISTS}
    return environment.get_template(f"{name}.html").render(
        result=result,
        failure=failure,
        wording=wording,
        words=audit_wording,
        version=__version__,
        written=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        policy_lines=policy_text(given | asdict(result.settings)).split("\n"),
        command=shlex.join(["latentpre-db", *call, "--policy", "policy.toml", *parts.pop("flags", ())]),
        **parts,
    )


def _groups(before: AuditResult, after: AuditResult | None) -> dict[str, Any]:
    pairs = audit_wording.paired(before, after)
    judged = [pair for pair in pairs if pair[0].ratio]
    bound = before.criteria.bound
    several = len({entry.outcome for entry in before.entries}) > 1
    chart = charts.odds_ratios(judged[:_MOST_CHARTED], bound, several_outcomes=several) if judged else None
    uncharted = max(0, len(judged) - _MOST_CHARTED)
    return {
        "before": before,
        "after": after,
        "pairs": pairs,
        "bound": bound,
        "odds_chart": chart,
        "uncharted": uncharted,
    }


def _repair(result: RepairResult) -> dict[str, Any]:
    assert result.before is not None
    redrawn = [name for block in result.blocks for name in block]
    return _groups(result.before, result.after) | {
        "trace_chart": charts.trace(result.log_likelihood) if result.log_likelihood else None,
        "forecast": forecast_wording,
        "left": [name for name in result.policy.inadmissible if name not in redrawn],
    }


def _evaluation(result: EvaluationResult) -> dict[str, Any]:
    by_model = {}
    for model in result.protocol["models"]:
        original, dropped = result.references_of(model)
        with_gap, with_rod = ([r for r in wording.shown(result, model) if r[key] is not None] for key in ("gap", "rod"))
        by_model[model] = (
            charts.gap_trade_off(with_gap, dropped) if with_gap else "",
            charts.trade_off(with_rod, original, dropped) if with_rod else "",
        )
    swept: dict[str, list[Any]] = {}
    for record in result.records:
        for key, value in record["sweep"].items():
            swept[key] = list(dict.fromkeys([*swept.get(key, []), value]))
    flags = []
    for key, value in (result.protocol | swept).items():
        flag = "--" + key.replace("_", "-")
        if value is True:
            flags.append(flag)
        elif value is not None and value is not False:
            flags += [flag, ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)]
    return {"charts": by_model, "flags": flags}
