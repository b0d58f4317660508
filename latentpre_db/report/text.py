"""Evaluations, lists and suggestions as lines for a terminal."""

from collections.abc import Sequence

from latentpre_db.files.policy_file import toml_value
from latentpre_db.policy import DESIGN
from latentpre_db.records import Record
from latentpre_db.report import regression_wording as regression
from latentpre_db.report import wording
from latentpre_db.report.layout import narrow_table, paragraphs, table, wrapped
from latentpre_db.results import EvaluationResult, Suggestions
from latentpre_db.selection import only_words


def catalog_lines(applied: Sequence[str]) -> list[str]:
    """Say that a command has installed or upgraded the catalog on its way."""
    action = "Installed" if applied and applied[0].startswith("0001") else "Upgraded"
    return [f"{action} the catalog, in the schemas latentpre and latentpre_models"] if applied else []


def evaluation_lines(result: EvaluationResult) -> list[str]:
    some = f" with {only_words(result.only)}" if result.only else ""
    folds = counted(result.references[0]["r2_folds" if result.continuous else "auc_folds"], "fold")
    if result.continuous:
        texts = [regression.measures(result), *(regression.conclusion(result, m) for m in result.protocol["models"])]
    else:
        texts = [f"Higher AUC predicts better, and lower ROD is fairer. {wording.measures(result)}"]
        texts += wording.conclusions(result)
    return paragraphs(
        wrapped(f"Evaluation on {result.source} ({result.rows:,} rows{some}, {folds})"),
        *(_scores(result, model) for model in result.protocol["models"]),
        *map(wrapped, texts),
        [f"Recorded as run {result.run}."] if result.run else [],
    )


def _scores(result: EvaluationResult, model: str) -> list[str]:
    if result.continuous:
        table = narrow_table(regression.COLUMNS, regression.rows(result, model), right=(1, 3))
    else:
        table = _of_classes(result, model)
    groups = [line for text in wording.groups_behind(wording.shown(result, model)) for line in wrapped(text, "  ")]
    return [*wrapped(f"With {wording.model_name(model)}:"), *table, *groups]


def _of_classes(result: EvaluationResult, model: str) -> list[str]:
    rows = []
    for record in wording.shown(result, model):
        name, *figures, validity = wording.record_cells(record)
        rows.append([name, *figures, validity] if record["valid"] is not None else [name, *figures, "-"])
        notes = [validity if record["valid"] is None else None, wording.small_group_note(record)]
        rows += [[f"({note})"] for note in notes if note]
    return narrow_table(["method", "AUC", "ROD", "gap", "impact", "verdict"], rows, right=(1, 2, 4))


def runs_lines(runs: Sequence[Record]) -> list[str]:
    if not runs:
        return ["No runs are recorded."]
    rows = [
        [
            str(run["id"]),
            run["started_at"][:19].replace("T", " "),
            *(run[key] or "" for key in ("ran_by", "command", "source", "output", "status")),
            run["verdict"] or "",
            "" if run["rows"] is None else f"{run['rows']:,}",
            (run["error"] or "").partition("\n")[0] or counted(run["warnings"], "warning"),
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
        *(f"{key} = {toml_value(name)}" for key in DESIGN if (name := getattr(found, key))),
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


def counted(items: object, noun: str) -> str:
    return f"{len(items)} {noun}{'s' * (len(items) > 1)}" if isinstance(items, list) and items else ""
