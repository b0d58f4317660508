"""What the audit knows of a column's codes: their names, and their order if they have one."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from itertools import groupby

from latentpre_db.audit_results import value_name

# How forms and agencies, such as those that collect HMDA's and the EEO-1's answers, say that a group is not known.
_UNKNOWN = re.compile(
    r"|\?|n/a|nan|null|missing|refused|withheld|declined?|un(known|disclosed|specified|reported|stated)"
    r"|(\w+ )?not (known|available|applicable|provided|stated|specified|reported|disclosed|given|recorded)\b.*"
    r"|(i )?(declined?|prefer not|choose not|do not wish|don't wish) to .+"
)
_INITIALS = {word: word[0] for word in ("female", "male", "yes", "no", "true", "false")}


@dataclass(frozen=True)
class Levels:
    column: str
    names: Sequence[str | None]
    """What to call each code. None is NULL."""
    order: Sequence[int] = ()
    """The codes of a number, a date, a time or the label, from the lowest up. NULL is not among them."""
    edges: Sequence[str] | None = None
    """Where each bin after the first starts, if the codes are bins."""
    merged: bool = False
    """Whether the last code is for all the values that are too rare to have their own."""
    unknown: Sequence[str] = ()
    """The policy's own values for a group that is not known."""
    chances: Sequence[Sequence[float]] = ()
    """If the codes are cells of probabilities, each one's chance of each group. `names` are then the groups'."""

    @property
    def lone_code(self) -> int | None:
        """The code of the rows whose value no other has. An id, in which all are such, holds nothing equal."""
        return len(self.names) - 1 if self.merged and any(self.names[:-1]) else None

    def find(self, wanted: str) -> int | None:
        """Return the code of a value: the one spelt that way, or else the only one that means the same."""
        if wanted in self.names:
            return self.names.index(wanted)
        alike = [code for code, name in enumerate(self.names) if _meaning(name) == _meaning(wanted)]
        return alike[0] if len(alike) == 1 else None

    def is_unknown(self, code: int) -> bool:
        name = self.names[code]
        if name is None or _UNKNOWN.fullmatch(_folded(name)):
            return True
        return any(_meaning(_folded(name)) == _meaning(_folded(value)) for value in self.unknown)

    def spellings(self) -> list[list[str]]:
        """Return each set of values that a reader would take for one, such as "F", "Female" and "female "."""
        alike: dict[str, list[str]] = {}
        for name in filter(None, self.names):
            alike.setdefault(_INITIALS.get(_folded(name), _folded(name)), []).append(name)
        return [names for names in alike.values() if len(names) > 1]

    def describe(self, codes: Sequence[int]) -> str:
        """Return the condition that a row has one of these codes, in words."""
        runs = [list(run) for inside, run in groupby(self.order, set(codes).__contains__) if inside]
        parts = [self._range(run) for run in runs]
        parts += [value_name(self.names[code]) for code in codes if code not in self.order]
        return f"{self.column} is {either(parts)}"

    def _range(self, run: Sequence[int]) -> str:
        first, last = run[0], run[-1]
        if self.edges is None:
            return value_name(self.names[first]) if first == last else f"{self.names[first]} to {self.names[last]}"
        low = _shortened(self.edges[first - 1]) if first else None
        if last == len(self.edges):
            return f"at least {low}" if first else "not NULL"
        return f"{low} to " * bool(first) + f"under {_shortened(self.edges[last])}"


def either(parts: Sequence[str], most: int = 8) -> str:
    return " or ".join(parts if len(parts) <= most else [*parts[: most - 1], f"one of {len(parts) - most + 1} more"])


def _shortened(edge: str) -> str:
    """Cut a float's long tail, after six digits of it that are not leading zeros."""
    return re.sub(r"^(-?\d+\.0*\d{6})\d+", r"\1", edge)


def _folded(name: str) -> str:
    """Return a text without what differs between two typings of it: letter case, spacing and invisible characters."""
    shown = "".join(c for c in unicodedata.normalize("NFKC", name) if unicodedata.category(c) != "Cf")
    return " ".join(shown.replace("_", " ").split()).casefold()


def _meaning(value: str | None) -> object:
    text = "null" if value is None else value.casefold()
    try:
        number = Decimal(text)
    except InvalidOperation:
        return {"t": "true", "f": "false"}.get(text, text)
    return number if number.is_finite() else text
