"""The sensitive groups: the combinations of sensitive values that occur."""

from collections.abc import Sequence
from dataclasses import dataclass

from latentpre_db import limits
from latentpre_db.counts.formulas import Derived, Formula, Ints
from latentpre_db.counts.tables import Totals, position_among
from latentpre_db.errors import InputError, quoted

GROUP = Derived("group")


@dataclass(frozen=True)
class Groups:
    """The combinations of sensitive values that occur."""

    codes: Ints
    formula: Formula

    def __len__(self) -> int:
        return len(self.codes)


def find_groups(counts: Totals, sensitive: Sequence[str]) -> Groups:
    """Return the sensitive groups."""
    codes = counts.table(sensitive).codes
    require_few_groups(len(codes), sensitive)
    return Groups(codes, position_among(counts, sensitive, codes))


def require_few_groups(groups: int, sensitive: Sequence[str]) -> None:
    if groups > limits.MAX_SENSITIVE_GROUPS:
        raise InputError(
            "over_limit",
            f"the sensitive columns ({quoted(sensitive)}) form {groups:,} groups, and the limit is "
            f"{limits.MAX_SENSITIVE_GROUPS:,}; use fewer sensitive columns, or coarser ones",
        )


def sensitive_sets(sensitive: Sequence[str]) -> list[list[int]]:
    """Return the positions of each sensitive column alone and, if there are several, of all together."""
    positions = list(range(len(sensitive)))
    return [[position] for position in positions] + ([positions] if len(positions) > 1 else [])
