"""The report's charts, as SVG to put inline."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from latentpre_db.audit_results import AuditResult, value_name
from latentpre_db.report.audit_wording import paired, with_class
from latentpre_db.report.chart_notes import annotate
from latentpre_db.report.layout import safe
from latentpre_db.report.period_wording import followed
from latentpre_db.report.truth_wording import outcome
from latentpre_db.report.wording import impact_cell, method_name, shown
from latentpre_db.results import EvaluationResult

MOST_GROUPS = 20
MOST_LINES = 4

_STYLE: Any = {
    # Names stay text, and a $ in one is no formula.
    "svg.fonttype": "none",
    "text.parse_math": False,
    "svg.hashsalt": "latentpre",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_BEFORE, _AFTER, _SHADE = "#c2571a", "#1769aa", "#e8e8e8"
_WIDEST_RATIO = 32
_MOST_TICKS = 24
_MARKERS = "osD^vP*Xh<>"


def odds_ratios(before: AuditResult, after: AuditResult | None) -> Markup:
    """Draw the interval of each of the first groups, and its interval after the repair if there is one."""
    pairs, bound = [pair for pair in paired(before, after) if pair[0].ratio][:MOST_GROUPS], before.criteria.bound

    def draw(axes: Any) -> None:
        axes.axvspan(1 / bound, bound, color="#e6f2e6", linewidth=0)
        axes.axvline(1, color="#555", linewidth=0.8)
        repaired = any(after for _, after in pairs)
        for side, (name, colour, marker) in enumerate(
            [("before", _BEFORE, "s"), ("after", _AFTER, "o")][: 1 + repaired]
        ):
            found = [(row, ratio) for row, pair in enumerate(pairs) if (entry := pair[side]) and (ratio := entry.ratio)]
            rows = np.array([row for row, _ in found]) + (0.32 * side - 0.16) * repaired
            numbers = np.array([[ratio.low, ratio.value, ratio.high] for _, ratio in found]).reshape(-1, 3)
            low, value, high = np.clip(numbers, 1 / _WIDEST_RATIO, _WIDEST_RATIO).T
            axes.hlines(rows, low, high, colour, linewidth=1.6)
            axes.plot(value, rows, marker, color=colour, markersize=5, label=name)
        names = [with_class(entry) for entry, _ in pairs]
        axes.set_yticks(range(len(pairs)), [short(name, 52) for name in names])
        axes.set(xscale="log", ylim=(len(pairs) - 0.4, -0.6), xlabel="Odds ratio against the reference group")
        _halvings(axes.xaxis, *axes.get_xlim())
        if repaired:
            axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=2)

    return _svg(draw, 1.1 + 0.36 * len(pairs), "Odds ratios by group, with 95% intervals") if pairs else Markup()


def gaps(before: AuditResult, after: AuditResult | None) -> Markup:
    """Draw the same for the gaps of an amount, in its units."""
    pairs = [pair for pair in paired(before, after) if pair[0].judged][:MOST_GROUPS]

    def draw(axes: Any) -> None:
        axes.axvline(0, color="#555", linewidth=0.8)
        for side, (name, colour, marker) in enumerate(
            [("before", _BEFORE, "s"), ("after", _AFTER, "o")][: 1 + bool(after)]
        ):
            found = [(row, e.scores) for row, pair in enumerate(pairs) if (e := pair[side]) and e.judged and e.scores]
            rows = np.array([row for row, _ in found]) + (0.32 * side - 0.16) * bool(after)
            low, gap, high = np.array([[own.gap_low, own.gap, own.gap_high] for _, own in found]).reshape(-1, 3).T
            axes.hlines(rows, low, high, colour, linewidth=1.6)
            axes.plot(gap, rows, marker, color=colour, markersize=5, label=name)
        axes.set_yticks(range(len(pairs)), [short(entry.name, 52) for entry, _ in pairs])
        axes.set(ylim=(len(pairs) - 0.4, -0.6), xlabel=f"Gap in {short(before.policy.label, 52)}")
        if after:
            axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=2)

    return _svg(draw, 1.1 + 0.36 * len(pairs), "Gaps by group, with 95% intervals") if pairs else Markup()


def periods(audit: AuditResult) -> Markup:
    """Draw some groups' odds ratios in each period. A line is broken where a period has none."""
    groups, bound, count = followed(audit)[:MOST_LINES], audit.criteria.bound, len(audit.periods)
    ratios = [{entry.key: entry.ratio for entry in period.entries} for period in audit.periods]

    def draw(axes: Any) -> None:
        axes.axhspan(1 / bound, bound, color="#e6f2e6", linewidth=0)
        axes.axhline(1, color="#555", linewidth=0.8)
        for number, group in enumerate(groups):
            ends = [[r.low, r.value, r.high] if (r := own.get(group.key)) else [np.nan] * 3 for own in ratios]
            low, value, high = np.clip(ends, 1 / _WIDEST_RATIO, _WIDEST_RATIO).T
            places, colour = np.arange(count) + 0.14 * (number - (len(groups) - 1) / 2), f"C{number}"
            axes.vlines(places, low, high, colour, linewidth=1, alpha=0.5)
            label = short(with_class(group), 52)
            axes.plot(places, value, marker=_MARKERS[number], color=colour, markersize=4, linewidth=1, label=label)
        named = range(0, count, -(-count // _MOST_TICKS))
        names = [short(value_name(audit.periods[at].value), 16) for at in named]
        axes.set_xticks(named, names, rotation=45, ha="right", rotation_mode="anchor")
        axes.set(yscale="log", xlim=(-0.6, count - 0.4), xlabel=short(audit.by or "", 52), ylabel="Odds ratio")
        _halvings(axes.yaxis, *axes.get_ylim())
        axes.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)

    return (
        _svg(draw, 4.2, "Odds ratios in each period, with 95% intervals")
        if groups and not audit.continuous
        else Markup()
    )


def error_rates(audit: AuditResult) -> Markup:
    """Draw the first groups' four figures side by side."""
    groups = [(entry.name, e) for entry in audit.entries if (e := entry.errors) and e.calibration][:MOST_GROUPS]
    panels = [
        ("false_positive_rate", "False positives, %", 100),
        ("false_negative_rate", "False negatives, %", 100),
        ("auc", "AUC", 1),
        ("calibration", "Calibration, points", 100),
    ]

    def draw(row: Any) -> None:
        for axes, (name, title, scale) in zip(row, panels, strict=True):
            ends = [[f.low, f.value, f.high] if (f := getattr(e, name)) else [np.nan] * 3 for _, e in groups]
            low, value, high = scale * np.array(ends).T
            axes.hlines(range(len(groups)), low, high, _AFTER, linewidth=1.6)
            axes.plot(value, range(len(groups)), "o", color=_AFTER, markersize=4)
            axes.set(xlabel=title, ylim=(len(groups) - 0.4, -0.6))
            axes.set_yticks(range(len(groups)), [short(group, 44) * (axes is row[0]) for group, _ in groups])
            axes.grid(axis="y", color=_SHADE)
            axes.locator_params(axis="x", nbins=3)
        row[-1].axvline(0, color="#555", linewidth=0.8)

    about = "Error rates, AUC and calibration by group, with 95% intervals"
    return _svg(draw, 0.9 + 0.3 * len(groups), about, len(panels)) if groups else Markup()


def calibration(audit: AuditResult) -> Markup:
    """Draw the real rate against the score: a panel for each of the first sensitive columns."""
    drawn = [(entry, e.bands) for entry in audit.entries if (e := entry.errors) and len(e.bands) > 1]
    columns = [[pair for pair in drawn if pair[0].columns == (name,)] for name in audit.policy.sensitive]
    columns = [groups[:MOST_LINES] for groups in columns if groups and audit.median is not None][:3]

    def draw(row: Any) -> None:
        for axes, groups in zip(np.atleast_1d(row), columns, strict=True):
            for number, (entry, bands) in enumerate(groups):
                score, rate, low, high = np.array([[band.score, band.rate, band.low, band.high] for band in bands]).T
                style = {"color": f"C{number}", "linewidth": 1}
                axes.vlines(score, 100 * low, 100 * high, alpha=0.4, **style)
                axes.plot(score, 100 * rate, marker=_MARKERS[number], ms=4, label=short(entry.name, 34), **style)
            if audit.truth and audit.truth.chances:
                axes.axline((score[0], 100 * score[0]), slope=100, color="#555", linewidth=0.8, linestyle=":")
            axes.set(xlabel=short(f"Mean {audit.policy.label}", 34), ylabel=f"{short(outcome(audit), 36)}, %")
            axes.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1))

    return _svg(draw, 4.2, "The real rate at each score, by group", len(columns)) if columns else Markup()


