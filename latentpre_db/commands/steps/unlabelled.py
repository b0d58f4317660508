"""Warn of rows without a label. No audit sees them, and a bias can lie in which rows they are."""

from math import sqrt

from latentpre_db import limits
from latentpre_db.audit_results import group_name
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.raw_counts import RawCounts
from latentpre_db.postgres.counting.unlabelled import unlabelled_by_value

_MANY = 0.05
_LEAST_GAP = 0.1
# Enough for a column with a thousand values.
_STANDARD_ERRORS = 4.5


def unlabelled_warnings(raw: RawCounts, policy: Policy) -> list[str]:
    missing = raw.rows - raw.labelled
    start = f'{missing:,} of {raw.rows:,} rows have no value in "{policy.label}" and are left out of the audit'
    if uneven := _uneven_groups(raw, policy):
        gap, own, group = max(uneven)
        return [
            f"{start}: {own:.0%} of those with {group}, against {own - gap:.0%} of the others; "
            "find out why, since no bound checks who has a value"
        ]
    return [f"{start}; check that no group is left out more often than the others"] * (missing >= _MANY * raw.rows)


def _uneven_groups(raw: RawCounts, policy: Policy) -> list[tuple[float, float, str]]:
    """Return the groups that clearly lack the label more often than the others: by how much, how often, and who."""
    missing, found = raw.rows - raw.labelled, []
    for column in policy.sensitive if missing >= limits.MIN_ROWS else ():
        for value, without, rows in unlabelled_by_value(raw, column, limits.MIN_ROWS):
            if others := raw.rows - rows:
                gap, share = without / rows - (missing - without) / others, missing / raw.rows
                # The test of two proportions, with their pooled variance.
                error = sqrt(share * (1 - share) * (1 / rows + 1 / others))
                if gap >= max(_LEAST_GAP, _STANDARD_ERRORS * error):
                    found.append((gap, without / rows, group_name((column,), (value,))))
    return found
