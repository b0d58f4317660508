"""What a repair or an applied model did, in the words that the terminal, the page and a notebook share."""

from latentpre_db.report import audit_wording
from latentpre_db.results import ApplyResult, RepairResult, Written
from latentpre_db.selection import only_words, rows_words


def what_was_written(result: Written) -> str:
    some = f" with {only_words(result.only)}" if result.only else ""
    if result.kind == "frame":
        return f"Repaired {result.rows:,} rows{some} of the frame, by the method {result.method}."
    action = "Would write" if isinstance(result, RepairResult) and result.dry_run else "Wrote"
    text = f"{action} the {result.kind} {result.output} ({result.rows:,} rows{some}) from {result.source}"
    if isinstance(result, ApplyResult):
        if result.model_run and result.model_run == result.run:
            text += f", with a copy of the model of {result.model}"
        else:
            text += f", with the model of {result.model}"
            text += f" that run {result.model_run} saved" * bool(result.model_run)
        text += "" if (rows := result.provenance.fitted_on) is None else f", fitted on {rows_words(rows)}"
    if (written := result.written) and (written["inserted"] != result.rows or written["deleted"]):
        text += ". Rows " + ", ".join(f"{what}: {written[what]:,}" for what in ("inserted", "updated", "deleted"))
    return text + "." + f" Recorded as run {result.run}." * bool(result.run)


def sampled(result: Written) -> str:
    """Say how a large table was sampled, or nothing."""
    if isinstance(result, RepairResult) and result.sampled_rows:
        return f"The model was fitted to a sample of {result.sampled_rows:,} rows. The audits count every row."
    return audit_wording.sampled(result.before) if result.before else ""


def what_changed(result: Written) -> list[str]:
    """Say what changed, and why so much."""
    # A row without a label never changes.
    labelled = result.after.rows / result.rows if result.after else 1
    rows = "rows" if labelled == 1 else "the rows with a label"
    shares = ", ".join(f"{name} in {share / labelled:.1%} of {rows}" for name, share in result.changed.items())
    if result.method == "reweigh":
        text = (
            f'Changed: nothing. Train with the new column "{result.weight_column}" as each row\'s weight; '
            "without it the rows are as biased as before."
        )
    elif result.method == "relabel" and result.before and result.before.continuous:
        text = f"Changed: {shares}. Each amount moved by its group's gap and by what stands in for the group."
    elif result.method == "relabel":
        text = f"Changed: {shares}. Those are the fewest labels that would teach a model to treat the groups alike."
    else:
        text = f"Changed: {shares}. That is far more than were treated unfairly, since every label is drawn anew"
        text += ", and with it the inadmissible columns that carry its signal." if len(result.changed) > 1 else "."
    sentences = [text] if shares or result.method == "reweigh" else []
    if (weight := result.weight_column) and result.method != "reweigh":
        sentences.append(
            f'Train with "{weight}" as each row\'s weight, and never as a feature; without it the rows are not fair.'
        )
    if result.no_role:
        ignoring = "the new labels ignore" if result.method == "latent" else "the repair does not allow for"
        sentences.append(f"No role, so {ignoring} them: {', '.join(result.no_role)}.")
    if result.left_out:
        sentences.append(f"Left out of the output: {', '.join(result.left_out)}.")
    return sentences
