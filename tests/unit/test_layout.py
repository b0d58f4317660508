"""Imports point one way, and each kind of work stays in its folder."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[2]
# From the top down. A module imports from its own part and from lower lines, never from a part beside it.
LAYERS = [
    ["__main__"],
    ["cli", "sklearn"],
    ["__init__"],
    ["frames"],
    ["commands"],
    ["commands.steps"],
    ["report", "demo", "embedded", "evaluation"],
    ["files", "postgres.writing"],
    ["postgres.catalog"],
    ["postgres.drawing"],
    ["postgres.counting"],
    ["postgres.counting.engine", "postgres.counting.probes"],
    ["postgres.counting.raw"],
    ["postgres.counting.values"],
    ["postgres"],
    ["method.forecast", "method.amounts"],
    ["method.latent", "method.balance", "method.audit"],
    ["method.audit.segments", "method.audit.doubts", "method.audit.gaps"],
    ["method.audit.matching"],
    ["method.audit.groups"],
    ["method.comparison"],
    ["method.scoring"],
    ["method"],
    ["counts"],
    [""],
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}
TREES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts): ast.parse(file.read_text())
    for file in (ROOT / "latentpre_db").rglob("*.py")
}


def part_of(module):
    *folders, name = module.split(".")[1:]
    return ".".join(folders) or (name if name.startswith("__") or name == "sklearn" else "")


def imported(tree):
    """Yield every module that is imported, inside functions and for types alone too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            for alias in node.names:
                candidates = (f"{node.module}.{alias.name}", f"{node.module}.__init__")
                yield next((name for name in candidates if name in TREES), node.module)


IMPORTS = {module: set(imported(tree)) for module, tree in TREES.items()}
OURS = {module: names & set(TREES) for module, names in IMPORTS.items()}


def test_no_import_runs_upward_or_sideways():
    pairs = [(module, other) for module, others in OURS.items() for other in others]
    assert len(pairs) > 300
    assert [(a, b) for a, b in pairs if part_of(a) != part_of(b) and DEPTH[part_of(a)] >= DEPTH[part_of(b)]] == []


def test_no_import_runs_in_a_circle():
    assert set(TopologicalSorter(OURS).static_order()) == set(TREES)


def test_only_postgres_speaks_to_the_server_and_it_holds_no_statistics():
    for module, names in IMPORTS.items():
        libraries = {name.partition(".")[0] for name in names}
        if part_of(module).startswith("postgres"):
            assert "scipy" not in libraries, module
        else:
            assert "psycopg" not in libraries, module
            calls = [ast.unparse(node.func) for node in ast.walk(TREES[module]) if isinstance(node, ast.Call)]
            assert not [call for call in calls if re.search(r"\bdb\.(execute|rows|value|copy)$", call)], module


def test_no_command_imports_another_but_the_demo():
    commands = {module for module in TREES if part_of(module) == "commands"}
    assert {module for module in commands if OURS[module] & commands} == {"latentpre_db.commands.demo"}
