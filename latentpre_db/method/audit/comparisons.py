"""The audit: each sensitive group's odds of an outcome against the largest group's, among comparable rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints, Name, Steps, Sum
from latentpre_db.counts.tables import Contingency, Counts, add_by, tabulate
from latentpre_db.method.audit.odds_ratios import odds_ratios
from latentpre_db.method.groups import GROUP, Groups, find_groups, sensitive_sets
from latentpre_db.method.scoring.strata import ENOUGH_ROWS, LABEL_STRATUM, label_strata
from latentpre_db.policy import Policy
from latentpre_db.results import OddsRatio

_BANDS = 64


@dataclass(frozen=True)
class Comparison:
    """One group against the reference. A ratio is None for the reference itself, and where too few rows compare."""

    columns: tuple[str, ...]
    codes: tuple[int, ...]
    reference: bool
    by_class: Floats
    given_allowed: list[OddsRatio | None]
    given_admissible: list[OddsRatio | None]


def compare_groups(counts: Counts, policy: Policy) -> list[Comparison]:
    """Audit each sensitive column and their intersection, for each class against the rest."""
    groups = find_groups(counts, policy.sensitive)
    allowed = _stratified(counts, policy, policy.fair_columns, groups)
    admissible = _stratified(counts, policy, policy.admissible, groups) if policy.additional else allowed
    classes, comparisons = counts.sizes[policy.label], []
    for positions in sensitive_sets(policy.sensitive):
        codes, merged = np.unique(groups.codes[:, positions], axis=0, return_inverse=True)
        cells = [_by_class(table, merged.ravel(), classes) for table in (allowed, admissible)]
        by_class = np.array([add_by(cells[0][1], column, len(codes)) for column in cells[0][2].T]).T
        order = np.argsort(-by_class.sum(axis=1), kind="stable")
        given_allowed, given_admissible = (odds_ratios(*cell, int(order[0])) for cell in cells)
        columns = tuple(policy.sensitive[position] for position in positions)
        comparisons += [
            Comparison(
                columns,
                tuple(codes[g].tolist()),
                bool(g == order[0]),
                by_class[g],
                given_allowed[g],
                given_admissible[g],
            )
            for g in order
        ]
    return comparisons


def _stratified(counts: Counts, policy: Policy, columns: Sequence[str], groups: Groups) -> Contingency:
    """Count stratum by group by label. The strata are fitted here and always pooled, so a failed repair shows."""
    steps: Steps = {LABEL_STRATUM: Sum([], [])}
    size = 1
    if columns:
        strata = label_strata(counts, policy, columns, ENOUGH_ROWS, _BANDS, shrink=False)
        steps, size = strata.steps, len(strata)
    keep: dict[Name, int] = {LABEL_STRATUM: size, GROUP: len(groups), policy.label: counts.sizes[policy.label]}
    return counts.derive({GROUP: groups.formula, **steps}, keep).table(list(keep))


def _by_class(table: Contingency, merged: Ints, classes: int) -> tuple[Ints, Ints, Floats]:
    stratum, group, label = table.codes.T
    sizes = [int(stratum.max()) + 1, len(merged), classes]
    table = tabulate([stratum, merged[group], label], sizes, table.n)
    pairs, pair = np.unique(table.codes[:, :2], axis=0, return_inverse=True)
    rows = np.zeros((len(pairs), classes))
    rows[pair.ravel(), table.codes[:, 2]] = table.n
    return pairs[:, 0], pairs[:, 1], rows
