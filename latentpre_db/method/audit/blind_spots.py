"""Where an audit has too little to go on. Its silence there must not pass for fairness."""

from latentpre_db.method.audit.comparisons import Comparisons
from latentpre_db.method.audit.odds_ratios import Estimate
from latentpre_db.method.audit.pairs import Pair

_LARGE_GROUP = 300
_LEAST_OF_LARGE_SHARE, _LARGE_SHARE = 100, 0.1
_FEWEST_OUTCOMES = 5
# This makes an interval four times as wide as it would be if all rows were comparable.
_LEAST_OVERLAP = 1 / 16


def is_hidden(comparisons: Comparisons, pair: Pair, outcome: int, estimate: Estimate | None, rows: int) -> bool:
    """Whether a large group lacks comparable rows, and not just rows or outcomes."""
    large = pair.rows >= min(_LARGE_GROUP, max(_LEAST_OF_LARGE_SHARE, _LARGE_SHARE * rows))
    hits = pair.by_class[:, outcome].sum()
    if pair.is_reference or not large or min(hits, pair.by_class.sum() - hits) < _FEWEST_OUTCOMES:
        return False
    if estimate is None:
        return True
    group, reference = comparisons.cells(pair, outcome).sum(axis=2).T
    within = (group * reference / (group + reference + 1e-9)).sum()
    return bool(within < _LEAST_OVERLAP * pair.rows * pair.reference_rows / (pair.rows + pair.reference_rows))
