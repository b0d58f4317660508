"""`repair`: the whole data flow, from a table's counts to its published output."""

import dataclasses
from dataclasses import asdict
from os import PathLike
from typing import Any, Unpack

import numpy as np

from latentpre_db.audit_results import before_and_after
from latentpre_db.commands.steps.auditing import check_label
from latentpre_db.commands.steps.drawing import audit_rows, draw_rows, past_bad_luck
from latentpre_db.commands.steps.fitting import (
    fit_task,
    idle_flag_warnings,
    model_of,
    sample_key,
    weight_column,
    weight_warnings,
)
from latentpre_db.commands.steps.forecasting import forecast_task
from latentpre_db.commands.steps.kept import Bounds, check_view, kept_by
from latentpre_db.commands.steps.plan import provenance, read_request, settle
from latentpre_db.commands.steps.run import Run, perform
from latentpre_db.commands.steps.source import column_warnings, require_rows, spelling_warnings
from latentpre_db.commands.steps.source_audit import source_audit
from latentpre_db.commands.steps.write import Outcome, common_fields, write
from latentpre_db.criteria import Criteria, Reference
from latentpre_db.method.draws import Fit
from latentpre_db.method.latent.fit import LatentFit
from latentpre_db.notices import Notice
from latentpre_db.postgres.conditions import selection_of
from latentpre_db.postgres.connection import Connectable
from latentpre_db.postgres.counting.coded_counts import CodedCounts, count_coded
from latentpre_db.postgres.counting.raw_counts import count_raw
from latentpre_db.postgres.describe import checked_key, describe_source
from latentpre_db.postgres.drawing.draw import Draw
from latentpre_db.postgres.formulas import Constants
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.postgres.writing.targets import Shape, plan_output
from latentpre_db.report.files import flag_words, with_report
from latentpre_db.request import Options
from latentpre_db.results import RepairResult
from latentpre_db.selection import Only, check_only
from latentpre_db.settings import DEFAULT_WAIT

_VALUES_SHOWN = 5


