"""The commands that repair a table or measure it."""

from math import exp
from typing import Annotated, Any

import typer

from latentpre_db.cli import flags
from latentpre_db.cli.app import app, command
from latentpre_db.cli.terminal import Reply
from latentpre_db.criteria import USUAL_BOUND
from latentpre_db.report.audit_text import audit_lines
from latentpre_db.report.layout import wrapped
from latentpre_db.report.repair_text import methods_lines, written_lines
from latentpre_db.settings import DEFAULT_WAIT


@command(app, "repair", flags.ROLES, flags.SETTINGS)
def _repair(
    dsn: str | None,
    table: flags.TableFlag,
    only: flags.Only = None,
    output: flags.Output = None,
    kind: flags.Kind = None,
    replace: flags.Replace = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Fit, print the plan and the SQL, write nothing.")] = False,
    max_odds_ratio: flags.MaxOddsRatio = None,
    max_gap: flags.MaxGap = None,
    min_impact_ratio: flags.MinImpactRatio = None,
    strict: flags.Strict = False,
    reference: flags.Reference = None,
    no_bound: flags.NoBound = False,
    allow_row_security: flags.RowSecurity = False,
    wait: flags.Wait = DEFAULT_WAIT,
    report: flags.Report = None,
    **options: Any,
) -> Reply:
    """Fit a model to a table, and write its repaired rows as a table or a view."""
    from latentpre_db import repair

    result = repair(
        dsn,
        table,
        only=only,
        output=output,
        kind=kind,
        replace=replace,
        dry_run=dry_run,
        max_odds_ratio=max_odds_ratio,
        max_gap=max_gap,
        min_impact_ratio=min_impact_ratio,
        strict=strict,
        reference=reference,
        no_bound=no_bound,
        allow_row_security=allow_row_security,
        wait=wait,
        report=report,
        **options,
    )
    return Reply(result.to_dict(), written_lines(result), in_full=written_lines(result, verbose=True))


@command(app, "audit", flags.ROLES, flags.SETTINGS)
def _audit(
    dsn: str | None,
    table: flags.TableFlag,
    only: flags.Only = None,
    by: Annotated[
        str | None,
        typer.Option("--by", metavar="C", help="Also audit each value of this column, or each month of a date."),
    ] = None,
    score: Annotated[
        str | None, typer.Option("--score", metavar="C", help="Audit a model's numeric scores in place of the label.")
    ] = None,
    truth: Annotated[
        str | None,
        typer.Option("--truth", metavar="C[=V]", help="The real outcome, for error rates, AUC and calibration."),
    ] = None,
    threshold: Annotated[
        float | None, typer.Option("--threshold", metavar="T", help="A score of this or more predicts the truth.")
    ] = None,
    max_odds_ratio: flags.MaxOddsRatio = None,
    max_gap: flags.MaxGap = None,
    min_impact_ratio: flags.MinImpactRatio = None,
    strict: flags.Strict = False,
    reference: flags.Reference = None,
    allow_row_security: flags.RowSecurity = False,
    report: flags.Report = None,
    **options: Any,
) -> Reply:
    """Measure the bias in a table or a view."""
    from latentpre_db import audit

    result = audit(
        dsn,
        table,
        only=only,
        by=by,
        score=score,
        truth=truth,
        threshold=threshold,
        max_odds_ratio=max_odds_ratio,
        max_gap=max_gap,
        min_impact_ratio=min_impact_ratio,
        strict=strict,
        reference=reference,
        allow_row_security=allow_row_security,
        report=report,
        **options,
    )
    return Reply(result.to_dict(), audit_lines(result))


@command(app, "apply", {"keep": flags.ROLES["keep"]})
def _apply(
    dsn: str | None,
    table: flags.TableFlag,
    only: flags.Only = None,
    output: flags.Output = None,
    model: Annotated[
        str | None, typer.Option("--model", metavar="OUTPUT", help="Use the model of this output instead.")
    ] = None,
    run: Annotated[
        int | None, typer.Option("--run", metavar="ID", help="Go back to the model of an earlier run.")
    ] = None,
    kind: flags.Kind = None,
    replace: flags.Replace = False,
    max_odds_ratio: flags.MaxOddsRatio = None,
    max_gap: flags.MaxGap = None,
    min_impact_ratio: flags.MinImpactRatio = None,
    strict: flags.Strict = False,
    reference: flags.Reference = None,
    max_drift: Annotated[
        float | None,
        typer.Option("--max-drift", metavar="D", help="Exit 3 if over this share of the rows has moved in a column."),
    ] = None,
    no_bound: flags.NoBound = False,
    allow_row_security: flags.RowSecurity = False,
    wait: flags.Wait = DEFAULT_WAIT,
    report: flags.Report = None,
    **options: Any,
) -> Reply:
    """Repair a table's current rows with a saved model, and no new fit."""
    from latentpre_db import apply

    result = apply(
        dsn,
        table,
        only=only,
        output=output,
        model=model,
        run=run,
        max_drift=max_drift,
        kind=kind,
        replace=replace,
        max_odds_ratio=max_odds_ratio,
        max_gap=max_gap,
        min_impact_ratio=min_impact_ratio,
        strict=strict,
        reference=reference,
        no_bound=no_bound,
        allow_row_security=allow_row_security,
        wait=wait,
        report=report,
        **options,
    )
    return Reply(result.to_dict(), written_lines(result), in_full=written_lines(result, verbose=True))


@command(app, "demo")
def _demo(
    dsn: str | None,
    keep: Annotated[bool, typer.Option("--keep", help="Leave the private server running.")] = False,
    table: Annotated[str, typer.Option("--table", metavar="T", help="The name of the made-up table.")] = "loans",
) -> Reply:
    """Repair a made-up table of loans, on a private server unless --dsn is given."""
    from latentpre_db.commands.demo import demo
    from latentpre_db.demo.loans import BIAS

    done = demo(dsn, table, keep=keep)
    record = done.result.to_dict()
    planted = " and ".join(f"{exp(bias):.2f} for {group}" for group, bias in BIAS.items())
    lines = [
        *wrapped(
            f"{done.result.source} holds made-up loan decisions. All else being equal, the odds of approval were "
            f"multiplied by {planted}. With its policy stored, this ran:"
        ),
        "",
        f"  latentpre-db repair --table {table} --max-odds-ratio {USUAL_BOUND}",
        "",
        *written_lines(done.result, forecast=False),
        "",
        *methods_lines(done.result, done.relabelled),
    ]
    if done.kept_dsn:
        record |= {"dsn": done.kept_dsn, "stop": done.stop_command}
        lines += ["", "The server is still running. To use it:", f"  export DATABASE_URL='{done.kept_dsn}'"]
        lines += [f"  latentpre-db audit --table {done.result.output}", '  psql "$DATABASE_URL"']
        lines += ["To stop it and delete its files:", f"  {done.stop_command}"]
    return Reply(record, lines, essential=bool(done.kept_dsn))
