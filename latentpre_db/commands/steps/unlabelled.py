"""Warn of rows without a label. No audit sees them, and a bias can lie in which rows they are."""

from collections.abc import Mapping

import numpy as np

from latentpre_db import limits
from latentpre_db.audit_results import group_name
from latentpre_db.method.audit.groups.true_groups import TrueGroups
from latentpre_db.method.audit.groups.unlabelled import Unlabelled, clear_gap
from latentpre_db.method.groups import sensitive_sets
from latentpre_db.notices import Notice
from latentpre_db.policy import Policy
from latentpre_db.postgres.counting.probes.unlabelled import unlabelled_by_group
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts
from latentpre_db.postgres.counting.values.coding import Coding

UNLABELLED_GROUP, UNLABELLED_ROWS = "unlabelled_group", "unlabelled_rows"

_MANY = 0.05


def unlabelled_warnings(raw: RawCounts, codings: Mapping[str, Coding], policy: Policy) -> list[Notice]:
    """Warn if many rows lack the label. If one group does so far more often than the rest, no given bound is met."""
    table, groups = Unlabelled(raw.rows - raw.labelled, raw.rows), dict[str, Unlabelled]()
    for positions in sensitive_sets(policy.sensitive):
        columns = tuple(policy.sensitive[position] for position in positions)
        if not set(columns) & set(policy.sensitive_probabilities):
            found = unlabelled_by_group(raw, [codings[name] for name in columns], limits.MIN_ROWS)
        else:
            found = _by_true_group(raw, codings[columns[0]], policy) if len(columns) == 1 else {}
        # An intersection is named only if no column shows the gap by itself.
        if len(columns) == 1 or not groups:
            groups |= {group_name(columns, values): own for values, own in found.items() if clear_gap(own, table)}
    start = f'{table.missing:,} of {table.rows:,} rows have no value in "{policy.label}" and are left out of the audit'
    if groups:
        name = max(sorted(groups), key=lambda name: clear_gap(groups[name], table))
        own, others = groups[name].share, table.without(groups[name]).share
        message = (
            f"{start}: {own:.0%} of those with {name}, against {others:.0%} of the others, which can hide a bias; "
            "fill them in, or select the rows that have one, with --only or a view"
        )
        return [Notice(UNLABELLED_GROUP, message, [policy.label])]
    if table.missing and table.share >= _MANY:
        return [Notice(UNLABELLED_ROWS, f"{start}; no group is clearly left out more than the rest", [policy.label])]
    return []


def _by_true_group(raw: RawCounts, coding: Coding, policy: Policy) -> dict[tuple[str | None, ...], Unlabelled]:
    """Return the same for a trait that has probabilities, as the rows of known groups that would be as sure."""
    if raw.rows - raw.labelled < limits.MIN_ROWS:
        return {}
    cells, chances = unlabelled_by_group(raw, [coding], 0), raw.space.source.role(coding.column).chances
    true = TrueGroups(np.arange(len(cells))[:, None], [[chances[str(cell)] for (cell,) in cells]])
    missing, n = np.array([(own.missing, own.rows) for own in cells.values()], float).T
    unmixing, names = true.unmixing(n), [*policy.sensitive_probabilities[coding.column], None]
    found = zip(true.codes[:, 0], np.clip(unmixing @ missing, 0, 1), true.effective_rows(n), strict=True)
    return {
        (names[code],): Unlabelled(round(share * rows), round(rows))
        for code, share, rows in found
        if share * rows >= limits.MIN_ROWS
    }
