"""Print docs/reference/commands.md from the command line's own definitions."""

from collections.abc import Iterator, Sequence
from typing import Any

from typer.main import get_command

from latentpre_db.cli.main import app


def reference() -> str:
    lines = ["# Commands", "", "`make docs` writes this page from the program's own help."]
    shared: dict[str, list[Any]] = {}
    for name, command in sorted(_commands("latentpre-db", get_command(app))):
        panels: dict[str, list[Any]] = {}
        for parameter in command.params:
            panels.setdefault(parameter.rich_help_panel or "", []).append(parameter)
        own = panels.pop("", [])
        shared |= panels
        links = ", ".join(f"[{panel}](#{panel.lower()})" for panel in panels)
        lines += ["", f"## {name}", "", command.help, *_table(own), "", f"Shared flags: {links}."]
    for panel, parameters in shared.items():
        lines += ["", f"## {panel}", *_table(parameters)]
    return "\n".join(lines) + "\n"


def _commands(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield name, command
    for word, child in getattr(command, "commands", {}).items():
        yield from _commands(f"{name} {word}", child)


def _table(parameters: Sequence[Any]) -> list[str]:
    rows = []
    for parameter in parameters:
        flags = " / ".join(flag for flag in (*parameter.opts, *parameter.secondary_opts) if flag.startswith("-"))
        usage = f"{flags} {parameter.metavar or ''}".strip().replace("|", "\\|")
        default = " Required." if parameter.required else f" Default: {parameter.default}." * bool(parameter.default)
        rows.append(f"| `{usage}` | {parameter.help}{default} |")
    return ["", "| Flag | Meaning |", "| --- | --- |", *rows] if rows else []


if __name__ == "__main__":
    print(reference(), end="")
