"""The two Capuchin repairs (Salimi et al., SIGMOD 2019), reimplemented from their description.

Within each stratum of the admissible columns, both change the table that counts the sensitive and inadmissible values
by the label, so that the two are independent.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.evaluation.budget import needs
from latentpre_db.evaluation.dataset import Dataset, Split, combinations, members

_Flags = NDArray[np.bool_]


def rank_one(counts: Ints) -> Floats:
    """Return the nearest non-negative matrix of rank one, which is a table whose rows and columns are independent.

    The nearest is the leading term of the singular value decomposition (Eckart and Young, 1936).
    """
    left, singular_values, right = np.linalg.svd(counts, full_matrices=False)
    # Counts have non-negative leading vectors, but any mix of signs can come back, and the absolute values are as good.
    return np.asarray(singular_values[0] * np.outer(np.abs(left[:, 0]), np.abs(right[0])))


def fewest_changes(counts: Ints) -> Ints:
    """Return the counts after the fewest insertions and deletions that satisfy Capuchin's multivalued dependency.

    `counts` is indexed [value of (S, I), label]. Duplicates are numbered to make the rows a set: a value with 3 rows of
    one label and 1 of another has three copies, of which the first has both labels. The dependency holds when that set
    is a product: each copy that stays, with each label that stays.
    """
    value_of_copy = np.repeat(np.arange(len(counts)), counts.max(axis=1))
    number_of_copy = np.arange(len(value_of_copy)) - np.searchsorted(value_of_copy, value_of_copy)
    copy_has_label = number_of_copy[:, None] < counts[value_of_copy]
    # Copies that have the same labels are alike, so they are decided together.
    patterns, pattern_of_copy, copies = np.unique(copy_has_label, axis=0, return_inverse=True, return_counts=True)
    pattern_stays, label_stays = _nearest_product(patterns, copies.tolist(), int(counts.sum()))
    copy_stays = pattern_stays[pattern_of_copy.ravel()]
    return np.outer(np.bincount(value_of_copy[copy_stays], minlength=len(counts)), label_stays)


def _nearest_product(patterns: _Flags, copies: Sequence[int], rows: int) -> tuple[_Flags, _Flags]:
    """Return which patterns and which labels stay, by weighted MaxSAT.

    The variables count from 1: one for each label, then for each pattern its own and one for its row with each label.
    """
    from pysat.examples.rc2 import RC2
    from pysat.formula import WCNF

    labels, formula = patterns.shape[1], WCNF()
    # Between repairs of equal size, the one that deletes less wins.
    insertion_cost, deletion_cost = rows + 1, rows + 2
    for number, (has_label, weight) in enumerate(zip(patterns, copies, strict=True)):
        pattern_stays = (number + 1) * (labels + 1)
        for label_stays, in_source in enumerate(has_label, 1):
            in_repair = pattern_stays + label_stays
            # Hard clauses: a row is in the repair exactly when its pattern and its label both stay.
            formula.append([-in_repair, pattern_stays])
            formula.append([-in_repair, label_stays])
            formula.append([in_repair, -pattern_stays, -label_stays])
            # A soft clause: the row is left as it was.
            if in_source:
                formula.append([in_repair], weight=weight * deletion_cost)
            else:
                formula.append([-in_repair], weight=weight * insertion_cost)
    with RC2(formula) as solver:
        true = np.array(solver.compute()) > 0
    return true[labels :: labels + 1], true[:labels]


def by_factorisation(data: Dataset, split: Split, random: np.random.Generator) -> Split:
    """Cap-MF. The counts are rounded at random, so that they are right on average."""
    return _repair(
        data, split, random, lambda counts: (rank_one(counts) + random.random(counts.shape)).astype(np.int64)
    )


@needs("pysat.examples.rc2")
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
        new_cell = np.repeat(np.arange(counts.size), change(counts).ravel())
        new_unfair, new_label = np.divmod(new_cell, len(labels))
        made = rows[_donors(unfair, new_unfair, random)]
        made[:, -1] = labels[new_label]
        # W is drawn given all the other columns, or given A and the label for a combination that is new.
        old_cell = unfair * len(labels) + label
        seen = counts[new_unfair, new_label] > 0
        donors = _donors(label, new_label, random)
        donors[seen] = _donors(old_cell, new_cell[seen], random)
        made[:, additional] = rows[donors][:, additional]
        parts.append(made)
    return Split(np.concatenate(parts), split.test)


def _donors(have: Ints, wanted: Ints, random: np.random.Generator) -> Ints:
    """Return, for each wanted number, a random position that has it."""
    order = np.argsort(have, kind="stable")
    first, after_last = np.searchsorted(have[order], wanted), np.searchsorted(have[order], wanted, "right")
    return order[random.integers(first, after_last)]
