"""The words and numbers of `audit --truth`, which the terminal and the page share."""

from latentpre_db.audit_results import AuditResult
from latentpre_db.report.audit_wording import weighted
from latentpre_db.truth import Figure


def prediction(audit: AuditResult) -> str:
    assert audit.truth is not None
    if audit.truth.threshold is None:
        return f'{audit.policy.label} = "{audit.truth.decision}"'
    return f"a score of {audit.truth.threshold:.9g} or more"


def outcome(audit: AuditResult) -> str:
    assert audit.truth is not None
    return f'{audit.truth.column} = "{audit.truth.value}"'


def errors_caption(audit: AuditResult) -> str:
    return (
        f"Error rates, if {prediction(audit)} predicts {outcome(audit)}{weighted(audit)}. False positives are in "
        "percent of the rows without that outcome, and false negatives of those with it. Intervals are 95%, nothing is "
        "held equal, and a dash means too few rows."
    )


def accuracy_caption(audit: AuditResult) -> str:
    assert audit.truth is not None
    expected = "the rate of all rows with like scores"
    if audit.truth.chances:
        expected = "the predicted rate" if audit.median is None else "the mean score"
    return f"Calibration is {expected} less the group's real rate, in points. Above 0, the outcome is overpredicted."


def error_rows(audit: AuditResult) -> list[list[str]]:
    return [
        [entry.name, f"{e.rows:,}", _cell(e.false_positive_rate), _cell(e.false_negative_rate)]
        for entry in audit.entries
        if (e := entry.errors)
    ]


def accuracy_rows(audit: AuditResult) -> list[list[str]]:
    return [
        [entry.name, f"{e.truth_rate.value:.1%}" if e.truth_rate else "-", _cell(e.auc, 1, 3), _cell(e.calibration)]
        for entry in audit.entries
        if (e := entry.errors)
    ]


def _cell(figure: Figure | None, scale: int = 100, digits: int = 1) -> str:
    if figure is None:
        return "-"
    return "{} ({} to {})".format(*(f"{scale * end:z.{digits}f}" for end in (figure.value, figure.low, figure.high)))
