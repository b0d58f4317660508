"""Results as lines for a terminal."""

import textwrap
from collections.abc import Sequence

from latentpre_db.files.policy_file import toml_value
from latentpre_db.records import Record
from latentpre_db.report import forecast_wording
from latentpre_db.report.audit_text import before_and_after_lines
from latentpre_db.report.audit_wording import favourable
from latentpre_db.report.layout import table
from latentpre_db.report.wording import (
    conclusions,
    figure,
    gap_cell,
    impact_cell,
    measures,
    method_name,
    reason,
    shown,
    validity,
)
from latentpre_db.results import ApplyResult, EvaluationResult, RepairResult, Suggestions, Written

_MOST_GAPS = 12


def written_lines(result: Written, *, forecast: bool = True) -> list[str]:
    """Return the summary of a repair or of an applied model."""
    dry_run = isinstance(result, RepairResult) and result.dry_run
    action = "Dry run: would write" if dry_run else "Wrote"
    lines = [f"{action} the {result.kind} {result.output} ({result.rows:,} rows) from {result.source}", ""]
    if result.before:
        lines += [*before_and_after_lines(result.before, result.after), ""]
    if result.changed:
        lines.append(
            "Changed: " + ", ".join(f"{name} in {share:.1%} of rows" for name, share in result.changed.items())
        )
    if result.weight_column:
        lines.append(f'Changed: nothing. Train with the new column "{result.weight_column}" as each row\'s weight')
    if result.no_role:
        ignoring = "the new labels ignore" if result.method == "latent" else "the repair does not allow for"
        lines.append(f"No role, so {ignoring} them: " + ", ".join(result.no_role))
    if isinstance(result, ApplyResult):
        saved = f", saved by run {result.model_run}" if result.model_run else ""
        lines.append(f"Model: that of {result.model}{saved}; {result.unseen_rows:,} rows had a value that it never saw")
    elif isinstance(result, RepairResult):
        lines += _model_lines(result)
    lines += [f"Recorded as run {result.run}"] * bool(result.run) + catalog_lines(result.installed)
    if isinstance(result, RepairResult) and forecast:
        lines += ["", *_forecast_lines(result)]
        if result.sql:
            reasons = [f"{found['column']}: {reason(found)}" for found in result.identification]
            lines += ["", *reasons] if reasons else []
            lines += ["", "The draw ($1, $2 and so on are the model's arrays):", *f"{result.sql};".split("\n")]
    return lines


def methods_lines(latent: RepairResult, relabel: RepairResult) -> list[str]:
    """Return the forecasts of two methods side by side."""
    assert latent.before is not None
    both = zip(*(forecast_wording.gap_rows(result, main=True) for result in (latent, relabel)), strict=True)
    rows = [[f"gap for {name}", before, after, other[2]] for (name, before, after), other in both]
    aucs = latent.model_auc["original"], latent.model_auc["repaired"], relabel.model_auc["repaired"]
    return [
        "The labels are fair now. But a model that may not see the sensitive columns can read the group from the",
        "inadmissible ones, and `--method relabel` is made for that case. Here is the forecast for such a model.",
        f"A gap is its chance of {favourable(latent.before)} against comparable rows of the reference, in points:",
        *table(
            ["", "before", "after this repair", "after relabel"],
            [*rows, ["accuracy (AUC)", *(f"{auc:.3f}" for auc in aucs)]],
            right=(1, 2, 3),
        ),
    ]


def catalog_lines(applied: Sequence[str]) -> list[str]:
    """Say that a command has installed or upgraded the catalog on its way."""
    action = "Installed" if applied and applied[0].startswith("0001") else "Upgraded"
    return [f"{action} the catalog, in the schemas latentpre and latentpre_models"] if applied else []


def evaluation_lines(result: EvaluationResult) -> list[str]:
    rows = [
        [method_name(r), model, figure(r["auc"], 4), figure(r["rod"], 2), gap_cell(r), impact_cell(r), validity(r)]
        for model in result.protocol["models"]
        for r in shown(result, model)
    ]
    return [
        f"Evaluation on {result.source} ({result.rows:,} rows, {_count(result.references[0]['auc_folds'], 'fold')})",
        "",
        *table(["method", "model", "AUC", "ROD", "gap", "impact ratio", "verdict"], rows, right=(2, 3, 5)),
        "",
        *textwrap.wrap(f"Higher AUC predicts better, and lower ROD is fairer. {measures(result)}", 100),
        "",
        *(line for sentence in conclusions(result) for line in textwrap.wrap(sentence, 100)),
    ]


