"""A model's gaps and its impact ratio, on rows that it was not trained on.

The bands come from boosted trees, and not from the regression by which the repair works, so that the measure does not
share the repair's blind spots.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import sqrt

import numpy as np
from scipy.special import stdtrit

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import add_by
from latentpre_db.evaluation.dataset import Dataset, Split, combinations
from latentpre_db.evaluation.protocol import Protocol
from latentpre_db.evaluation.scoring import Fold, predict
from latentpre_db.method.audit.gaps import stratified_gap
from latentpre_db.method.audit.odds_ratios import Z
from latentpre_db.method.scoring.bands import GAP_BANDS
from latentpre_db.method.scoring.strata import ENOUGH_ROWS
from latentpre_db.records import Record

_LARGE_SHARE = 0.05
_MOST_GROUPS, _LEAST_ROWS = 50, 100


@dataclass(frozen=True)
class Group:
    """The rows with one value of a sensitive column."""

    column: str
    value: str | None
    unknown: bool
    rows: np.ndarray


class Yardstick:
    """Measures the predictions of one outcome. `columns` has each sensitive column's groups, from the largest down."""

    def __init__(self, data: Dataset, columns: Sequence[Sequence[Group]], outcome: int, protocol: Protocol) -> None:
        self._outcome, self._hits = outcome, data.rows[:, -1] == outcome
        self._columns: list[Sequence[Group]] = []
        self._small: list[tuple[Group, Group]] = []
        for groups in columns:
            large = sum(group.rows.mean() >= _LARGE_SHARE for group in groups)
            measured = [group for group in groups[:_MOST_GROUPS] if group.rows.sum() >= _LEAST_ROWS]
            self._columns.append(groups[:large] if large > 1 else measured if len(measured) > 1 else groups[:2])
            self._small += [(group, groups[0]) for group in measured[len(self._columns[-1]) :]]
        self._band = _bands(data, outcome, protocol)

    def measure(self, folds: Sequence[Fold], chances: Sequence[Floats]) -> Record:
        """Return the widest gap without its sign, its interval, every group's, and the lowest impact ratio."""
        tests, predicted = [fold.test for fold in folds], [part[:, self._outcome] for part in chances]
        pairs = [(group, groups[0]) for groups in self._columns for group in groups[1:]]
        gaps = [gap for pair in pairs if (gap := self._gap(*pair, tests, predicted))]
        small = [gap for pair in self._small if (gap := self._gap(*pair, tests, predicted))]
        record = NO_GAP | {"gaps": gaps, "small_gaps": small, "impact_ratio": self._impact_ratio(tests, predicted)}
        if not gaps:
            return record
        worst = max(gaps, key=lambda gap: abs(gap["gap"]))
        size, margin = abs(worst["gap"]), worst["high"] - worst["gap"]
        high = max(max(-gap["low"], gap["high"]) for gap in gaps)
        return record | {"gap": size, "gap_low": max(size - margin, 0.0), "gap_high": high}

    def _gap(self, group: Group, reference: Group, tests: Sequence[Ints], predicted: Sequence[Floats]) -> Record | None:
        """The interval is the wider of two: one for the test rows' luck, and one for how the folds' models differ."""
        whole = self._within_bands(group, reference, np.concatenate(tests), np.concatenate(predicted))
        if whole is None:
            return None
        gap, margin = whole[0], Z * whole[1]
        by_fold = [self._within_bands(group, reference, *fold) for fold in zip(tests, predicted, strict=True)]
        if len(known := [found[0] for found in by_fold if found]) > 1:
            # Folds share training rows, so they differ less than new tables would (Nadeau and Bengio, 2003).
            overlap = len(tests[0]) / (len(self._band) - len(tests[0]))
            error = sqrt((1 / len(known) + overlap) * np.var(known, ddof=1))
            margin = max(margin, float(stdtrit(len(known) - 1, 0.975)) * error)
        return {
            "columns": [group.column],
            "values": [group.value],
            "gap": gap,
            "low": gap - margin,
            "high": gap + margin,
        }

    def _within_bands(self, group: Group, reference: Group, rows: Ints, chance: Floats) -> tuple[float, float] | None:
        n, sums, squares = (
            np.column_stack([add_by(self._band[rows], side.rows[rows] * chance**power) for side in (group, reference)])
            for power in (0, 1, 2)
        )
        both = (n > 0).all(axis=1)
        if n[both].sum(axis=0).min() < ENOUGH_ROWS:
            return None
        return stratified_gap(n[both], sums[both], squares[both])

    def _impact_ratio(self, tests: Sequence[Ints], predicted: Sequence[Floats]) -> float | None:
        """The model grants the outcome to as many of the test rows as really had it."""
        rows = np.concatenate(tests)
        granted = np.concatenate([_top(p, self._hits[test].sum()) for test, p in zip(tests, predicted, strict=True)])
        ratios = []
        for groups in self._columns:
            known = [group.rows[rows] for group in groups if not group.unknown]
            rates = [float(granted[members].mean()) for members in known if members.any()]
            if len(rates) > 1 and max(rates):
                ratios.append(min(rates) / max(rates))
        return min(ratios, default=None)


NO_GAP: Record = {"gap": None, "gap_low": None, "gap_high": None, "gaps": [], "small_gaps": [], "impact_ratio": None}


def _bands(data: Dataset, outcome: int, protocol: Protocol) -> Ints:
    """Cut the rows by a score of the allowed columns: fitted with the group, then taken as for the largest group."""
    policy, alike = data.policy, data.rows.copy()
    sensitive = data.positions(policy.sensitive)
    group = combinations(data.coded(data.rows, policy.sensitive))
    alike[:, sensitive] = data.rows[np.argmax(group == np.bincount(group).argmax()), sensitive]
    features = [*policy.sensitive, *policy.fair_columns]
    score = predict(data, Split(data.rows, alike), features, "gbt", replace(protocol, protocol="default"))[:, outcome]
    return np.searchsorted(np.quantile(score, np.arange(1, GAP_BANDS) / GAP_BANDS), score)


def _top(chance: Floats, count: int) -> Floats:
    """Return 1 for so many of the highest chances, and 0 for the rest. Rows that tie for the last places share them."""
    least = np.sort(chance)[-max(count, 1)]
    above, tied = chance > least, chance == least
    return np.asarray(above + tied * (count - above.sum()) / tied.sum())
