"""The two Capuchin repairs (Salimi et al., SIGMOD 2019), reimplemented from their description.

Within each stratum of the admissible columns, both change the table that counts the sensitive and inadmissible values
by the label, so that the two are independent.
"""

from collections.abc import Callable

import numpy as np
from pysat.examples.rc2 import RC2
from pysat.formula import WCNF

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.evaluation.dataset import Dataset, Split, combinations, members


def rank_one(counts: Ints) -> Floats:
    """Return the best non-negative rank-one approximation. The leading singular vectors of counts are non-negative."""
    left, values, right = np.linalg.svd(counts, full_matrices=False)
    # When the leading value is tied, any mix of signs can come back, and the absolute values are as good.
    return np.asarray(values[0] * np.outer(np.abs(left[:, 0]), np.abs(right[0])))


def fewest_changes(counts: Ints) -> Ints:
    """Return the counts after the fewest insertions and deletions that satisfy Capuchin's multivalued dependency.

    Duplicates are numbered to make the rows a set. The dependency holds when that set is a product: each numbered
    value of (S, I) that stays, with each label that stays. Numbered values that have the same labels are alike, and
    share one weighted variable.
    """
    owner = np.repeat(np.arange(len(counts)), counts.max(axis=1))
    copy = np.arange(len(owner)) - np.searchsorted(owner, owner)
    patterns, pattern, weights = np.unique(
        copy[:, None] < counts[owner], axis=0, return_inverse=True, return_counts=True
    )
    labels, formula = counts.shape[1], WCNF()
    # Between repairs of equal size, the one that deletes less wins.
    unit = int(counts.sum()) + 1
    for number, (present, weight) in enumerate(zip(patterns, weights.tolist(), strict=True)):
        stays = labels + 1 + number * (labels + 1)
        for label in range(1, labels + 1):
            both = stays + label
            formula.extend([[-both, stays], [-both, label], [both, -stays, -label]])
            formula.append([both] if present[label - 1] else [-both], weight=weight * (unit + int(present[label - 1])))
    with RC2(formula) as solver:
        true = np.array(solver.compute()) > 0
    kept = true[labels :: labels + 1][pattern.ravel()]
    return np.outer(np.bincount(owner[kept], minlength=len(counts)), true[:labels])


def by_factorisation(data: Dataset, split: Split, random: np.random.Generator) -> Split:
    """Cap-MF. The counts are rounded at random, so that they are right on average."""
    return _repair(
        data, split, random, lambda counts: (rank_one(counts) + random.random(counts.shape)).astype(np.int64)
    )


def by_max_sat(data: Dataset, split: Split, random: np.random.Generator) -> Split:
    """Cap-MS."""
    return _repair(data, split, random, fewest_changes)


def _repair(data: Dataset, split: Split, random: np.random.Generator, change: Callable[[Ints], Ints]) -> Split:
    policy, parts = data.policy, []
    additional = data.positions(policy.additional)
    for stratum in members(combinations(data.coded(split.train, policy.admissible))).values():
        rows = split.train[stratum]
        unfair = combinations(data.coded(rows, policy.sensitive, policy.inadmissible))
        labels, label = np.unique(rows[:, -1], return_inverse=True)
        counts = np.zeros((unfair.max() + 1, len(labels)), np.int64)
        np.add.at(counts, (unfair, label), 1)
        if min(counts.shape) == 1:
            parts.append(rows)
            continue
        new_unfair, new_label = np.divmod(np.repeat(np.arange(counts.size), change(counts).ravel()), len(labels))
        made = rows[_donors(unfair, new_unfair, random)]
        made[:, -1] = labels[new_label]
        # W is drawn given all the other columns, or given A and the label for a combination that is new.
        seen = counts[new_unfair, new_label] > 0
        donors = _donors(label, new_label, random)
        donors[seen] = _donors(unfair * len(labels) + label, (new_unfair * len(labels) + new_label)[seen], random)
        made[:, additional] = rows[donors][:, additional]
        parts.append(made)
    return Split(np.concatenate(parts), split.test)


def _donors(have: Ints, wanted: Ints, random: np.random.Generator) -> Ints:
    """Return, for each wanted number, a random position that has it."""
    order = np.argsort(have, kind="stable")
    return order[random.integers(np.searchsorted(have[order], wanted), np.searchsorted(have[order], wanted, "right"))]