def _halvings(axis: Any, low: float, high: float) -> None:
    ticks = [tick for tick in 2.0 ** np.arange(-5, 6) if min(low, 0.5) <= tick <= max(high, 2)]
    axis.set_ticks(ticks, [f"{tick:g}" if tick >= 1 else f"1/{1 / tick:g}" for tick in ticks])
    axis.set_ticks([], minor=True)


def trace(log_likelihood: Sequence[float]) -> Markup:
    def draw(axes: Any) -> None:
        axes.plot(range(1, len(log_likelihood)), log_likelihood[1:], ".-", color=_AFTER, markersize=3)
        axes.set(xlabel="Iteration", ylabel="Log-likelihood per row")
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(axis="x", integer=True)

    return _svg(draw, 2.4, "The log-likelihood at each iteration of EM")


def trade_off(result: EvaluationResult, model: str) -> Markup:
    """Draw AUC against ROD for one model, with the invalid region shaded."""
    original, dropped = result.references_of(model)
    records = [record for record in shown(result, model) if record["rod"] is not None]

    def draw(axes: Any) -> None:
        methods = list(dict.fromkeys(record["method"] for record in records))
        for number, record in enumerate(records):
            style = {
                "color": f"C{methods.index(record['method']) % 10}",
                "marker": _MARKERS[number % 11],
                "linestyle": "",
            }
            folds = [pair for pair in zip(record["rod_folds"], record["auc_folds"], strict=True) if pair[0] is not None]
            axes.plot(*zip(*folds, strict=True), alpha=0.3, markersize=4, **style)
            axes.plot(record["rod"], record["auc"], markersize=9, label=short(method_name(record), 48), **style)
        axes.update_datalim([(0, dropped["auc"]), (original["rod"], original["auc"])])
        axes.margins(0.1)
        axes.autoscale_view()
        (_, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
        axes.axvspan(original["rod"], right, color=_SHADE, linewidth=0, zorder=0, label="invalid")
        axes.axhspan(bottom, dropped["auc"], color=_SHADE, linewidth=0, zorder=0)
        axes.set(xlim=(0, right), ylim=(bottom, top), xlabel="ROD (lower is fairer)", ylabel="AUC (higher is better)")
        axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), labelspacing=0.9)

    return _svg(draw, max(3.8, 0.27 * len(records) + 1), "AUC against ROD for each method") if records else Markup()


