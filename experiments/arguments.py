"""The command line that the experiments and the benchmarks share: some parts by name, or all."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

Part = Callable[[Any], str]


def parse(parser: argparse.ArgumentParser, parts: Sequence[Part]) -> tuple[list[Part], argparse.Namespace]:
    by_name = {part.__name__: part for part in parts}
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(by_name))
    parser.add_argument("--folder", type=Path, default=Path("build/reproduce"), help="where data and results are kept")
    parser.add_argument("--binaries", type=Path, help="start the server from the PostgreSQL programs in this folder")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(by_name):
        parser.error(f"there is no part {', '.join(sorted(unknown))}; give some of {', '.join(by_name)}")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    return [by_name[name] for name in arguments.parts or by_name], arguments


def record(parts: Sequence[Part], place: object, target: str, folder: Path) -> None:
    """Run each part, and write its table to a file of its own."""
    for part in parts:
        name = part.__name__
        text = f"# {name}\n\n{part.__doc__} Made by `make {target} PARTS={name}`.\n\n{part(place)}\n"
        (folder / f"{name}.md").write_text(text)
        print(text, flush=True)
