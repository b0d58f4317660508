"""The entry point."""

import atexit
import gc
import inspect
import io
import signal
import sys
from typing import Annotated, Any

import typer

from latentpre_db.cli import catalog_commands, evaluate_command, repair_commands, table_commands
from latentpre_db.cli.app import app, with_flags
from latentpre_db.cli.flags import EVERYWHERE
from latentpre_db.version import __version__

__all__ = ["app", "main"]

# Importing a module registers its commands.
_COMMANDS = (repair_commands, evaluate_command, table_commands, catalog_commands)
_ORDER = ("demo", "repair", "audit", "apply", "evaluate", "load", "outputs", "runs", "drop", "install", "uninstall")
app.registered_commands.sort(key=lambda command: _ORDER.index(command.name))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"latentpre-db {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_print_version)] = False,
    **_: Any,
) -> None:
    """Each command reads the flags that stood before it from the context."""


with_flags(_root, [inspect.signature(_root).parameters["version"]], EVERYWHERE)
app.callback(help=app.info.help)(_root)


def main() -> None:
    # Importing SciPy makes many objects and no garbage. Searching them, also at exit, costs a fifth of the start-up.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # A scheduler's SIGTERM acts like Ctrl-C, on which psycopg cancels the running statement.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="latentpre-db")
