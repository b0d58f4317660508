"""The commands that look after the catalog."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from latentpre_db.cli.app import app, command
from latentpre_db.cli.terminal import Reply
from latentpre_db.errors import InputError
from latentpre_db.report import text
from latentpre_db.report.layout import safe

if TYPE_CHECKING:
    from latentpre_db.postgres.catalog.removal import Contents


@command(app, "runs")
def _runs(
    dsn: str | None,
    table: Annotated[str | None, typer.Option("--table", metavar="T", help="Only runs that read or wrote T.")] = None,
    limit: Annotated[int, typer.Option("--limit", metavar="N", min=1, max=10**9, help="How many to list.")] = 50,
) -> Reply:
    """List the latest runs. With --json, all that was recorded about each."""
    from latentpre_db.commands.runs import runs

    found = runs(dsn, table, limit)
    return Reply({"runs": found}, text.runs_lines(found), essential=True)


@command(app, "outputs")
def _outputs(dsn: str | None) -> Reply:
    """List the outputs, with their source, method, models and last run."""
    from latentpre_db.commands.outputs import outputs

    found = outputs(dsn)
    return Reply({"outputs": found}, text.outputs_lines(found), essential=True)


@command(app, "drop")
def _drop(
    dsn: str | None, output: Annotated[str, typer.Option("--output", metavar="NAME", help="The output.")]
) -> Reply:
    """Remove an output with its models."""
    from latentpre_db.commands.drop import drop

    done = drop(dsn, output)
    return Reply(done, [f"Removed {done['output']} and its models"])


@command(app, "install")
def _install(
    dsn: str | None,
    extension_files: Annotated[
        Path | None,
        typer.Option(
            "--extension-files", metavar="FOLDER", help="Instead, write the files for CREATE EXTENSION there."
        ),
    ] = None,
) -> Reply:
    """Install or upgrade the catalog, or mend its privileges after a restore. It needs no superuser."""
    from latentpre_db.commands.install import install, write_extension_files

    if extension_files:
        done = write_extension_files(extension_files)
        return Reply(done, [*(f"Wrote {file}" for file in done["files"]), "Now run: CREATE EXTENSION latentpre"])
    done = install(dsn)
    return Reply(
        done,
        [
            *(f"Applied {name}" for name in done["applied"]),
            *(f"Let {role} use the catalog again" for role in done["readmitted"]),
            f"The catalog is at version {done['version']}",
        ],
    )


@command(app, "uninstall")
def _uninstall(
    dsn: str | None, yes: Annotated[bool, typer.Option("--yes", help="Go ahead without asking.")] = False
) -> Reply:
    """Remove the catalog, after saying what depends on it. Table outputs stay."""
    from latentpre_db.commands.uninstall import uninstall

    def confirm(contents: "Contents") -> None:
        lines = [f"stored policies: {contents.policies}"] if contents.policies else []
        lines += [f"runs in the history: {contents.runs}"] if contents.runs else []
        lines += [f"the view {view}" for view in contents.views]
        lines += [f"the model of {table}, whose rows stay" for table in contents.tables]
        if not lines:
            return
        print("\n  ".join(["Removing the catalog also removes:", *map(safe, lines)]), file=sys.stderr)
        if not yes and not (sys.stdin.isatty() and typer.confirm("Go ahead?", err=True)):
            raise InputError("not_confirmed", "nothing was removed; give --yes to go ahead")

    done = uninstall(dsn, confirm)
    return Reply(done, ["Removed the catalog" if done["removed"] else "There is no catalog in this database"])
