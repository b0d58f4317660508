"""`apply`: repair a table's current rows with a saved model, and no new fit."""

import dataclasses
from collections.abc import Sequence
from dataclasses import asdict
from numbers import Integral, Real
from os import PathLike

from latentpre_db.audit_results import before_and_after
from latentpre_db.commands.steps.auditing import sampled_by
from latentpre_db.commands.steps.drawing import audit_rows, draw_rows
from latentpre_db.commands.steps.kept import Bounds, check_view, kept_by
from latentpre_db.commands.steps.plan import provenance, read_request, settle
from latentpre_db.commands.steps.run import Run, perform
from latentpre_db.commands.steps.saved_model import find_model, new_selection_warning
from latentpre_db.commands.steps.source import spelling_warnings
from latentpre_db.commands.steps.source_audit import source_audit
from latentpre_db.commands.steps.write import common_fields, write
from latentpre_db.criteria import Criteria, Reference
from latentpre_db.errors import InputError
from latentpre_db.postgres.catalog import drift, policies, saved_models
from latentpre_db.postgres.conditions import selection_of
from latentpre_db.postgres.connection import Connectable
from latentpre_db.postgres.counting.raw.raw_counts import count_raw
from latentpre_db.postgres.counting.score_counts import count_label
from latentpre_db.postgres.describe import Relation, describe_source
from latentpre_db.postgres.drawing.draw import Draw
from latentpre_db.postgres.drawing.model_format import outline
from latentpre_db.postgres.names import target_name
from latentpre_db.postgres.probabilities import with_probabilities
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.postgres.writing.targets import Shape, plan_output
from latentpre_db.report.files import flag_words, with_report
from latentpre_db.results import ApplyResult, AuditError
from latentpre_db.selection import Only, asks_for_all, check_only
from latentpre_db.settings import DEFAULT_WAIT


