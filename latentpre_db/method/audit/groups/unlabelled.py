"""Whether a group lacks the label clearly more often than the other rows."""

from dataclasses import dataclass
from math import sqrt

_LEAST_GAP = 0.1
# Enough for a column with a thousand values.
_STANDARD_ERRORS = 4.5


@dataclass(frozen=True)
class Unlabelled:
    """So many of some rows have no label."""

    missing: int
    rows: int

    @property
    def share(self) -> float:
        return self.missing / self.rows

    def without(self, part: "Unlabelled") -> "Unlabelled":
        return Unlabelled(self.missing - part.missing, self.rows - part.rows)


def clear_gap(group: Unlabelled, table: Unlabelled) -> float:
    """Return by how much the group's share exceeds the others', or 0 if that is little or could be chance."""
    if not (others := table.without(group)).rows:
        return 0
    # The test of two proportions, with their pooled variance.
    error = sqrt(table.share * (1 - table.share) * (1 / group.rows + 1 / others.rows))
    gap = group.share - others.share
    return gap if gap >= max(_LEAST_GAP, _STANDARD_ERRORS * error) else 0
