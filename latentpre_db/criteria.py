"""What an audit is asked: which groups to compare with, and which bounds to hold."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from math import inf
from numbers import Real
from typing import Any, TypeAlias

from latentpre_db.arguments import plain_argument
from latentpre_db.errors import InputError
from latentpre_db.policy import spelling_of

USUAL_BOUND = 1.25
"""Without a bound on the odds ratio, each group's verdict is against this one."""

SMALL_SHARE = 0.02

HANDFUL = 10
"""A mean or a rate of fewer rows says too much about each of them to be printed."""

Reference: TypeAlias = str | Sequence[str] | Mapping[str, object] | None


@dataclass(frozen=True)
class GapBound:
    """A bound on a gap: in the amount's units, or as a percentage of the comparable rows' mean."""

    size: float
    percent: bool

    @classmethod
    def of(cls, given: Any) -> "GapBound":
        percent, size = isinstance(given, str) and given.strip().endswith("%"), 0.0
        with suppress(TypeError, ValueError):
            size = float(given.strip().removesuffix("%") if isinstance(given, str) else given)
        if isinstance(given, bool) or not 0 < size < inf:
            raise InputError(
                "bad_argument", f"--max-gap is {_shown(given)}; give an amount above 0, or a percentage such as 5%"
            )
        return cls(size, percent)

    def __str__(self) -> str:
        return f"{self.size:.15g}{'%' * self.percent}"

    @property
    def stored(self) -> float | str:
        return str(self) if self.percent else self.size

    def limit(self, mean: float) -> float:
        return self.size * abs(mean) / 100 if self.percent else self.size


@dataclass(frozen=True)
class Criteria:
    max_odds_ratio: float | None = None
    min_impact_ratio: float | None = None
    strict: bool = False
    reference: tuple[str, ...] = ()
    """Each is COLUMN=VALUE."""
    default_bound: bool = False
    """Whether, without `max_odds_ratio`, rows fail if they are shown to be beyond USUAL_BOUND, or hide the decision."""
    same_references: tuple[tuple[tuple[str, ...], tuple[str | None, ...]], ...] = ()
    """For a period, the columns and values of the whole table's references. Each serves where the period has it."""
    periods: int = 1
    """How many audits share the chance of a false alarm."""
    max_gap: float | str | None = None
    """As `GapBound.stored` has it."""
    usual_gap: GapBound | None = None
    """What takes the place of USUAL_BOUND, once the label is known to be continuous."""

    @classmethod
    def of(
        cls, max_odds_ratio: Any, min_impact_ratio: Any, strict: Any, reference: Reference, max_gap: Any = None
    ) -> "Criteria":
        """Check a caller's arguments."""
        if max_odds_ratio is not None and not (is_number(max_odds_ratio) and 1 <= float(max_odds_ratio) < inf):
            raise InputError(
                "bad_argument",
                f"--max-odds-ratio is {_shown(max_odds_ratio)}; give a number of 1 or more, such as 1.25",
            )
        if min_impact_ratio is not None and not (is_number(min_impact_ratio) and 0 < float(min_impact_ratio) <= 1):
            raise InputError(
                "bad_argument",
                f"--min-impact-ratio is {_shown(min_impact_ratio)}; give a number above 0 and up to 1, such as 0.8",
            )
        if strict and max_odds_ratio is None and max_gap is None:
            raise InputError(
                "bad_argument",
                "--strict asks that each group be within a bound; give --max-odds-ratio or --max-gap too",
            )
        most, least = (None if bound is None else float(bound) for bound in (max_odds_ratio, min_impact_ratio))
        gap = None if max_gap is None else GapBound.of(max_gap).stored
        return cls(most, least, bool(strict), _assignments(plain_argument(reference)), max_gap=gap)

    def for_columns(self, sensitive: Sequence[str]) -> "Criteria":
        """Return the same without the references in other columns, for an audit under a second policy."""
        kept = [text for text in self.reference if spelling_of(text.partition("=")[0].strip(), sensitive)]
        return replace(self, reference=tuple(kept))

    @property
    def bound(self) -> float:
        return self.max_odds_ratio or USUAL_BOUND

    @property
    def gap_bound(self) -> GapBound | None:
        return self.usual_gap if self.max_gap is None else GapBound.of(self.max_gap)

    @property
    def judges_odds(self) -> bool:
        """Whether the verdicts are about odds ratios, and not about gaps alone."""
        return self.max_odds_ratio is not None or self.gap_bound is None

    @property
    def holds_comparable(self) -> bool:
        """Whether a bound was given on how comparable rows differ."""
        return self.max_odds_ratio is not None or self.max_gap is not None

    @property
    def by_default(self) -> bool:
        """Whether the default bound is the one that holds."""
        return self.default_bound and not self.holds_comparable

    @property
    def bounds(self) -> dict[str, Any]:
        """The bounds that were given, as the history records them."""
        given = {"max_odds_ratio": self.max_odds_ratio, "min_impact_ratio": self.min_impact_ratio}
        return {
            name: value for name, value in (given | {"max_gap": self.max_gap, "strict": self.strict}).items() if value
        }

    @property
    def bound_flags(self) -> list[str]:
        flags = []
        for name, value in self.bounds.items():
            flags += [
                "--" + name.replace("_", "-"),
                *([] if value is True else [value if isinstance(value, str) else f"{value:.15g}"]),
            ]
        return flags

    @property
    def flags(self) -> list[str]:
        """The words that ask for the same on the command line."""
        return self.bound_flags + [word for text in self.reference for word in ("--reference", text)]


def _shown(value: object) -> str:
    return f"the text {value!r}" if isinstance(value, str) else str(value)


def is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal)


def _assignments(reference: Reference) -> tuple[str, ...]:
    if isinstance(reference, Mapping):
        return tuple(f"{column}={'NULL' if value is None else value}" for column, value in reference.items())
    texts: Sequence[Any] = (
        () if reference is None else reference if isinstance(reference, list | tuple) else [reference]
    )
    for text in texts:
        if not isinstance(text, str) or "=" not in text:
            raise InputError(
                "bad_argument", f"--reference is {text!r}; give a sensitive column and its value, such as gender=male"
            )
    return tuple(texts)
