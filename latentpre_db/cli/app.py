"""The Typer application, and how a function becomes one of its commands."""

import inspect
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import typer

from latentpre_db import progress
from latentpre_db.cli.flags import EVERYWHERE, Flags, keywords
from latentpre_db.cli.terminal import Reply, Terminal
from latentpre_db.errors import LatentPreError

app = typer.Typer(
    name="latentpre-db",
    help="Fair training data, made inside PostgreSQL.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
policy_app = typer.Typer(help="Store the roles of a table's columns, or get help choosing them.", no_args_is_help=True)
app.add_typer(policy_app, name="policy")

Command = Callable[..., Reply]


def command(group: typer.Typer, name: str, *shared: Flags) -> Callable[[Command], Command]:
    """Register a function that takes the DSN, its own flags, and as **options the `shared` flags that were given."""
    extra = {flag: kind for flags in (*shared, EVERYWHERE) for flag, kind in flags.items()}

    def register(function: Command) -> Command:
        own = [p for p in list(inspect.signature(function).parameters.values())[1:] if p.kind != p.VAR_KEYWORD]

        def run(context: typer.Context, **given: Any) -> None:
            before = context.find_root().params
            given |= {flag: before[flag] for flag in EVERYWHERE if given[flag] is None}
            terminal = Terminal(*(bool(given.pop(flag)) for flag in ("json", "quiet", "verbose")))
            dsn, arguments = given.pop("dsn"), {parameter.name: given.pop(parameter.name) for parameter in own}
            with _cancellable_until_commit():
                _answer(terminal, lambda: function(dsn, **arguments, **keywords(given)))

        context = inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)
        with_flags(run, [*own, context], extra)
        group.command(name, help=function.__doc__)(run)
        return function

    return register


def with_flags(function: Callable[..., None], own: Sequence[inspect.Parameter], flags: Flags) -> None:
    """Give a function the signature from which Typer reads its flags."""
    added = [inspect.Parameter(f, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=k) for f, k in flags.items()]
    vars(function)["__signature__"] = inspect.Signature([*own, *added])
    function.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *added)}


@contextmanager
def _cancellable_until_commit() -> Iterator[None]:
    """Let a run that has published go on to its end, so that one which is cancelled has always changed nothing."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def handle(ignore: bool) -> None:
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                signal.signal(number, signal.SIG_IGN if ignore else handler)

    token = progress.before_commit.set(lambda: handle(ignore=True))
    try:
        yield
    finally:
        progress.before_commit.reset(token)
        handle(ignore=False)


def _answer(terminal: Terminal, work: Callable[[], Reply]) -> None:
    try:
        with terminal.working():
            reply = work()
    except LatentPreError as error:
        failure = error
    except KeyboardInterrupt:
        failure = LatentPreError("cancelled", "cancelled; what was not yet committed has been rolled back")
    except MemoryError:
        failure = LatentPreError("out_of_memory", "out of memory; try --engine sql, or a lower --memory-limit")
    else:
        terminal.reply(reply)
        return
    terminal.fail(failure)
    raise typer.Exit(failure.exit_status)