def apply(
    connection: Connectable,
    table: str,
    *,
    only: Only = None,
    output: str | None = None,
    model: str | None = None,
    run: int | None = None,
    kind: str | None = None,
    replace: bool = False,
    max_odds_ratio: float | None = None,
    max_gap: float | str | None = None,
    min_impact_ratio: float | None = None,
    strict: bool = False,
    reference: Reference = None,
    max_drift: float | None = None,
    no_bound: bool = False,
    keep: Sequence[str] = (),
    allow_row_security: bool = False,
    wait: float = DEFAULT_WAIT,
    report: str | PathLike[str] | None = None,
) -> ApplyResult:
    """Repair a table's current rows with a saved model. A row that it has repaired before gets the same values again.

    An output keeps its selection and its bounds until they are changed.

    Args:
        connection: A DSN, None for the environment's, a psycopg 3 connection, or a SQLAlchemy engine or connection.
        table: The source, named as in SQL.
        only: Use just the rows with these values, as `{"split": "train"}` or `"split=train"`. A list of values means
            any of them. By default the output's own choice holds, or else the model's. "all" ends it.
        output: The table or view to write. By default it is the source's name with `_repaired`.
        model: Another output, whose model is copied. By default the output's own is used.
        run: An earlier run, whose model is used from now on. An output keeps its last five.
        kind: "table" or "view". By default it stays what it is, and a new output is a table.
        replace: Whether to drop a relation that is in the way, or an output that cannot be refreshed.
        max_odds_ratio: Publish nothing if a group's odds ratio is clearly beyond this or its inverse, as a whole or in
            a segment, or if the audit cannot judge a large group.
        max_gap: The same for a continuous label: a gap in its units, or as a percentage such as "5%". It
            holds for each fifth of the range too.
        min_impact_ratio: Publish nothing if a group's rate of the favourable outcome is under this share of the
            highest group's.
        strict: Whether each group with 2% of the rows must also be clearly within that bound.
        reference: The group to compare with in each sensitive column, as `{"gender": "male"}` or `"gender=male"`.
            By default it is the largest.
        max_drift: Publish nothing if more than this share of the rows has moved since the fit, in any role column.
        no_bound: Publish without the default bound, and forget those that the output has kept. By default, nothing
            is published if a group or a segment is clearly beyond 1.25, or an allowed column records the decision.
        keep: Columns to copy to the output, though they would be left out.
        allow_row_security: Whether to go on although row-level security may hide rows.
        wait: The seconds to wait for another run that writes the same output.
        report: An HTML file to write for reviewers.

    Returns:
        What was written, the audits before and after, and how the rows differ from those of the fit.

    Raises:
        InputError: There is no such model, or it does not fit the table.
        AuditError: A bound was missed.
        LatentPreError: Anything else failed. In each case the output stays as it was.

    Example:
        >>> apply(dsn, "loans", max_odds_ratio=1.25, max_drift=0.2).drift
        {}
    """
    criteria = Criteria.of(max_odds_ratio, min_impact_ratio, strict, reference, max_gap)
    check_only(only)
    if max_drift is not None and not (isinstance(max_drift, Real) and 0 <= float(max_drift) <= 1):
        raise InputError(
            "bad_argument", f"--max-drift is {max_drift!r}; give a share of the rows from 0 to 1, such as 0.2"
        )
    if run is not None and (isinstance(run, bool) or not isinstance(run, Integral)):
        raise InputError("bad_argument", f"--run is {run!r}; give the id of a run, as `latentpre-db runs` lists it")
    earlier_run = None if run is None else int(run)
    asked = Bounds(criteria, None if max_drift is None else float(max_drift), bool(no_bound))

    def work(run: Run) -> ApplyResult:
        db = run.db
        with run.stopwatch.stage("describe"):
            source = describe_source(db, run.source, allow_row_security=allow_row_security)
            owner = run.output if model is None else target_name(db, model)
            saved = find_model(run, owner, earlier_run)
            fitted = saved_models.load(db, saved)
            own = saved if owner == run.output else None
            kept = kept_by(db, run.output, run.source, run.access)
            # To go back to a run is to go back to its selection, but never to all rows without being asked.
            back = own and earlier_run and only is None and fitted.only
            selected = fitted.only if back else kept.rows(db, source, only).only
            if (selected or asks_for_all(only)) and selected != fitted.only:
                run.warnings += (
                    [new_selection_warning(run.output, fitted.only, selected)] if own and only is not None else []
                )
                fitted, own = dataclasses.replace(fitted, only=selected), None
            source = dataclasses.replace(source, only=fitted.only)
            policy, settings = fitted.policy, fitted.settings
            run.bounds = kept.bounds(asked, policy, settings)
            run.known = {"policy": asdict(policy), "settings": asdict(settings), **fitted.summary}
            run.known["only"] = selection_of(fitted.only)
            origin = provenance(db, run.source, policy, run.access)
            others = None if fitted.fitted_on == selection_of(fitted.only) else fitted.fitted_on
            run.provenance = dataclasses.replace(origin, method=settings.method, model_run=saved.run, fitted_on=others)
            run.warnings += drift.check_model(db, run.source, fitted)
            shape = Shape(policy, fitted.key, settings.copies, fitted.weight_column)
            also = [*_spelt(keep, source), *policies.kept_columns(db, run.source, outline(fitted))]
            target = plan_output(db, source, run.output, kind, run.access, shape, keep=also, replace=replace)
            check_view(target, settings, asked)
            source = with_probabilities(db, source, policy)
            draw = Draw(fitted, source)

        with run.stopwatch.stage("count"):
            space = Workspace(db, source, run.output.schema)
            raw = count_raw(space, source.name, policy.counted, policy.label, sample_by=sampled_by(fitted.key, policy))
        with run.stopwatch.stage("check"):
            checked = drift.check_rows(raw, fitted, run.bounds.stored)
            run.warnings += checked.notices + spelling_warnings(db, source, policy.columns)
        with run.stopwatch.stage("count"):
            coded = count_label(raw, policy, settings, continuous=fitted.points is not None)
        audit, _ = source_audit(run, raw, coded, policy, settings, fitted.key)
        with run.stopwatch.stage("audit"):
            before = audit.run()
        run.known |= checked.figures | before_and_after(before, None)
        if failure := checked.failure:
            raise AuditError(failure["code"], failure["message"], before, failure.get("drift"))

        newer = None
        if run.criteria.bounds and policies.change_since(db, run.source, outline(fitted)):
            newer = settle(db, source, read_request({}), run.access).policy
        run.before = before
        staged = draw_rows(run, space, draw, target, newer)
        outcome = write(run, space, audit_rows(run, space, draw, target, staged, coded), target, saved=own, newer=newer)
        fields = common_fields(run, draw, target, outcome)
        return ApplyResult(**fields, **checked.figures, engine=coded.engine, before=before, model=str(owner))

    given = {"--output": output, "--model": model, "--run": earlier_run, "--as": kind, "--max-drift": max_drift}
    return with_report(
        report,
        [
            "apply",
            "--table",
            table,
            *flag_words(given | {"--no-bound": asked.lifted, "--allow-row-security": bool(allow_row_security)}),
            *criteria.flags,
        ],
        lambda: perform(
            connection,
            "apply",
            table,
            output,
            work,
            wait=wait,
            allow_row_security=allow_row_security,
            bounds=asked,
        ),
    )


def _spelt(keep: Sequence[str], source: Relation) -> list[str]:
    names = dict.fromkeys([keep] if isinstance(keep, str) else keep)
    return [source.column_for("--keep", str(name)).name for name in names]
