"""The first half of an audit: from the sample alone, what all rows are to be counted by."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from latentpre_db.counts.formulas import Derived, Name
from latentpre_db.counts.tables import Contingency, Totals
from latentpre_db.method.audit.groups.levels import Levels
from latentpre_db.method.audit.groups.pairs import Pair
from latentpre_db.method.audit.matching.strata import Strata
from latentpre_db.method.audit.segments.divisions import column_divisions
from latentpre_db.method.audit.segments.search import Candidate, Search, plan_search, screen
from latentpre_db.method.audit.segments.small_levels import LevelCount, plan_level_counts
from latentpre_db.method.comparison.membership import GroupScores
from latentpre_db.method.groups import find_groups
from latentpre_db.method.scoring.rows import Rows, sample_rows
from latentpre_db.policy import Policy


@dataclass(frozen=True)
class AuditPlan:
    pairs: Sequence[Pair]
    outcomes: Sequence[int]
    reported: int
    """The one of them that the impact ratios are about."""
    bound: float
    rows: Rows
    strata: Strata
    """By all allowed columns."""
    admissible: Strata | None
    """Without the additional ones, if there are any."""
    search: Search
    candidates: Mapping[Derived, Candidate]
    level_counts: list[LevelCount]
    periods: int
    """How many audits share the chance of a false alarm."""


def plan_audit(
    counts: Totals,
    policy: Policy,
    levels: Mapping[Name, Levels],
    pairs: Sequence[Pair],
    reported: int,
    bound: float,
    fitted: GroupScores,
    by_code: Mapping[Name, Contingency],
    periods: int = 1,
    *,
    gaps_alone: bool = False,
) -> AuditPlan:
    """Plan to audit these pairs, for each class against the rest. Of two classes, the `reported` one tells all.

    `fitted` holds the group scores of an earlier audit, of which some may serve again. `gaps_alone` leaves out
    what only odds ratios need.
    """
    classes = levels[policy.label].order
    outcomes = classes if len(classes) > 2 else [reported]
    groups, rows = find_groups(counts, policy.sensitive), sample_rows(counts, policy, policy.fair_columns)
    strata = Strata(counts, policy, policy.fair_columns, levels, rows, groups, pairs, fitted, by_code)
    search = plan_search(pairs, outcomes, [] if gaps_alone else column_divisions(rows, policy, levels), periods)
    candidates = screen(strata, search, bound)
    level_counts = [] if gaps_alone else plan_level_counts(counts, policy, levels, rows, strata, search)
    admissible = None
    if policy.additional and not gaps_alone:
        fewer = sample_rows(counts, policy, policy.admissible)
        admissible = Strata(counts, policy, policy.admissible, levels, fewer, groups, pairs, fitted, by_code)
    return AuditPlan(
        pairs, outcomes, reported, bound, rows, strata, admissible, search, candidates, level_counts, periods
    )
