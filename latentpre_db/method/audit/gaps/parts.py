"""A gap in parts of the sample: in each fifth of the range, and in each level of an allowed column.

A mean hides a gap that only the best paid have, a cap, or two departments whose gaps cancel.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints, Name
from latentpre_db.counts.tables import add_by
from latentpre_db.method.audit.groups.levels import Levels
from latentpre_db.method.comparison.comparison import Contrast
from latentpre_db.method.comparison.parts import evidence, level_gaps, side_weights, slices
from latentpre_db.method.scoring.strata import ENOUGH_ROWS

_FIFTHS = ("lowest", "second", "middle", "fourth", "highest")
_TAIL = 0.05


@dataclass(frozen=True)
class Measured:
    where: str
    gap: float
    error: float
    base: float
    """The mean of the comparable rows."""
    further: float = 0.0
    """How much further from 0 the gap of an estimated group may be, whatever its error."""


def by_fifths(contrast: Contrast, values: Floats) -> Iterator[Measured]:
    """Compare the mean of each fifth of the group with that of the same fifth of its comparable rows."""
    weights, own = side_weights(contrast), values[contrast.chosen]
    if evidence(contrast, weights) < len(_FIFTHS) * ENOUGH_ROWS / 2:
        return
    sides = [slices(own, side, len(_FIFTHS)) for side in weights]
    for at, name in enumerate(_FIFTHS):
        # A row moves the mean of a slice as its value does when held within the slice's ends.
        held = [np.clip(own, *side.ends[at : at + 2]) for side in sides]
        group, other = (part - np.average(part, weights=side) for part, side in zip(held, weights, strict=True))
        influence = np.zeros(len(values))
        influence[contrast.chosen] = np.where(contrast.member, group, other) * len(_FIFTHS)
        if noise := contrast.gap(influence):
            mean, base = (float(side.means[at]) for side in sides)
            yield Measured(f"in the {name} fifth", mean - base, noise.error, base)


def without_tails(contrast: Contrast, values: Floats) -> Iterator[Measured]:
    """Compare the values capped at both ends. A long tail, or one outlier, leaves the mean's own gap undecided."""
    weights, own = side_weights(contrast), values[contrast.chosen]
    ends = np.quantile(own, [_TAIL, 1 - _TAIL], weights=weights.sum(axis=0), method="inverted_cdf")
    if found := contrast.gap(np.clip(values, *ends)):
        base = float(np.average(np.clip(own, *ends), weights=weights[1]))
        yield Measured(f"with the top and bottom {_TAIL:.0%} capped", found.value, found.error, base)


def by_levels(
    contrast: Contrast, values: Floats, fitted: Floats, columns: Mapping[Name, Ints], levels: Mapping[Name, Levels]
) -> Iterator[Measured]:
    """Compare within each level that has enough rows on both sides. `fitted` is what the columns add to the values."""
    weights, chosen = side_weights(contrast)[0], contrast.chosen
    for name, codes in columns.items():
        gaps, errors = level_gaps(contrast, values - fitted, codes)
        sums, rows = (add_by(codes[chosen], part) for part in (weights * values[chosen], weights))
        for code in np.flatnonzero(np.isfinite(errors)).tolist() if len(gaps) > 1 else ():
            base = sums[code] / rows[code] - gaps[code]
            yield Measured(f"where {levels[name].describe([code])}", gaps[code], errors[code], base)
