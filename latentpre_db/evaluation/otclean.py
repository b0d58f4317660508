"""OTClean (Pirhadi et al., 2024), reimplemented from its description.

It moves the rows as little as possible to make S independent of I given A. Only I may move, at a cost of one for each
changed column. Within a stratum of A, the nearest such distribution is the Wasserstein barycentre of the groups'.
"""

from dataclasses import replace

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.evaluation.budget import needs
from latentpre_db.evaluation.dataset import Dataset, Split, combinations, members


def transport_plans(counts: Floats, cost: Floats) -> Floats:
    """Return for each group, a row of `counts`, the share of its rows that moves from each value to each other."""
    import ot

    shares = counts / counts.sum(axis=1, keepdims=True)
    centre = np.maximum(ot.lp.barycenter(shares.T, cost, counts.sum(axis=1) / counts.sum(), solver="highs"), 0)
    return np.array([ot.emd(share, centre / centre.sum(), cost) for share in shares])


@needs("ot")
def training_rows(data: Dataset, split: Split, random: np.random.Generator) -> Split:
    """OTClean: only the training rows move."""
    return replace(all_rows(data, split, random), test=split.test)


@needs("ot")
def all_rows(data: Dataset, split: Split, random: np.random.Generator) -> Split:
    """OTClean-RT: the test rows move too, by the training rows' plans."""
    policy, columns = data.policy, data.positions(data.policy.inadmissible)
    rows = np.concatenate([split.train, split.test])
    moved, values = rows.copy(), data.coded(rows, policy.inadmissible)
    group = combinations(data.coded(rows, policy.sensitive))
    # The largest strata go first, so that a problem too large for the budget shows at once.
    for stratum in sorted(members(combinations(data.coded(rows, policy.admissible))).values(), key=len, reverse=True):
        fitted = stratum[stratum < len(split.train)]
        groups, which = np.unique(group[fitted], return_inverse=True)
        support, donor, value = np.unique(values[fitted], axis=0, return_index=True, return_inverse=True)
        if len(groups) < 2 or len(support) < 2:
            continue
        counts = np.zeros((len(groups), len(support)))
        np.add.at(counts, (which, value.ravel()), 1)
        for number, plan in zip(groups, transport_plans(counts, _distances(support, support)), strict=True):
            own = stratum[group[stratum] == number]
            origins = np.flatnonzero(plan.sum(axis=1))
            # A test row whose value the group never had goes where the nearest one does.
            running = plan[origins[_distances(values[own], support[origins]).argmin(axis=1)]].cumsum(axis=1)
            target = (running < (1 - random.random((len(own), 1))) * running[:, -1:]).sum(axis=1)
            new = rows[fitted[donor[target]]][:, columns]
            moved[np.ix_(own, columns)] = np.where(support[target] == values[own], rows[own][:, columns], new)
    return Split(moved[: len(split.train)], moved[len(split.train) :])


def _distances(first: Ints, second: Ints) -> Floats:
    distances = np.zeros((len(first), len(second)))
    for ours, theirs in zip(first.T, second.T, strict=True):
        distances += ours[:, None] != theirs
    return distances
