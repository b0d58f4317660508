"""Find the saved model that `apply` is asked for, or say how to name it."""

from collections.abc import Sequence

from latentpre_db.commands.steps.run import Run
from latentpre_db.errors import InputError, LatentPreError
from latentpre_db.notices import Notice
from latentpre_db.postgres.catalog import history, outputs
from latentpre_db.postgres.catalog.saved_models import Saved
from latentpre_db.postgres.conditions import Condition, selection_of
from latentpre_db.postgres.names import TableName
from latentpre_db.selection import rows_words


def find_model(run: Run, owner: TableName, earlier_run: int | None) -> Saved:
    """Return the model that an output uses or, if it still keeps it, the one that an earlier run used."""
    db = run.db
    if not run.access.writable:
        raise LatentPreError(
            "no_privilege", f"apply needs saved models, and this role cannot use them; {run.access.remedy}"
        )
    entry = outputs.find(db, owner) if run.access.readable else None
    if entry is None:
        raise InputError("no_model", f"{owner} is not an output with a model of this role's; {_remedy(run, owner)}")
    if earlier_run is None:
        return entry.models[0]
    saved_by = history.model_run(db, earlier_run)
    for saved in entry.models:
        if saved.run == saved_by:
            return saved
    kept = ", ".join(str(saved.run) for saved in entry.models if saved.run) or "none that the history has"
    raise InputError(
        "no_model",
        f"{owner} keeps no model of run {earlier_run}; give --run one of: {kept}. For another output's, add --model",
    )


def new_selection_warning(output: TableName, earlier: Sequence[Condition], asked: Sequence[Condition]) -> Notice:
    old, new = (rows_words(selection_of(conditions)) for conditions in (earlier, asked))
    return Notice(
        "selection_changed",
        f"{output} had {old}, and from now on has {new}; to keep both, give another --output, with --model {output}",
    )


def _remedy(run: Run, owner: TableName) -> str:
    mine = [entry for entry in outputs.everyones(run.db) if entry.mine] if run.access.readable else []
    for entry in mine:
        if entry.recorded_name == owner:
            return f"it is called {entry.output} now, so give that as --output, or as --model to make {owner} again"
    if others := [str(entry.output) for entry in mine if entry.source == run.source]:
        return f"{run.source} has been repaired as {', '.join(others[:5])}, so give that as --output, or as --model"
    return "run `latentpre-db repair` first, or give --model one that `latentpre-db outputs` lists"
