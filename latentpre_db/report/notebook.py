"""A result as HTML for a notebook's cell. It has its chart if the extra `report` is installed."""

from collections.abc import Iterator
from html import escape
from importlib.util import find_spec

from latentpre_db.audit_results import AuditResult
from latentpre_db.errors import how_to_install
from latentpre_db.report import (
    audit_wording,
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
from latentpre_db.results import EvaluationResult, RepairResult, Written
from latentpre_db.selection import rows_words


def as_html(result: AuditResult | Written | EvaluationResult) -> str:
    parts = _evaluation(result) if isinstance(result, EvaluationResult) else _audited(result)
    warnings = (_text(f"Warning: {warning}.") for warning in result.warnings)
    return f'<div style="max-width: 56rem">{"".join([*parts, *warnings])}</div>'


def _audited(result: AuditResult | Written) -> Iterator[str]:
    verdict = verdict_of(result)
    before, after = (result, None) if isinstance(result, AuditResult) else (result.before, result.after)
    assert before is not None
    yield f"<p><strong>{escape(safe(verdict.headline))}</strong></p>"
    yield from map(_text, verdict.reasons)
    if isinstance(result, Written):
        yield from map(_text, [repair_wording.what_was_written(result), *repair_wording.what_changed(result)])
    else:
        yield _text(f"Audit of {rows_words(result.only)} of {result.source} ({result.rows:,}).")
    if not before.policy.fair_columns and not before.continuous:
        yield _text(f"Impact ratios, for {audit_wording.outcome_in_words(before)}:")
        yield grids.impact_ratios(before, after).__html__()
    if before.median is not None:
        yield grids.scores(before).__html__()
    caption, grid = audit_wording.rates_caption, grids.odds_ratios
    caption, grid = (gap_wording.caption, grids.gaps) if before.continuous else (caption, grid)
    yield _text(caption(before)) + grid(before, after, marked=after is not None or before is result).__html__()
    if (last := after or before).segments:
        yield (
            _text("In these segments a group is treated unlike elsewhere:")
            + grids.segments(last, marked=False).__html__()
        )
    yield _chart("gaps" if before.continuous else "odds_ratios", before, after)
    if before.truth:
        yield _text(truth_wording.errors_caption(before)) + grids.error_rates(before).__html__()
        yield _text(truth_wording.accuracy_caption(before)) + grids.accuracy(before).__html__()
        yield _chart("error_rates", before)
    if before.by is not None:
        yield _text(period_wording.caption(before)) + grids.periods(before).__html__() + _chart("periods", before)
    if isinstance(result, RepairResult):
        if result.model_gaps:
            yield _text("The forecast for a model without the sensitive columns, in points:")
            yield grids.forecast(result).__html__()
        yield from map(_text, forecast_wording.sentences(result))


def _evaluation(result: EvaluationResult) -> Iterator[str]:
    if result.continuous:
        for model in result.protocol["models"]:
            yield _text(regression_wording.conclusion(result, model)) + grids.regression(result, model).__html__()
        yield _text(regression_wording.measures(result))
        return
    for model, conclusion in zip(result.protocol["models"], wording.conclusions(result), strict=True):
        yield _text(conclusion) + grids.evaluation(result, model).__html__() + _chart("gap_trade_off", result, model)
    yield _text(wording.measures(result))


def _chart(name: str, *arguments: object) -> str:
    if not (find_spec("matplotlib") and find_spec("markupsafe")):
        return _text(f"For the chart, {how_to_install('report')}")
    from latentpre_db.report import charts

    # It has no background of its own, and its letters are black.
    return f'<div style="background: #fff">{getattr(charts, name)(*arguments)}</div>'


def _text(text: str) -> str:
    return f"<p>{escape(safe(text))}</p>"
