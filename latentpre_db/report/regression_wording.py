"""The words and numbers of an evaluation with a continuous label, which the terminal and the page share."""

from latentpre_db.records import Record
from latentpre_db.report import wording
from latentpre_db.report.gap_wording import amount, with_ends
from latentpre_db.results import EvaluationResult

COLUMNS = ("method", "R²", "gap", "in %", "verdict")


def rows(result: EvaluationResult, model: str) -> list[list[str]]:
    return [_cells(record) for record in wording.shown(result, model)]


def measures(result: EvaluationResult) -> str:
    label = result.policy.label
    skewed = f' "{label}" is skewed, so the named models learn its logarithm, and their R² is of that.'
    return (
        f"The gap is the widest between a group's predicted {label} and that of the largest group's rows with the same "
        "allowed values, among groups with 5% of the rows. It and R² have 95% intervals. A method is invalid if its "
        "gap is wider than with no repair, or its R² is below that of dropping the sensitive and inadmissible columns."
        f"{skewed * any(record['in_logarithms'] for record in result.references)} The models {wording.given(result)}."
    )


def conclusion(result: EvaluationResult, model: str) -> str:
    original, dropped = result.references_of(model)
    text = f"Trained on the table as it is, {wording.model_name(model)} has {_both(original)}."
    if valid := [record for record in wording.shown(result, model)[2:] if record["valid"]]:
        best = min(valid, key=lambda record: record["gap"])
        text += f" Of the valid repairs, {wording.method_name(best)} leaves the narrowest gap, with {_both(best)}."
    return f"{text} Dropping the sensitive and inadmissible columns gives {_both(dropped)}."


def _both(record: Record) -> str:
    gap = "" if record["gap"] is None else f" and a gap of {_percent(record) or amount(record['gap'], 3)}"
    return f"an R² of {record['r2']:.3f}{gap}"


def _percent(record: Record) -> str:
    return "" if record["gap_percent"] is None else f"{record['gap_percent']:.1f}%"


def _cells(record: Record) -> list[str]:
    if record["unfinished"]:
        return [wording.method_name(record), "-", "-", "", record["unfinished"]]
    gap, verdict = "-", "-" if record["gap"] is None else wording.validity(record)
    if record["gap"] is not None:
        gap = with_ends(record["gap"], record["gap_low"], record["gap_high"])
    r2 = f"{record['r2']:.3f} ±{record['r2'] - record['r2_low']:.3f}"
    return [wording.method_name(record), r2, gap, _percent(record), verdict]
