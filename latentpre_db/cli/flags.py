"""The flags that several commands share."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from latentpre_db.policy import COLUMN_LISTS
from latentpre_db.settings import Settings

Flags = Mapping[str, Any]


def flag(kind: Any, panel: str, declaration: str, metavar: str | None, text: str) -> Any:
    option = typer.Option(declaration, metavar=metavar, help=text, rich_help_panel=panel, show_default=False)
    return Annotated[kind | None, option]


def _columns(name: str, text: str) -> Any:
    return flag(list[str], "Roles", f"--{name}", "C,C", text)


EVERYWHERE: Flags = {
    "dsn": flag(str, "Everywhere", "--dsn", "URL", "The server. Default: DATABASE_URL, else libpq's environment."),
    "json": flag(bool, "Everywhere", "--json", None, "Print the result as one JSON object."),
    "quiet": flag(bool, "Everywhere", "--quiet", None, "Print no progress and no summary. Warnings still show."),
    "verbose": flag(bool, "Everywhere", "--verbose", None, "Also print every figure, and each SQL statement."),
}
"""These may also stand before the command."""

ROLES: Flags = {
    "policy": flag(Path, "Roles", "--policy", "FILE.toml", "A policy file with roles and settings."),
    "label": flag(str, "Roles", "--label", "C", "The decision to be learned."),
    "sensitive": _columns("sensitive", "Protected traits."),
    "sensitive_probabilities": flag(
        list[str],
        "Roles",
        "--sensitive-probabilities",
        "NAME=C,C",
        "A protected trait that is known only by a probability for each group. Repeatable.",
    ),
    "inadmissible": _columns("inadmissible", "Proxies that may not drive the decision."),
    "admissible": _columns("admissible", "Columns that may drive it, even if they reflect a sensitive trait."),
    "additional": _columns("additional", "Other usable features."),
    "positive": flag(
        str, "Roles", "--positive", "VALUE", "The favourable outcome. Without it, rates are of the last value."
    ),
    "categorical": _columns("categorical", "Numeric columns that are codes, and must not be binned."),
    "key": _columns("key", "The columns that identify a row. Default: the primary key."),
    "weight": flag(str, "Roles", "--weight", "C", "Sampling weights. A reweighed output is audited with its own."),
    "cluster": flag(str, "Roles", "--cluster", "C", "Rows with one value here are one person."),
    "keep": _columns("keep", "Columns to copy to the output, though they would be left out."),
    "unknown": flag(
        list[str], "Roles", "--unknown", "VALUE", "One more value that means: group not known. Repeatable."
    ),
}

_SETTINGS = {
    "method": ("NAME", "latent draws every label anew, relabel changes few, reweigh adds a weight."),
    "strength": ("X", "The share of a model's gap that relabel or reweigh removes."),
    "seed": ("N", "Fixes the fit's start and the draw."),
    "latent_states": ("N", "The states of the latent attribute."),
    "max_iterations": ("N", "The cap on EM's iterations."),
    "tolerance": ("X", "EM stops at this gain in log-likelihood per row."),
    "max_conditioning": ("N", "The largest conditioning set in the tests."),
    "significance": ("X", "The tests' significance level."),
    "min_stratum": ("N", "Strata with fewer rows are pooled."),
    "bins": ("N", "The bins of a numeric, date or time column."),
    "copies": ("K", "Draws for each row, with --method latent."),
    "engine": ("NAME", "auto, memory or sql."),
    "memory_limit": ("SIZE", "Beyond this, auto takes the sql engine."),
}
_DEFAULTS = vars(Settings())
NUMBER_TYPES = {name: type(_DEFAULTS[name]) for name in _SETTINGS if not isinstance(_DEFAULTS[name], str)}


def _settings(types: Mapping[str, type]) -> Flags:
    switch, purpose = "--proxy-correction/--no-proxy-correction", "Keep bias from moving into allowed columns."
    return {
        "preset": flag(str, "Settings", "--preset", "NAME", "paper runs the method as printed; default undoes that."),
        "proxy_correction": flag(bool, "Settings", switch, None, f"{purpose} Default: on."),
        **{
            name: flag(
                types.get(name, str),
                "Settings",
                "--" + name.replace("_", "-"),
                metavar,
                f"{text} Default: {_DEFAULTS[name]}.",
            )
            for name, (metavar, text) in _SETTINGS.items()
        },
    }


SETTINGS = _settings(NUMBER_TYPES)
SWEPT_SETTINGS = {name: kind for name, kind in _settings({}).items() if name != "method"}
"""The same flags as text, which can hold several values. `evaluate` has --methods in place of --method."""

Report = Annotated[Path | None, typer.Option("--report", metavar="FILE.html", help="Also write a page for reviewers.")]
TableFlag = Annotated[str, typer.Option("--table", metavar="T", help="The table, named as in SQL.", show_default=False)]
Only = Annotated[
    list[str] | None,
    typer.Option(
        "--only",
        metavar="C=VALUE",
        help="Use just the rows with this value, or in a range: 'C>=VALUE', also >, <, <= and !=. Repeatable. "
        "An output keeps it until --only all.",
    ),
]
Output = Annotated[str | None, typer.Option("--output", metavar="NAME", help="The output. Default: T_repaired.")]
Kind = Annotated[
    str | None, typer.Option("--as", metavar="table|view", help="What to write. Default: what it is now, else a table.")
]
Replace = Annotated[bool, typer.Option("--replace", help="Drop a relation that is in the way.")]
MaxOddsRatio = Annotated[
    float | None,
    typer.Option(
        "--max-odds-ratio",
        metavar="R",
        help="Exit 3 if a group or a segment is clearly beyond R or 1/R, or a large group cannot be judged.",
    ),
]
MaxGap = Annotated[
    str | None,
    typer.Option(
        "--max-gap",
        metavar="G|G%",
        help="For an amount or a score: exit 3 if a gap is clearly beyond G, as a whole or in a part.",
    ),
]
MinImpactRatio = Annotated[
    float | None,
    typer.Option(
        "--min-impact-ratio",
        metavar="R",
        help="Exit 3 if a group's rate of the --positive outcome is under R times the highest group's.",
    ),
]
Strict = Annotated[
    bool,
    typer.Option("--strict", help="With either --max flag, also exit 3 if a group with 2% of the rows is undecided."),
]
Reference = Annotated[
    list[str] | None,
    typer.Option("--reference", metavar="C=VALUE", help="The group to compare with. Default: the largest. Repeatable."),
]
NoBound = Annotated[
    bool, typer.Option("--no-bound", help="Publish without the default bound of 1.25, and forget the output's own.")
]
RowSecurity = Annotated[
    bool, typer.Option("--allow-row-security", help="Go on although row-level security may hide rows.")
]
Wait = Annotated[float, typer.Option("--wait", metavar="SECONDS", help="How long to wait for another run.")]


def split(lists: Sequence[str] | None) -> list[str]:
    """Return the items of a flag that can be repeated, and can hold commas."""
    return [item.strip() for text in lists or () for item in text.split(",") if item.strip()]


def keywords(flags: Flags) -> dict[str, Any]:
    """Return the role and setting flags that were given, as the Python functions take them."""
    return {name: split(value) if name in COLUMN_LISTS else value for name, value in flags.items() if value is not None}
