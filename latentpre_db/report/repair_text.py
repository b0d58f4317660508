"""A repair, or an applied model, as lines for a terminal."""

from latentpre_db.report import forecast_wording
from latentpre_db.report.audit_text import comparison_lines, verdict_lines
from latentpre_db.report.audit_wording import outcome_name
from latentpre_db.report.layout import narrow_table, paragraphs, wrapped
from latentpre_db.report.repair_wording import sampled, what_changed, what_was_written
from latentpre_db.report.text import catalog_lines, counted
from latentpre_db.report.verdict import verdict_of
from latentpre_db.report.wording import reason
from latentpre_db.results import ApplyResult, RepairResult, Written

_MOST_GAPS = 12


def written_lines(result: Written, *, verbose: bool = False, forecast: bool = True) -> list[str]:
    assert result.before is not None
    fitted = result if isinstance(result, RepairResult) else None
    return paragraphs(
        verdict_lines(verdict_of(result)),
        [*wrapped(what_was_written(result)), *catalog_lines(result.installed)],
        comparison_lines(result.before, result.after, every=verbose),
        [line for sentence in what_changed(result) for line in wrapped(sentence)],
        _forecast_lines(fitted, every=verbose) if fitted and forecast else [],
        wrapped(sampled(result)),
        _model_lines(result) if verbose or (fitted and fitted.dry_run) else [],
        ["The draw ($1, $2 and so on are the model's arrays):", *f"{fitted.sql};".split("\n")]
        if fitted and fitted.sql
        else [],
    )


def methods_lines(latent: RepairResult, relabel: RepairResult) -> list[str]:
    """Return the forecasts of two methods side by side."""
    assert latent.before is not None
    both = zip(*(forecast_wording.gap_rows(result, main=True) for result in (latent, relabel)), strict=True)
    rows = [[f"gap for {name}", before, after, other[2]] for (name, before, after), other in both]
    aucs = latent.model_auc["original"], latent.model_auc["repaired"], relabel.model_auc["repaired"]
    return [
        *wrapped(
            "A model that may not see the sensitive columns can still read the group from the inadmissible ones. "
            "`--method relabel` is made for that case. Here is the forecast for such a model. A gap is its chance of "
            f"{outcome_name(latent.before)} against comparable rows of the reference group, in points:"
        ),
        *narrow_table(
            ["", "before", "after this repair", "after relabel"],
            [*rows, ["accuracy (AUC)", *(f"{auc:.3f}" for auc in aucs)]],
            right=(1, 2, 3),
        ),
    ]


def _forecast_lines(result: RepairResult, *, every: bool) -> list[str]:
    assert result.before is not None
    lines = ["Forecast for a model without the sensitive columns, from boosted trees."] * bool(result.model_auc)
    if rows := forecast_wording.gap_rows(result, main=not every):
        shown = rows if every else rows[:_MOST_GAPS]
        lines += wrapped(f"Its chance of {outcome_name(result.before)} against comparable rows, in points:")
        lines += narrow_table(["group", "before", "after"], shown, right=(1, 2))
        lines += [f"  --verbose shows {len(rows) - len(shown)} more."] * (len(rows) > len(shown))
    return lines + [line for sentence in forecast_wording.sentences(result) for line in wrapped(sentence)]


def _model_lines(result: Written) -> list[str]:
    if isinstance(result, ApplyResult):
        return [f"{result.unseen_rows:,} rows had a value that the model never saw."]
    assert isinstance(result, RepairResult)
    if result.method != "latent":
        return [f"Model: {result.method} at strength {result.settings.strength:g}, on the {result.engine} engine."]
    ending = "converged after" if result.converged else "stopped, not converged, at"
    fit = ", by each row's rank within its group," * (result.latent_states > 1)
    if result.blocks[0]:
        blocks = " | ".join(", ".join(block) for block in result.blocks)
        fit = f" over {blocks}; EM {ending} {counted(result.log_likelihood[1:], 'iteration')}"
    texts = [
        f"Model: {counted([*range(result.latent_states)], 'latent state')}{fit} on the {result.engine} engine.",
        *(f"{found['column']}: {reason(found)}." for found in result.identification),
    ]
    if checks := result.latent_checks:
        least = min((check["p_value"] for check in checks if check["p_value"] is not None), default=1)
        texts.append(
            f"Latent against sensitive, in the source: NMI up to {max(check['nmi'] for check in checks):.1e}, "
            f"p down to {least:.2f}. This describes the biased rows, and the draw does not use it."
        )
    return [line for text in texts for line in wrapped(text, "", "  ")]