def runs_lines(runs: Sequence[Record]) -> list[str]:
    if not runs:
        return ["No runs are recorded."]
    rows = [
        [
            str(run["id"]),
            run["started_at"][:19].replace("T", " "),
            *(run[key] for key in ("ran_by", "command", "source", "output", "status")),
            run["verdict"] or "",
            "" if run["rows"] is None else f"{run['rows']:,}",
            (run["error"] or "").partition("\n")[0] or _count(run["warnings"], "warning"),
        ]
        for run in runs
    ]
    return table(
        ["id", "started", "by", "command", "source", "output", "status", "bound", "rows", "note"], rows, right=(0, 8)
    )


def outputs_lines(outputs: Sequence[Record]) -> list[str]:
    if not outputs:
        return ["No outputs are recorded."]
    rows = []
    for output in outputs:
        last = output["last_run"]
        rows.append(
            [
                output["output"],
                output["kind"] if output["exists"] else "dropped",
                output["source"] + " (gone)" * (not output["source_exists"]),
                output["method"],
                ", ".join(str(run or "?") for run in output["models"]),
                f"{last['id']}: {last['command']} {last['status']}, {last['started_at'][:16].replace('T', ' ')}"
                if last
                else "",
            ]
        )
    return [
        *table(["output", "kind", "source", "method", "models", "last run"], rows),
        "",
        "Each model has the number of the run that saved it. The first is in use.",
    ]


def suggestion_lines(found: Suggestions) -> list[str]:
    """Return a policy file to edit."""
    lines = [
        f"# A starting point for {found.source}, not a recommendation. Whether a column may drive the decision",
        "# is your judgement: no statistic can make it. Move each column to the list where it belongs.",
        "#",
        "# Beside each column: the share of the uncertainty about a sensitive column (the one that it tells",
        "# most about), and about the label, that knowing it removes. From 5% on it is listed as inadmissible.",
        "",
        f"label = {toml_value(found.label)}",
        f"sensitive = {toml_value(found.sensitive)}",
    ]
    headings = {
        "inadmissible": "Proxies that may not drive the decision.",
        "admissible": "May drive the decision, even where they reflect a sensitive trait. Only you can put one here.",
        "additional": "Other features that may drive the decision.",
        None: "No role: copied unchanged, and ignored by the new labels.",
    }
    for role, heading in headings.items():
        rows = []
        for column in (column for column in found.columns if column.role == role):
            facts = [column.note] if column.note else []
            if column.about_sensitive is not None:
                facts.insert(0, f"sensitive {column.about_sensitive:5.1%}, label {column.about_label:5.1%}")
            rows.append([toml_value(column.column) + ",", "# " + "; ".join(facts)])
        listed = table(["", ""], rows)[1:]
        lines += ["", f"# {heading}", *([f"{role} = [", *listed, "]"] if role else [f"#{line}" for line in listed])]
    return lines


def _forecast_lines(result: RepairResult) -> list[str]:
    assert result.before is not None
    lines = ["Forecast for a model that is trained without the sensitive columns."] * bool(result.model_auc)
    if rows := forecast_wording.gap_rows(result, main=True):
        lines += [
            f"Its chance of {favourable(result.before)} against comparable rows of the reference group, in points:",
            *table(["group", "before", "after"], rows[:_MOST_GAPS], right=(1, 2)),
        ]
        lines += [f"  and {len(rows) - _MOST_GAPS} more, which --json and --report list"] * (len(rows) > _MOST_GAPS)
    return lines + [line for sentence in forecast_wording.sentences(result) for line in textwrap.wrap(sentence, 100)]


def _model_lines(result: RepairResult) -> list[str]:
    if result.method != "latent":
        return [f"Model: {result.method} at strength {result.settings.strength:g}, on the {result.engine} engine"]
    ending = "converged after" if result.converged else "stopped, not converged, at"
    blocks = " over " + " | ".join(", ".join(block) for block in result.blocks) if result.blocks[0] else ""
    lines = [
        f"Model: {_count(result.states, 'latent state')}{blocks}; EM {ending} "
        f"{_count(result.log_likelihood[1:], 'iteration')} on the {result.engine} engine"
    ]
    if checks := result.latent_checks:
        least = min((check["p_value"] for check in checks if check["p_value"] is not None), default=1)
        within = "within" if all(check["independent"] for check in checks) else "beyond"
        lines.append(
            f"Latent against sensitive, in the source: NMI up to {max(check['nmi'] for check in checks):.1e}, "
            f"p down to {least:.2f} ({within} the paper's bounds)"
        )
    return lines


def _count(items: object, noun: str) -> str:
    return f"{len(items)} {noun}{'s' * (len(items) > 1)}" if isinstance(items, list) and items else ""
