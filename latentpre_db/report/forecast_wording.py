"""The words and numbers of the forecast, which the terminal, the page and the warnings share."""

from collections.abc import Mapping

from latentpre_db.audit_results import group_name
from latentpre_db.notices import Notice
from latentpre_db.results import RepairResult
from latentpre_db.settings import Settings

_SMALL_TABLE = 10_000


def points(gap: float, beside: float) -> str:
    """A gap has a second decimal beside one that is under a point, as those of a rare outcome are."""
    digits = 1 if abs(beside) >= 0.01 else 2
    return f"{round(100 * gap, digits) + 0:+.{digits}f}"


def gap_rows(result: RepairResult, *, main: bool = False) -> list[list[str]]:
    """Return each group's name and its gaps. The `main` groups are the values of one column with 2% of the rows."""
    assert result.before is not None
    small = {(entry.columns, entry.values) for entry in result.before.entries if entry.small}
    keyed = [((tuple(gap["columns"]), tuple(gap["values"])), gap) for gap in result.model_gaps]
    chosen = [(key, gap) for key, gap in keyed if not main or (len(key[0]) == 1 and key not in small)] or keyed
    widest = max((abs(gap[when]) for _, gap in chosen for when in ("before", "after")), default=0)
    return [[group_name(*key), points(gap["before"], widest), points(gap["after"], widest)] for key, gap in chosen]


def sentences(result: RepairResult) -> list[str]:
    """Say what the repair costs in accuracy, and what the forecast leaves out."""
    assert result.before is not None
    if result.before.continuous:
        return ["There is no forecast for an amount; `latentpre-db evaluate` measures a model's gap and accuracy."]
    if not (auc := result.model_auc):
        return ["There is no forecast of a model: too few rows have the outcome, or lack it."]
    text = f"Its accuracy (AUC) would go from {auc['original']:.3f} to {auc['repaired']:.3f}."
    if result.policy.inadmissible:
        text += f" Dropping the inadmissible columns in place of a repair would give {auc['dropped']:.3f}."
    if result.method != "latent" or result.before.rows >= _SMALL_TABLE:
        return [text]
    two_classes = len(result.before.entries[0].rates) == 2
    may_relabel = two_classes and not result.policy.sensitive_probabilities
    remedy = "--method relabel has far less of that" if may_relabel else "--copies 5 has less of that"
    return [text, f"On so few rows, the luck of the draw costs some more, and leaves a random bias; {remedy}."]


def gap_stays(
    group: str, before: float, after: float, settings: Settings, *, two_classes: bool, estimated: bool
) -> Notice:
    if estimated:
        remedy = "train it without the inadmissible columns too"
    elif settings.method == "latent" and two_classes:
        remedy = "if your model may not have them, use --method relabel"
    elif settings.method == "latent":
        remedy = "if your model may not have them, group the classes into two and use --method relabel"
    elif settings.strength < Settings().strength and before * after > 0:
        remedy = "raise --strength to close more of it"
    elif settings.method == "reweigh":
        remedy = "weights cannot undo decisions that are all but fixed, so use --method relabel"
    else:
        remedy = "use --method latent, and train without the inadmissible columns"
    new, old = points(after, after), points(before, after)
    return Notice(
        "gap_stays",
        f"a model trained on the output without the sensitive columns would have a gap of {new} points for {group}, "
        f"against {old} with no repair; {remedy}",
    )


def dropping_is_better(auc: Mapping[str, float], settings: Settings, *, two_classes: bool, estimated: bool) -> Notice:
    if estimated:
        remedy = "train without them"
    elif settings.method != "latent":
        remedy = "lower --strength, or drop them"
    else:
        remedy = "try --method relabel" if two_classes else "try more --bins or --latent-states"
    return Notice(
        "dropping_is_better",
        "dropping the inadmissible columns would give a more accurate model than this repair "
        f"(AUC {auc['dropped']:.3f} against {auc['repaired']:.3f}); {remedy}",
    )
