"""Strata: a combination of values with enough rows stands alone, and the others are pooled by their fair score."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from latentpre_db.counts.formulas import Derived, Formula, Ints, OrElse, Steps, Sum, evaluate, run
from latentpre_db.counts.tables import Counts, Totals, position_among
from latentpre_db.method.groups import GROUP
from latentpre_db.method.scoring.bands import BAND, cut_bands
from latentpre_db.method.scoring.regression import Term
from latentpre_db.method.scoring.rows import sample_rows
from latentpre_db.method.scoring.score import MOST_SEGMENTINGS, fit_score
from latentpre_db.policy import Policy

LABEL_STRATUM = Derived("label_stratum")
BLOCK_STRATUM = Derived("block_stratum")

ENOUGH_ROWS = 30
"""A stratum with fewer rows mostly hands its own labels back."""


@dataclass(frozen=True)
class LabelStrata:
    """The exact strata come first, then one for the pooled rows of each band. `band_of` gives each one's band."""

    steps: Steps
    exact: int
    bands: int
    band_of: Ints
    segmentings: list[Term]
    """The ways to cut the rows into segments in which the groups' effects differ."""

    def __len__(self) -> int:
        return self.exact + self.bands


def label_strata(
    counts: Totals,
    policy: Policy,
    given: Sequence[str],
    minimum: int,
    bands: int,
    *,
    segments: bool = False,
) -> LabelStrata:
    """Return strata that are a function of the given columns alone. `segments` is `fit_score`'s."""
    rows = sample_rows(counts, policy, given)
    columns, classes = list(rows.columns), rows.by_class if len(rows.by_class) > 2 else rows.by_class[-1:]
    scores = [fit_score(rows, hits, segments=segments) for hits in classes]

    exact = counts.sample.kept.table(columns, minimum)
    position = position_among(counts, columns, exact.codes)
    # The bands serve the pooled rows, so an exact stratum weighs no more than the smallest one would.
    least_rows = max(minimum, ENOUGH_ROWS)
    damping = np.append(np.minimum(1, least_rows / exact.n), 1)[evaluate(position, rows.columns)]
    steps, bands = cut_bands(
        [score.formula for score in scores], rows.columns, rows.n * rows.scale * damping, bands, least_rows
    )
    band_of = run(steps, dict(zip(columns, exact.codes.T, strict=True)))[BAND]
    steps[LABEL_STRATUM] = OrElse(position, Sum([BAND], [1], len(exact.n)))
    segmentings = {term.index: term for score in scores for term in score.segmentings}
    band_of = np.concatenate([band_of, np.arange(bands)])
    return LabelStrata(steps, len(exact.n), bands, band_of, list(segmentings.values())[:MOST_SEGMENTINGS])


def block_strata(counts: Counts, columns: Sequence[str], minimum: int, groups: int, bands: int) -> tuple[Formula, int]:
    """Return a formula for the strata of the paper's Z, pooled into group by band, and their number."""
    exact = counts.table(columns, minimum).codes
    # The offset leaves room for a group that the fit never saw, whose number is -1.
    pooled = Sum([GROUP, BAND], [bands, 1], len(exact) + bands)
    return OrElse(position_among(counts, columns, exact), pooled), len(exact) + (groups + 1) * bands
