"""The audit of a continuous label: the gaps of a score's audit, without the odds ratios of its halves."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from latentpre_db.audit_results import ScoreFigures
from latentpre_db.counts.formulas import Name
from latentpre_db.counts.tables import Totals, add_by
from latentpre_db.criteria import HANDFUL
from latentpre_db.method.audit.audit import Findings, bare_entry
from latentpre_db.method.audit.gaps.values import Values
from latentpre_db.method.audit.gaps.whole import Gaps
from latentpre_db.method.audit.groups.blind_spots import mostly_apart, must_be_judged, poorly_told, uninformative
from latentpre_db.method.audit.groups.levels import Levels
from latentpre_db.method.audit.matching.comparisons import Way, compare
from latentpre_db.method.audit.matching.strata import FITTED
from latentpre_db.method.audit.plan import AuditPlan
from latentpre_db.policy import Policy

# The finer bins of an exact copy explain 99.9% of its ranks.
_RECORDED = 0.995


def audit_amounts(
    counts: Totals, policy: Policy, levels: Mapping[Name, Levels], plan: AuditPlan, values: Values
) -> Findings:
    """Count all rows as planned, and return each group's figures. `judge_gaps` gives the verdicts."""
    gaps, strata = Gaps.of(counts, policy, levels, values.grid), plan.strata
    strata.add_fitted(gaps.fitted)
    (allowed,) = compare(counts, policy, [(p, FITTED) for p in plan.pairs], [Way(strata, {})], gaps.unexplained)
    entries, hidden = [], []
    for pair in plan.pairs:
        reach = allowed.reach(pair, FITTED)
        figures = gaps.figures(pair, allowed, checked=False)
        # The history keeps these figures, and a handful's mean all but tells their amounts.
        if min(pair.rows, pair.reference_rows) < HANDFUL:
            figures = ScoreFigures(figures.mean if pair.rows >= HANDFUL else np.nan, None, None, None, None)
        bare = bare_entry(pair, plan.reported, levels, policy.label, counts.rows)
        effect = allowed.clusters.effect(pair, FITTED) if policy.cluster and figures.gap is not None else None
        entries.append(replace(bare, rates={}, outcome="", scores=figures, design_effect=effect))
        if must_be_judged(pair, plan.reported, counts.rows):
            cells = allowed.cells(pair, FITTED)
            apart = mostly_apart(cells) and uninformative(cells, by_outcome=False)
            if figures.gap is None or apart or poorly_told(pair, cells, reach):
                hidden.append(entries[-1])
    return Findings(entries, [], hidden, _copies(values), 0.0, [], [], [], gaps)


def _copies(values: Values) -> list[str]:
    """Return the allowed numbers that are the label in another form, as monthly pay is of yearly pay."""
    rows = values.rows
    place = np.unique(values.amounts, return_inverse=True)[1]
    tied = add_by(place, rows.n)
    rank = (np.cumsum(tied) - tied / 2)[place] / tied.sum() - 0.5
    binned = {str(name): rows.columns[fine] for name, fine in rows.finer_of.items()}
    return [
        name
        for name, codes in binned.items()
        if (add_by(codes, rows.n * rank) ** 2 / (add_by(codes, rows.n) + 1e-9)).sum() > _RECORDED * (rows.n @ rank**2)
        and len(np.unique(codes)) < rows.n.sum() / 5
    ]
