"""The entry point."""

import atexit
import gc
import inspect
import io
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from latentpre_db.cli import catalog_commands, evaluate_command, repair_commands, table_commands
from latentpre_db.cli.app import app, with_flags
from latentpre_db.cli.flags import EVERYWHERE
from latentpre_db.cli.terminal import Terminal
from latentpre_db.errors import InputError, without_passwords
from latentpre_db.version import __version__

__all__ = ["app", "main"]

# Importing a module registers its commands.
_COMMANDS = (repair_commands, evaluate_command, table_commands, catalog_commands)
_ORDER = ("demo", "repair", "audit", "apply", "evaluate", "load", "outputs", "runs", "drop", "install", "uninstall")
app.registered_commands.sort(key=lambda command: _ORDER.index(command.name))
# Some versions of Typer bring their own Click, and none exports this class.
_UsageError: Any = typer.BadParameter.__base__


class _Program(TyperGroup):
    """Its usage errors are like all others: they quote no password, and with --json they are JSON too."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["json"] = "--json" in args
        with _usage_errors(ctx.meta["json"]):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _usage_errors(ctx.meta["json"]):
            return super().invoke(ctx)


@contextmanager
def _usage_errors(as_json: bool) -> Iterator[None]:
    try:
        yield
    except _UsageError as error:
        if as_json:
            Terminal(json=True, quiet=False, verbose=False).fail(InputError("bad_argument", error.format_message()))
            raise typer.Exit(InputError.exit_status) from None
        error.message = without_passwords(error.message)
        raise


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
app.callback(cls=_Program, help=app.info.help)(_root)


def main() -> None:
    # Importing SciPy makes many objects and no garbage. Searching them, also at exit, costs a fifth of the start-up.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # A scheduler's SIGTERM acts like Ctrl-C, on which psycopg cancels the running statement.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="latentpre-db")