def gap_trade_off(result: EvaluationResult, model: str) -> Markup:
    """Draw AUC against the gap for one model. A line joins the points of a sweep, and each has its impact ratio."""
    dropped = result.references_of(model)[1]
    records = [record for record in shown(result, model) if record["gap"] is not None]

    def draw(axes: Any) -> None:
        notes = []
        for number, method in enumerate(dict.fromkeys(record["method"] for record in records)):
            own = [record for record in records if record["method"] == method]
            own.sort(key=lambda record: record["sweep"].get("strength", 0))
            gap, low, high = (np.array([100 * r[key] for r in own]) for key in ("gap", "gap_low", "gap_high"))
            auc, colour = [record["auc"] for record in own], f"C{number % 10}"
            line = "-" if all(list(record["sweep"]) == ["strength"] for record in own) else ""
            axes.hlines(auc, low, high, colour, linewidth=1, alpha=0.35)
            axes.plot(gap, auc, color=colour, marker=_MARKERS[number % 11], markersize=7, linestyle=line, label=method)
            for x, record in zip(gap, own, strict=True):
                swept = ", ".join(map(str, record["sweep"].values()))
                notes.append((x, record["auc"], f"{swept}: " * bool(swept) + impact_cell(record), colour))
        axes.axhline(dropped["auc"], color="#555", linewidth=0.8, linestyle=":")
        axes.margins(0.12)
        axes.set(xlabel="Gap, in points (lower is fairer)", ylabel="AUC (higher is better)")
        axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), labelspacing=0.9)
        annotate(axes, notes)

    return _svg(draw, 4.6, "AUC against the gap for each method, with impact ratios") if records else Markup()


def short(text: str, length: int) -> str:
    text = safe(text)
    return text if len(text) <= length else text[: length - 1] + "…"


def _svg(draw: Callable[[Any], None], height: float, description: str, panels: int = 1) -> Markup:
    text = io.StringIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The browser draws the letters, so it does not matter which of them Matplotlib's font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(8.4, height), layout="constrained")
        draw(figure.subplots(1, panels))
        figure.savefig(text, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    # Matplotlib has escaped every name. Its opening tag gives way to one that scales, and needs no namespaces.
    box, body = re.split(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', text.getvalue(), maxsplit=1)[1:]
    return Markup(f'<svg {box} role="img" aria-label="{description}">{body}')