def repair(
    connection: Connectable,
    table: str,
    *,
    only: Only = None,
    output: str | None = None,
    kind: str | None = None,
    replace: bool = False,
    dry_run: bool = False,
    max_odds_ratio: float | None = None,
    min_impact_ratio: float | None = None,
    strict: bool = False,
    reference: Reference = None,
    no_bound: bool = False,
    allow_row_security: bool = False,
    wait: float = DEFAULT_WAIT,
    report: str | PathLike[str] | None = None,
    **options: Unpack[Options],
) -> RepairResult:
    """Fit a model to a table, and write its repaired rows as a table or a view.

    An output keeps its selection, method, strength and bounds until they are changed.

    Args:
        connection: A DSN, None for the environment's, a psycopg 3 connection, or a SQLAlchemy engine or connection.
        table: The source, named as in SQL.
        only: Use just the rows with these values, as `{"split": "train"}` or `"split=train"`. A list of values means
            any of them. The output has no other rows, and keeps the choice until another is given, or "all".
        output: The table or view to write. By default it is the source's name with `_repaired`.
        kind: "table" or "view". By default it stays what it is, and a new output is a table.
        replace: Whether to drop a relation that is in the way, or an output that cannot be refreshed.
        dry_run: Whether to stop after the fit, and return the draw's SQL in place of running it.
        max_odds_ratio: Publish nothing if a group's odds ratio is clearly beyond this or its inverse, as a whole or in
            a segment, or if the audit cannot judge a large group.
        min_impact_ratio: Publish nothing if a group's rate of the favourable outcome is under this share of the
            highest group's.
        strict: Whether each group with 2% of the rows must also be clearly within `max_odds_ratio`.
        reference: The group to compare with in each sensitive column, as `{"gender": "male"}` or `"gender=male"`.
            By default it is the largest.
        no_bound: Publish without the default bound, and forget those that the output has kept. By default, nothing
            is published if a group or a segment is clearly beyond 1.25, or an allowed column records the decision.
        allow_row_security: Whether to go on although row-level security may hide rows.
        wait: The seconds to wait for another run that writes the same output.
        report: An HTML file to write for reviewers.
        **options: `policy` (a `Policy`, or a policy file's path), `settings` (a `Settings`), `preset`, or any single
            field of `Policy` or `Settings`. What is not given comes from the table's stored policy.

    Returns:
        What was written and changed, the audits before and after, the forecast for a model, and the fit's diagnostics.

    Raises:
        InputError: The policy or the input is wrong.
        AuditError: The repaired rows miss a bound.
        LatentPreError: Anything else failed. In each case the output stays as it was.

    Example:
        >>> repair(dsn, "loans", label="approved", sensitive=["gender"], admissible=["income"]).output
        'public.loans_repaired'
    """
    request = read_request(options)
    check_only(only)
    asked = Bounds(Criteria.of(max_odds_ratio, min_impact_ratio, strict, reference), lifted=bool(no_bound))

    def work(run: Run) -> RepairResult:
        db = run.db
        with run.stopwatch.stage("describe"):
            kept = kept_by(db, run.output, run.source, run.access)
            source = kept.rows(db, describe_source(db, run.source, allow_row_security=allow_row_security), only)
            plan = settle(db, source, kept.request(db, request, run.source), run.access)
            policy, settings = plan.policy, plan.settings
            run.bounds = kept.bounds(asked, policy, settings)
            run.known = {"policy": asdict(policy), "settings": asdict(settings), "only": selection_of(source.only)}
            run.provenance = dataclasses.replace(provenance(db, run.source, policy, run.access), method=settings.method)
            key = checked_key(db, source, policy.key)
            shape = Shape(policy, key, settings.copies, weight_column(source, settings))
            target = plan_output(db, source, run.output, kind, run.access, shape, keep=policy.keep, replace=replace)
            check_view(target, settings, asked)

        with run.stopwatch.stage("count"):
            space = Workspace(db, source, run.output.schema)
            raw = count_raw(space, source.name, policy.columns, policy.label, sample_by=sample_key(key, settings))
            require_rows(raw)
            coded = count_coded(raw, policy, settings)
            check_label(coded, policy)

        audit, audited_counts = source_audit(run, raw, coded, policy, settings, key)
        with audit.meanwhile(run.stopwatch) as audited:
            # The audit of a sampled table ends in a pass over its rows.
            sampled = audited_counts.sampled_rows is not None
            fit = fit_task(coded.helped_by(audited_counts), plan, run.stopwatch, server_is_busy=sampled)
            with fit.meanwhile(run.stopwatch) as fitting:
                before, fitted = audited(), fitting()
        draw = Draw(model_of(fitted, raw, coded, plan, key), source)
        run.warnings += plan.warnings + spelling_warnings(db, source, policy.columns)
        run.warnings += column_warnings(coded, policy) + fitted.warnings + weight_warnings(draw.model)
        run.warnings += idle_flag_warnings(options, settings.method)
        run.known |= draw.model.summary | before_and_after(before, None)

        with forecast_task(coded, plan, fitted, run.criteria).meanwhile(run.stopwatch) as forecasted:
            staged = None if dry_run else draw_rows(run, space, draw, target, before)
            forecast, warnings = forecasted()
        run.warnings += warnings
        run.known |= forecast

        if staged is None:
            run.warnings += before.notices
            if flags := [flag for flag in run.criteria.bound_flags if flag.endswith("-ratio")]:
                verb = "were" if len(flags) > 1 else "was"
                run.warnings.append(
                    Notice("not_checked", f"a dry run draws no rows, so {' and '.join(flags)} {verb} not checked")
                )
            outcome = Outcome(raw.rows * settings.copies, {}, None)
        else:
            drawn = past_bad_luck(run, space, audit_rows(run, space, draw, target, staged, coded), target, coded)
            outcome = write(run, space, drawn, target)
        return RepairResult(
            **common_fields(run, draw, target, outcome),
            **_diagnostics(fitted, coded),
            **forecast,
            engine=coded.engine,
            sampled_rows=coded.sampled_rows,
            before=before,
            dry_run=bool(dry_run),
            sql=db.text(draw.query(db, Constants(), target.columns)) if dry_run else None,
        )

    given = {
        "--output": output,
        "--as": kind,
        "--dry-run": bool(dry_run),
        "--no-bound": asked.lifted,
        "--allow-row-security": bool(allow_row_security),
    }
    return with_report(
        report,
        ["repair", "--table", table, *flag_words(given), *asked.criteria.flags],
        lambda: perform(
            connection,
            "repair",
            table,
            output,
            work,
            wait=wait,
            allow_row_security=allow_row_security,
            bounds=asked,
            dry_run=dry_run,
        ),
    )


def _diagnostics(fitted: Fit, coded: CodedCounts) -> dict[str, Any]:
    if not isinstance(fitted, LatentFit):
        return {}
    prior = fitted.estimate.parameters.prior
    states: list[dict[str, Any]] = [{"share": float(share), "columns": {}} for share in prior]
    for column, shares in fitted.profiles.items():
        names = coded.codings[column].names()
        for state, row in zip(states, shares, strict=True):
            common = np.argsort(-row, kind="stable")[:_VALUES_SHOWN]
            state["columns"][column] = [{"value": names[code], "share": float(row[code])} for code in common]
    return {
        "fixed_labels": fitted.fixed_labels,
        "identification": [{**asdict(found), "redrawn": found.column in fitted.redrawn} for found in fitted.findings],
        "latent_checks": [{**asdict(check), "independent": check.independent} for check in fitted.latent_checks],
        "log_likelihood": fitted.estimate.trace,
        "states": states,
    }
