"""Print docs/reference/commands.md from the command line's own definitions."""

from collections.abc import Iterator, Sequence
from typing import Any

from typer.main import get_command

from latentpre_db.cli.main import app


def reference() -> str:
    lines = ["# Commands", "", "`make docs` writes this page. Each command also takes [four flags](#everywhere)."]
    shared: dict[str, list[Any]] = {}
    seen: set[str] = set()
    for name, command in sorted(_commands("latentpre-db", get_command(app))):
        panels: dict[str, list[Any]] = {}
        for parameter in command.params:
            panels.setdefault(parameter.rich_help_panel or "", []).append(parameter)
        own = panels.pop("", [])
        shared |= panels
        links = [f"[{panel}](#{panel.lower()})" for panel in panels if panel != "Everywhere"]
        lines += ["", f"## {name.partition(' ')[2]}", "", command.help, *_table(own, seen, links)]
    for panel, parameters in shared.items():
        lines += ["", f"## {panel}", *_table(parameters, set(), [])]
    return "\n".join(lines) + "\n"


def _commands(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield name, command
    for word, child in getattr(command, "commands", {}).items():
        yield from _commands(f"{name} {word}", child)


def _table(parameters: Sequence[Any], seen: set[str], links: Sequence[str]) -> list[str]:
    """A row that was `seen` under an earlier command is only named."""
    rows, repeated = [], []
    for parameter in parameters:
        flags = " / ".join(flag for flag in (*parameter.opts, *parameter.secondary_opts) if flag.startswith("-"))
        usage = f"{flags} {parameter.metavar or ''}".strip().replace("|", "\\|")
        default = " Required." if parameter.required else f" Default: {parameter.default}." * bool(parameter.default)
        if (row := f"| `{usage}` | {parameter.help}{default} |") in seen:
            repeated.append(f"`{flags}`")
        else:
            rows.append(row)
            seen.add(row)
    table = ["", "| Flag | Meaning |", "| --- | --- |", *rows] if rows else []
    return table + ["", f"Also: {', '.join([*repeated, *links])}."] * bool(repeated or links)


if __name__ == "__main__":
    print(reference(), end="")
