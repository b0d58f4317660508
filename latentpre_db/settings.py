"""How a repair is fitted: the settings, their ranges and the presets."""

import math
import re
from dataclasses import dataclass
from typing import Any

from latentpre_db import limits
from latentpre_db.arguments import make_fields_plain
from latentpre_db.errors import InputError, refuse

DEFAULT_WAIT = 600.0
"""Seconds that a run waits for another that writes the same output."""

METHODS = ("latent", "relabel", "reweigh")
ENGINES = ("auto", "memory", "sql")

PRESETS = ("default", "paper")
_PAPER: dict[str, Any] = {
    "min_stratum": 1,
    "proxy_correction": False,
    "max_iterations": 800,
    "tolerance": 1e-3,
    "tolerance_per_row": False,
    "random_start": True,
    "as_printed": True,
}

_WHOLE_NUMBERS = {
    "seed": (0, 2**63 - 1),
    "latent_states": (1, limits.MAX_LATENT_STATES),
    "max_iterations": (1, 1_000_000),
    "max_conditioning": (0, limits.MAX_CONDITIONING),
    "min_stratum": (1, 1_000_000_000),
    "bins": (2, limits.MAX_BINS),
    "copies": (1, limits.MAX_COPIES),
}
_SWITCHES = ("proxy_correction", "tolerance_per_row", "random_start", "as_printed")
_UNITS = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a repair is fitted and drawn. NumPy's numbers and booleans are taken as Python's.

    Args:
        method: "latent" draws every label anew, through a latent attribute. "relabel" changes as few labels as it can,
            and "reweigh" changes none and adds a weight, so that a model without the sensitive columns learns to treat
            the groups alike. Those two need a label with two classes.
        strength: For "relabel" and "reweigh", the share of such a model's gap to remove, from 0 to 1.
        seed: Fixes EM's start and the draw. The same rows, settings and seed give the same output.
        latent_states: How many values the latent attribute has. It is lowered, with a warning, if the inadmissible
            columns cannot identify so many.
        max_iterations: The most iterations of EM. A fit that reaches it is reported as not converged.
        tolerance: EM stops when an iteration gains less than this in log-likelihood.
        tolerance_per_row: Whether that gain is measured for each row, or in total.
        random_start: Whether EM starts wholly at random, as in the paper.
        as_printed: Whether the columns to redraw are chosen by the paper's algorithms alone. `preset="paper"` sets it.
        max_conditioning: The most columns that a test of independence conditions on. These tests find the
            inadmissible columns that bear directly on the label.
        significance: The level of those tests, between 0 and 1.
        min_stratum: Combinations of the allowed columns' values that have fewer rows than this are pooled.
        bins: How many bins the model gives a numeric, date or time column that has many values.
        proxy_correction: Whether to keep the bias from moving into allowed columns that reflect a sensitive trait.
        copies: How many times "latent" draws each row. With more than one, an added column `copy` numbers them.
        engine: Where the counts are kept during the fit: "memory", "sql" for the server, or "auto", which takes
            "memory" if that fits in `memory_limit`. The output is the same with each.
        memory_limit: A size such as "512MB" or "2GB". It chooses the engine, and is no cap on the process.

    Raises:
        InputError: If a value has the wrong type or is out of range. The message lists each such value.

    Example:
        >>> settings = Settings(latent_states=3, seed=7)
        >>> settings.latent_states, settings.bins
        (3, 10)
    """

    method: str = "latent"
    strength: float = 0.9
    seed: int = 0
    latent_states: int = 6
    max_iterations: int = 800
    tolerance: float = 1e-5
    tolerance_per_row: bool = True
    random_start: bool = False
    as_printed: bool = False
    max_conditioning: int = 2
    significance: float = 0.05
    min_stratum: int = 30
    bins: int = 10
    proxy_correction: bool = True
    copies: int = 1
    engine: str = "auto"
    memory_limit: str = "1GB"

    def __post_init__(self) -> None:
        make_fields_plain(self)
        mistakes = []
        for name, (low, high) in _WHOLE_NUMBERS.items():
            value = getattr(self, name)
            if type(value) is not int or not low <= value <= high:
                mistakes.append(f"{name} is {value!r}; give a whole number from {low} to the limit of {high:,}")
        for name in _SWITCHES:
            if type(getattr(self, name)) is not bool:
                mistakes.append(f"{name} is {getattr(self, name)!r}; give true or false")
        if not _is_number(self.tolerance) or self.tolerance < 0:
            mistakes.append(f"tolerance is {self.tolerance!r}; give a number of 0 or more, such as 1e-5")
        if not _is_number(self.significance) or not 0 < self.significance < 1:
            mistakes.append(f"significance is {self.significance!r}; give a number between 0 and 1, such as 0.05")
        if self.method not in METHODS:
            mistakes.append(f"method is {self.method!r}; give one of {', '.join(METHODS)}")
        if not _is_number(self.strength) or not 0 <= self.strength <= 1:
            mistakes.append(f"strength is {self.strength!r}; give a share from 0 to 1, such as 0.9")
        if self.method == "reweigh" and self.copies != 1:
            mistakes.append(
                f"copies is {self.copies!r}, but reweigh draws nothing, so they would all be alike; give --copies 1"
            )
        if self.method == "relabel" and self.copies != 1:
            mistakes.append(
                f"copies is {self.copies!r}, but relabel keeps most labels, so an audit would count each person "
                "several times; give --copies 1"
            )
        if self.engine not in ENGINES:
            mistakes.append(f"engine is {self.engine!r}; give one of {', '.join(ENGINES)}")
        if size_in_bytes(self.memory_limit) <= 0:
            mistakes.append(f"memory_limit is {self.memory_limit!r}; give a size such as 512MB or 2GB")
        refuse("bad_argument", "the settings are not valid", mistakes)


def preset_values(name: object) -> dict[str, Any]:
    """Return the settings that a preset stands for."""
    if not isinstance(name, str) or name.lower() not in PRESETS:
        raise InputError("bad_argument", f"there is no preset {name!r}; give one of: {', '.join(PRESETS)}")
    return dict(_PAPER) if name.lower() == "paper" else {key: getattr(Settings(), key) for key in _PAPER}


def size_in_bytes(size: object) -> int:
    """Return the bytes in a size such as 512MB, or 0 if it is not one."""
    match = re.fullmatch(r"\s*(\d{1,18}(?:\.\d+)?)\s*([kmgt]?)(?:i?b)?\s*", str(size).lower())
    return int(float(match[1]) * _UNITS[match[2]]) if match else 0


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
