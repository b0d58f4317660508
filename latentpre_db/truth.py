"""`audit --truth`: which real outcome a model's predictions are held against, and what is found for a group."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from math import isfinite
from typing import Any

from latentpre_db.criteria import is_number
from latentpre_db.errors import InputError
from latentpre_db.policy import spelling_of
from latentpre_db.records import Record


@dataclass(frozen=True)
class Truth:
    """What the caller leaves open is None, until the audit has read the table."""

    column: str
    value: str | None = None
    """The one that counts as positive."""
    threshold: float | None = None
    """A score of this or more predicts it."""
    decision: str | None = None
    """Or else, the label's class that does."""
    chances: bool | None = None
    """Whether the predictions lie between 0 and 1, as a label's do."""


def checked_threshold(threshold: Any, truth: object, score: object) -> float | None:
    if threshold is None:
        return None
    if truth is None or score is None:
        raise InputError(
            "bad_argument", "--threshold turns scores into decisions for the error rates; give --score and --truth too"
        )
    if not (is_number(threshold) and isfinite(threshold)):
        raise InputError("bad_argument", f"--threshold is {threshold!r}; give a number, such as 0.5")
    return float(threshold)


def column_and_value(text: str, columns: Sequence[str]) -> tuple[str, str | None]:
    """Read COLUMN or COLUMN=VALUE. Either half may hold an equals sign."""
    halves = [(text[:at].strip(), text[at + 1 :].strip()) for at, letter in enumerate(text) if letter == "="]
    readings: list[tuple[str, str | None]] = [(text, None), *halves]
    return next((half for half in readings if spelling_of(half[0], columns)), readings[bool(halves)])


@dataclass(frozen=True)
class Figure:
    """A value with its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Band:
    """A group's rows in one range of the scores: their mean score, and their real rate with its interval."""

    rows: int
    score: float
    rate: float
    low: float
    high: float


@dataclass(frozen=True)
class Errors:
    """How a group's predictions compare with the truth, in the `rows` that have one. None stands for too few rows."""

    rows: int
    truth_rate: Figure | None = None
    false_positive_rate: Figure | None = None
    false_negative_rate: Figure | None = None
    auc: Figure | None = None
    calibration: Figure | None = None
    bands: tuple[Band, ...] = ()

    def to_dict(self) -> Record:
        record: Record = {"truth_rows": self.rows}
        for name in ("truth_rate", "false_positive_rate", "false_negative_rate", "auc", "calibration"):
            numbers = vars(figure).values() if (figure := getattr(self, name)) else [None] * 3
            record |= zip((name, f"{name}_low", f"{name}_high"), numbers, strict=True)
        return record | {"calibration_bands": [asdict(band) for band in self.bands]}
