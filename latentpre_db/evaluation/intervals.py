"""The 95% intervals of figures that are cross-validated."""

from collections.abc import Sequence
from math import sqrt

import numpy as np
from scipy.special import stdtrit

from latentpre_db.method.audit.matching.odds_ratios import Z


def margin(error: float, by_fold: Sequence[float], tested: int, trained: int) -> float:
    """Return the wider of two: one for the test rows' luck, which gives `error`, and one for how the folds differ."""
    if len(by_fold) < 2:
        return Z * error
    # Folds share training rows, so they differ less than new tables would (Nadeau and Bengio, 2003).
    spread = sqrt((1 / len(by_fold) + tested / trained) * np.var(by_fold, ddof=1))
    return max(Z * error, float(stdtrit(len(by_fold) - 1, 0.975)) * spread)
