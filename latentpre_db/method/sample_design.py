"""Which tables are sampled, and how densely. Small groups and rare classes are kept whole."""

import numpy as np

from latentpre_db.counts.formulas import Formula, Ints, Name, Take, total
from latentpre_db.counts.tables import Counts, add_by, position_among
from latentpre_db.policy import Policy

SAMPLE = 100_000

MOST_COMBINATIONS = 2 * SAMPLE
"""A table whose labelled rows have more distinct combinations of values than this is sampled."""

FEWER_FOR_BINS = 4
"""Quantiles cost a sort for each column, and are found well enough in one of so many sampled rows."""

_OF_A_GROUP, _OF_A_CLASS = 2000, 5000
# The most rows that all groups add to the sample, and likewise all classes.
_MOST_ADDED = SAMPLE // 2


def stands_for(census: Counts, policy: Policy) -> Formula:
    """Return a formula for the w such that one in w of a row's kind is sampled. `census` counts groups by classes."""
    names: list[Name] = [*policy.sensitive, policy.label]
    table = census.table(names)
    usual = -(-census.rows // SAMPLE)
    group = np.unique(table.codes[:, :-1], axis=0, return_inverse=True)[1].ravel()

    def at_most(part: Ints, wanted: int) -> Ints:
        rows = add_by(part, table.n)
        small = max(1, int((rows < wanted * usual).sum()))
        return np.clip(rows // min(wanted, _MOST_ADDED // small + 1), 1, usual).astype(np.int64)[part]

    weights = np.minimum(at_most(group, _OF_A_GROUP), at_most(table.codes[:, -1], _OF_A_CLASS))
    return Take(np.append(usual, weights), total([position_among(census, names, table.codes)], 1))
