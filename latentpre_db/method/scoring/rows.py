"""The bounded sample of the counts that scores are fitted to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from latentpre_db.counts.formulas import Derived, Floats, Ints, Name
from latentpre_db.counts.tables import Counts, add_by, number
from latentpre_db.policy import Policy

SAMPLE = 100_000


@dataclass(frozen=True)
class Rows:
    """Distinct combinations of some allowed columns and the sensitive ones, with the sampled rows in each."""

    columns: Mapping[Name, Ints]
    sizes: Mapping[Name, int]
    trends: Sequence[Name]
    """The columns that are the finer codings of others."""
    sensitive: Mapping[Name, Ints]
    group: Ints
    """Numbers the combinations of sensitive values in the sample."""
    by_class: Floats
    """Indexed [class, combination]. A sampled row stands for `scale` rows, but it counts as one row of evidence."""
    scale: float

    @cached_property
    def n(self) -> Floats:
        return np.asarray(self.by_class.sum(axis=0))


def finer(policy: Policy, column: str) -> Derived:
    """Name the second, finer coding that a binned admissible or additional column has, for the label's strata."""
    return Derived(f"finer_{policy.fair_columns.index(column)}")


def sample_rows(counts: Counts, policy: Policy, given: Sequence[str]) -> Rows:
    """Return the combinations of the given columns: all of them, or about SAMPLE if there are more."""
    trends = [finer(policy, column) for column in given if finer(policy, column) in counts.sizes]
    columns: list[Name] = [*given, *trends]
    sample = counts.sample([*columns, *policy.sensitive, policy.label], SAMPLE)
    # The sample is sorted, so the rows of one combination stand together, one for each class.
    starts = np.concatenate([[True], (sample.codes[1:, :-1] != sample.codes[:-1, :-1]).any(axis=1)])
    combination = np.cumsum(starts) - 1
    codes = np.ascontiguousarray(sample.codes[starts].T)
    sensitive: dict[Name, Ints] = dict(zip(policy.sensitive, codes[len(columns) : -1], strict=True))
    keys, _ = number(list(sensitive.values()), [counts.sizes[name] for name in sensitive])
    scale = 1.0 if sample.n.sum() == counts.rows else float(sample.n.min())
    by_class = [add_by(combination, sample.n * (sample.codes[:, -1] == y)) for y in range(counts.sizes[policy.label])]
    return Rows(
        columns=dict(zip(columns, codes, strict=False)),
        sizes=counts.sizes,
        trends=trends,
        sensitive=sensitive,
        group=np.unique(keys, return_inverse=True)[1],
        by_class=np.array(by_class) / scale,
        scale=scale,
    )
