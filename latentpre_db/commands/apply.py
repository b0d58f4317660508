"""`apply`: repair a table's current rows with a saved model, and no new fit."""

from dataclasses import asdict

from latentpre_db.commands.steps.auditing import check_bound, measure
from latentpre_db.commands.steps.run import Run, perform
from latentpre_db.commands.steps.write import common_fields, require_key, write
from latentpre_db.errors import InputError, LatentPreError, quoted
from latentpre_db.postgres.catalog import saved_models
from latentpre_db.postgres.connection import Connectable
from latentpre_db.postgres.counting.coded_counts import count_coded
from latentpre_db.postgres.counting.raw_counts import count_raw
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.describe import Relation, checked_key, describe_source
from latentpre_db.postgres.drawing.draw import Draw, output_columns
from latentpre_db.postgres.drawing.model import Model
from latentpre_db.postgres.names import target_name
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.postgres.writing.targets import plan_output
from latentpre_db.results import ApplyResult
from latentpre_db.settings import DEFAULT_WAIT


def apply(
    connection: Connectable,
    table: str,
    *,
    output: str | None = None,
    model: str | None = None,
    kind: str | None = None,
    replace: bool = False,
    max_odds_ratio: float | None = None,
    allow_row_security: bool = False,
    wait: float = DEFAULT_WAIT,
) -> ApplyResult:
    """Repair the table with the model of its output, or with that of the output named by `model`.

    A row that the model has repaired before gets the same values again. It raises what `repair` raises.
    """
    check_bound(max_odds_ratio)

    def work(run: Run) -> ApplyResult:
        db = run.db
        with run.stopwatch.stage("describe"):
            source = describe_source(db, run.source, allow_row_security=allow_row_security)
            owner = run.output if model is None else target_name(db, model)
            if not run.access.writable:
                raise LatentPreError(f"apply needs saved models, and this role cannot use them; {run.access.remedy}")
            saved = saved_models.find(db, owner) if run.access.readable else None
            if saved is None:
                raise InputError(
                    f"{owner} is not an output with a model of this role's; run `latentpre-db repair` first, "
                    "or name such an output with --model"
                )
            fitted = saved_models.load(db, saved.table)
            policy, settings = fitted.policy, fitted.settings
            run.known = {"policy": asdict(policy), "settings": asdict(settings), **fitted.summary}
            saved_models.check_columns(db, fitted, source)
            columns = output_columns(source, settings.copies)
            target = plan_output(db, source, run.output, kind, columns, run.access, replace=replace)
            draw = Draw(fitted, source, _key(db, fitted, source))
            require_key(target, draw.key, source.name)
            if not fitted.key and (gone := [name for name in fitted.columns if name not in source.columns]):
                run.warnings.append(
                    f"rows without a key are known by their values; without {quoted(gone)} all draw anew"
                )

        with run.stopwatch.stage("count"):
            space = Workspace(db, source, run.output.schema)
            raw = count_raw(space, source.name, policy.columns, policy.label)
            if not raw.labelled:
                raise InputError(f"{source.name} has 0 rows with a label, and at least 1 is needed; load it first")
            coded = count_coded(raw, policy, settings)
        with run.stopwatch.stage("audit"):
            before = measure(coded, policy, settings, str(source.name))

        with run.stopwatch.stage("check"):
            report = saved_models.check_rows(raw, fitted, saved.table)
            run.warnings += report.pop("warnings")

        fields = common_fields(run, draw, target, write(run, space, draw, target, coded, max_odds_ratio))
        return ApplyResult(**fields, **report, engine=coded.engine, before=before, model=str(owner))

    return perform(connection, "apply", table, output, work, wait=wait, allow_row_security=allow_row_security)


def _key(db: Database, model: Model, source: Relation) -> tuple[str, ...]:
    """Identify rows as the fit did, so that they draw as they did then."""
    if missing := [name for name in model.key if name not in source.columns]:
        raise InputError(
            f"the model knows rows by {quoted(missing)}, which {source.name} lacks; "
            "add that column, or run `latentpre-db repair` to fit again"
        )
    return checked_key(db, source, model.key) if model.key else ()
