"""`repair`: the whole data flow, from a table's counts to its published output."""

from os import PathLike
from typing import Unpack

from latentpre_db.commands.steps.drawing import audit_rows, past_bad_luck
from latentpre_db.commands.steps.fitting import (
    diagnostics,
    idle_flag_warnings,
)
from latentpre_db.commands.steps.job import count, describe
from latentpre_db.commands.steps.kept import Bounds
from latentpre_db.commands.steps.plan import read_request
from latentpre_db.commands.steps.run import Run, perform
from latentpre_db.commands.steps.side_by_side import audit_and_fit, forecast_and_draw
from latentpre_db.commands.steps.write import common_fields, unwritten, write
from latentpre_db.criteria import Criteria, Reference
from latentpre_db.postgres.connection import Connectable
from latentpre_db.postgres.formulas import Constants
from latentpre_db.report.files import flag_words, with_report
from latentpre_db.request import Options
from latentpre_db.results import RepairResult
from latentpre_db.selection import Only, check_only
from latentpre_db.settings import DEFAULT_WAIT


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
    max_gap: float | str | None = None,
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
        max_gap: The same for a continuous label: a gap in its units, or as a percentage such as "5%". It
            holds for each fifth of the range too.
        min_impact_ratio: Publish nothing if a group's rate of the favourable outcome is under this share of the
            highest group's.
        strict: Whether each group with 2% of the rows must also be clearly within that bound.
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
    asked = Bounds(Criteria.of(max_odds_ratio, min_impact_ratio, strict, reference, max_gap), lifted=bool(no_bound))

    def work(run: Run) -> RepairResult:
        job = describe(run, request, only, kind, replace=replace)
        raw, coded = count(run, job)
        fitted, draw = audit_and_fit(run, job, raw, coded)
        run.warnings += idle_flag_warnings(options, job.plan.settings.method, continuous=coded.continuous)
        forecast, staged = forecast_and_draw(run, job, coded, fitted, draw)
        space, target = job.space, job.target
        if staged is None:
            outcome = unwritten(run, raw.rows * job.plan.settings.copies)
        else:
            drawn = audit_rows(run, space, draw, target, staged, coded)
            outcome = write(run, space, past_bad_luck(run, space, drawn, target, coded), target)
        return RepairResult(
            **common_fields(run, draw, target, outcome),
            **diagnostics(fitted, coded),
            **forecast,
            engine=coded.engine,
            sampled_rows=coded.sampled_rows,
            before=run.before,
            dry_run=bool(dry_run),
            sql=run.db.text(draw.query(run.db, Constants(), target.columns)) if dry_run else None,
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
