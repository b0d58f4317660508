"""Warn of rows without a label. No audit sees them, and a bias can lie in which rows they are."""

from latentpre_db import limits
from latentpre_db.audit_results import group_name
from latentpre_db.method.audit.unlabelled import Unlabelled, clear_gap
from latentpre_db.notices import Notice
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.raw_counts import RawCounts
from latentpre_db.postgres.counting.unlabelled import unlabelled_by_value

_MANY = 0.05


def unlabelled_warnings(raw: RawCounts, policy: Policy) -> list[Notice]:
    table = Unlabelled(raw.rows - raw.labelled, raw.rows)
    groups = {
        group_name((column,), (value,)): group
        for column in policy.sensitive
        for value, group in unlabelled_by_value(raw, column, limits.MIN_ROWS).items()
        if clear_gap(group, table)
    }
    start = f'{table.missing:,} of {table.rows:,} rows have no value in "{policy.label}" and are left out of the audit'
    if groups:
        name = max(sorted(groups), key=lambda name: clear_gap(groups[name], table))
        own, others = groups[name].share, table.without(groups[name]).share
        return [
            Notice(
                "unlabelled_group",
                f"{start}: {own:.0%} of those with {name}, against {others:.0%} of the others; "
                "find out why, since no bound checks who has a value",
                [policy.label],
            )
        ]
    if table.missing and table.share >= _MANY:
        return [
            Notice(
                "unlabelled_rows",
                f"{start}; check that no group is left out more often than the others",
                [policy.label],
            )
        ]
    return []
