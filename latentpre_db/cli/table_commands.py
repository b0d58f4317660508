"""The commands that get a table ready: loading it, and its policy."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from latentpre_db.cli import flags
from latentpre_db.cli.app import app, command, policy_app
from latentpre_db.cli.terminal import Reply
from latentpre_db.files.policy_file import policy_text
from latentpre_db.report import layout, text


def _option(name: str, metavar: str, about: str) -> Any:
    return typer.Option(name, metavar=metavar, help=about, show_default=False)


@command(app, "load")
def _load(
    dsn: str | None,
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A CSV or TSV file, plain or gzipped, an .xlsx workbook or a .parquet file.",
            readable=False,
        ),
    ],
    table: flags.TableFlag,
    key: Annotated[list[str] | None, _option("--key", "C,C", "The primary key.")] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Replace the table if it exists.")] = False,
    sheet: Annotated[str | None, _option("--sheet", "NAME", "The sheet of a workbook.")] = None,
    as_text: Annotated[list[str] | None, _option("--text", "C,C", "Columns to load as text.")] = None,
    numeric: Annotated[list[str] | None, _option("--numeric", "C,C", "Columns to load as numbers.")] = None,
    null: Annotated[list[str] | None, _option("--null", "TEXT", "A cell that means NULL; repeatable.")] = None,
    encoding: Annotated[str | None, _option("--encoding", "NAME", "The file's encoding, such as cp1250.")] = None,
    delimiter: Annotated[str | None, _option("--delimiter", "MARK", "The mark between cells, or tab.")] = None,
    escaped_quotes: Annotated[bool, typer.Option("--escaped-quotes", help='A quote in a cell is written \\".')] = False,
    decimal: Annotated[str | None, _option("--decimal", "MARK", "The decimal mark: . or ,")] = None,
    date_order: Annotated[str | None, _option("--date-order", "dmy|mdy", "Day first or month first.")] = None,
    skip_lines: Annotated[
        int | None, typer.Option("--skip-lines", metavar="N", min=0, help="The lines above the header.")
    ] = None,
    skip_footer: Annotated[
        int | None, typer.Option("--skip-footer", metavar="N", min=0, help="The lines below the table.")
    ] = None,
) -> Reply:
    """Load a CSV file, a workbook or a Parquet file into a typed table."""
    from latentpre_db.commands.load import load
    from latentpre_db.files.table import Hints

    hints = Hints(
        text=flags.split(as_text),
        numeric=flags.split(numeric),
        null=null or (),
        sheet=sheet,
        encoding=encoding,
        delimiter="\t" if delimiter in ("tab", "\\t") else delimiter,
        escaped_quotes=escaped_quotes or None,
        decimal=decimal,
        date_order=date_order,
        skip_lines=skip_lines,
        skip_footer=skip_footer,
    )
    done = load(dsn, file, table, hints, key=flags.split(key), replace=replace)
    encoding = "" if done["encoding"] in (None, "utf-8", "utf-8-sig") else f", read as {done['encoding']}"
    columns = layout.table(["column", "type"], list(done["columns"].items()))
    return Reply(done, [f"Loaded {done['rows']:,} rows into {done['table']}{encoding}", *columns])


@command(policy_app, "set", flags.ROLES, flags.SETTINGS)
def _set(dsn: str | None, table: flags.TableFlag, **options: Any) -> Reply:
    """Store roles and settings for a table. Keys that are not given keep their stored values."""
    from latentpre_db.commands.policy import set_policy

    done = set_policy(dsn, table, **options)
    return Reply(
        done,
        [
            *(f"# {line}" for line in text.catalog_lines(done["installed"])),
            f"# Stored for {done['source']}",
            *policy_text(done["policy"]).split("\n"),
        ],
    )


@command(policy_app, "show")
def _show(dsn: str | None, table: flags.TableFlag) -> Reply:
    """Print a table's stored policy as a policy file."""
    from latentpre_db.commands.policy import show_policy

    found = show_policy(dsn, table)
    return Reply(found, policy_text(found["policy"]).split("\n"), essential=True)


@command(policy_app, "drop")
def _drop(dsn: str | None, table: flags.TableFlag) -> Reply:
    """Remove a table's stored policy."""
    from latentpre_db.commands.policy import drop_policy

    done = drop_policy(dsn, table)
    return Reply(done, [f"Removed the policy of {done['source']}"])


@command(policy_app, "suggest", flags.ROLES, flags.SETTINGS)
def _suggest(
    dsn: str | None, table: flags.TableFlag, allow_row_security: flags.RowSecurity = False, **options: Any
) -> Reply:
    """Given the label and the sensitive columns, print a policy file to edit."""
    from latentpre_db.commands.suggest import suggest

    found = suggest(dsn, table, allow_row_security=allow_row_security, **options)
    return Reply(asdict(found), text.suggestion_lines(found), essential=True)
