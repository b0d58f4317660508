"""Strata: a combination of values with enough rows stands alone, and the others are pooled by their fair score."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from latentpre_db.counts.formulas import Derived, Formula, Ints, Name, OrElse, Steps, Sum, evaluate, run
from latentpre_db.counts.tables import Counts, add_by, number, position_among
from latentpre_db.method.groups import GROUP
from latentpre_db.method.scoring.bands import BAND, cut_bands
from latentpre_db.method.scoring.score import Rows, fit_score
from latentpre_db.policy import Policy

LABEL_STRATUM = Derived("label_stratum")
BLOCK_STRATUM = Derived("block_stratum")

ENOUGH_ROWS = 30
"""A stratum with fewer rows mostly hands its own labels back."""

_SAMPLE = 100_000


@dataclass(frozen=True)
class LabelStrata:
    """The exact strata come first, then one for the pooled rows of each band. `band_of` gives each one's band."""

    steps: Steps
    exact: int
    bands: int
    band_of: Ints

    def __len__(self) -> int:
        return self.exact + self.bands


def finer(policy: Policy, column: str) -> Derived:
    """Name the second, finer coding that a binned admissible or additional column has, for the label's strata."""
    return Derived(f"finer_{policy.fair_columns.index(column)}")


def label_strata(
    counts: Counts, policy: Policy, given: Sequence[str], minimum: int, bands: int, *, shrink: bool
) -> LabelStrata:
    """Return strata that are a function of the given columns alone."""
    trends = [finer(policy, column) for column in given if finer(policy, column) in counts.sizes]
    columns: list[Name] = [*given, *trends]
    sample = counts.sample([*columns, *policy.sensitive, policy.label], _SAMPLE)
    # The sample is sorted, so the rows of one combination stand together, one for each class.
    starts = np.concatenate([[True], (sample.codes[1:, :-1] != sample.codes[:-1, :-1]).any(axis=1)])
    combination = np.cumsum(starts) - 1
    codes, n = sample.codes[starts].T, add_by(combination, sample.n)
    allowed: dict[Name, Ints] = dict(zip(columns, codes, strict=False))
    keys, _ = number(list(codes[len(columns) : -1]), [counts.sizes[name] for name in policy.sensitive])
    # A sampled row stands for many, but it is only one row's worth of evidence.
    weight = 1 if sample.n.sum() == counts.rows else sample.n.min()
    rows = Rows(allowed, counts.sizes, trends, np.unique(keys, return_inverse=True)[1], n / weight)
    classes = counts.sizes[policy.label]
    scores = [
        fit_score(rows, add_by(combination, sample.n * (sample.codes[:, -1] == y)) / weight, shrink=shrink)
        for y in (range(classes) if classes > 2 else [classes - 1])
    ]

    exact = counts.table(columns, minimum)
    position = position_among(counts, columns, exact.codes)
    # The bands serve the pooled rows, so an exact stratum weighs no more than the smallest one would.
    least_rows = max(minimum, ENOUGH_ROWS)
    damping = np.append(np.minimum(1, least_rows / exact.n), 1)[evaluate(position, allowed)]
    steps, bands = cut_bands(scores, allowed, n * damping, bands, least_rows)
    band_of = run(steps, dict(zip(columns, exact.codes.T, strict=True)))[BAND]
    steps[LABEL_STRATUM] = OrElse(position, Sum([BAND], [1], len(exact.n)))
    return LabelStrata(steps, len(exact.n), bands, np.concatenate([band_of, np.arange(bands)]))


def block_strata(counts: Counts, columns: Sequence[str], minimum: int, groups: int, bands: int) -> tuple[Formula, int]:
    """Return a formula for the strata of the paper's Z, pooled into group by band, and their number."""
    exact = counts.table(columns, minimum).codes
    # The offset leaves room for a group that the fit never saw, whose number is -1.
    pooled = Sum([GROUP, BAND], [bands, 1], len(exact) + bands)
    return OrElse(position_among(counts, columns, exact), pooled), len(exact) + (groups + 1) * bands
