"""A score's odds ratios at other cut-offs than its median. A model is used at any of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from latentpre_db.audit_results import BEYOND, GroupAudit, SegmentAudit
from latentpre_db.counts.formulas import run
from latentpre_db.method.audit.gaps.values import Values
from latentpre_db.method.audit.matching.strata import FITTED
from latentpre_db.method.audit.matching.verdicts import SEGMENTS_RISK
from latentpre_db.method.audit.plan import AuditPlan
from latentpre_db.method.audit.segments.search import largest

_SHARES = (0.1, 0.25, 0.75, 0.9)


def at_other_cut_offs(
    entries: Sequence[GroupAudit], plan: AuditPlan, values: Values
) -> tuple[list[GroupAudit], list[SegmentAudit]]:
    """Return the entries and, for each that only another cut-off shows to be beyond the bound, the clearest one."""
    rows, strata, pairs = values.rows, plan.strata, largest(plan.pairs)
    codes = run(strata.steps, {**rows.columns, **rows.sensitive})
    cuts = np.unique(np.quantile(values.amounts, _SHARES, weights=rows.n, method="inverted_cdf"))
    risk = SEGMENTS_RISK / plan.periods / max(1, len(pairs) * len(cuts))
    judged, found = list(entries), []
    for at, (entry, pair) in enumerate(zip(entries, plan.pairs, strict=True)):
        if pair not in pairs or entry.verdict == BEYOND:
            continue
        placed, own = strata.place(pair, FITTED, codes), []
        for cut in cuts:
            n, hit = rows.n[placed.chosen], (values.amounts[placed.chosen] > cut) == bool(plan.reported)
            estimate = strata.estimate(
                pair, plan.reported, cells := placed.cells(n, n * hit) / (entry.design_effect or 1)
            )
            if estimate and (adjusted := estimate.adjusted(risk)).outside(plan.bound):
                rate, other = (cells[:, :, 0].sum(axis=0) / cells.sum(axis=(0, 2))).tolist()
                where, ratio = f"the cut-off is {cut:.4g} and not the median", estimate.ratio()
                figures = entry.rows, rate, other, ratio, adjusted, BEYOND
                own.append(SegmentAudit(entry.columns, entry.values, entry.outcome, where, (), (), *figures))
        if own:
            found.append(max(own, key=lambda segment: segment.adjusted.clearance))
            judged[at] = replace(entry, verdict=BEYOND)
    return judged, found
