"""A model's gaps and its impact ratio, on rows that it was not trained on."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import add_by
from latentpre_db.criteria import HANDFUL
from latentpre_db.evaluation import intervals
from latentpre_db.evaluation.scoring import Fold
from latentpre_db.method.comparison.comparison import MOST_PAIRS, Comparison
from latentpre_db.method.comparison.parts import side_weights
from latentpre_db.records import Record

_LARGE_SHARE = 0.05
_LEAST_ROWS = 100


@dataclass(frozen=True)
class Group:
    """The rows with one value of a sensitive column."""

    column: str
    value: str | None
    unknown: bool
    rows: np.ndarray
    """Whether each is in the group or, for a trait that has only probabilities, the chance of that."""

    @property
    def estimated(self) -> bool:
        return bool(self.rows.dtype != bool)


class Yardstick:
    """Measures the predictions of one class, which the rows in `hits` have.

    `columns` has each sensitive column's groups: the reference, and then from the largest down.
    """

    def __init__(
        self, comparison: Comparison, columns: Sequence[Sequence[Group]], outcome: int, hits: np.ndarray
    ) -> None:
        self._comparison, self._outcome, self._hits = comparison, outcome, hits
        self._groups = {groups[0].column: groups for groups in columns}
        self._columns: list[Sequence[Group]] = []
        self._small: list[tuple[Group, Group]] = []
        for groups in columns:
            large = 1 + sum(group.rows.mean() >= _LARGE_SHARE for group in groups[1:])
            measured = [group for group in groups[:MOST_PAIRS] if group.rows.sum() >= _LEAST_ROWS]
            self._columns.append(groups[:large] if large > 1 else measured if len(measured) > 1 else groups[:2])
            self._small += [(group, groups[0]) for group in measured[len(self._columns[-1]) :]]

    def measure(self, folds: Sequence[Fold], chances: Sequence[Floats]) -> Record:
        """Return the widest gap without its sign, its interval, every group's, and the lowest impact ratio."""
        tests, predicted = [fold.test for fold in folds], [part[:, self._outcome] for part in chances]
        pairs = [(group, groups[0]) for groups in self._columns for group in groups[1:]]
        chance, fold_of = np.zeros(len(self._hits)), np.full(len(self._hits), -1)
        for number, test in enumerate(tests):
            chance[test], fold_of[test] = predicted[number], number
        gaps = [gap for pair in pairs if (gap := self._gap(*pair, chance, fold_of))]
        small = [gap for pair in self._small if (gap := self._gap(*pair, chance, fold_of))]
        record = NO_GAP | {"gaps": gaps, "small_gaps": small} | self._impact(tests, predicted)
        if not gaps:
            return record
        worst = max(gaps, key=lambda gap: abs(gap["gap"]))
        size, margin = abs(worst["gap"]), worst["high"] - worst["gap"]
        high = max(max(-gap["low"], gap["high"]) for gap in gaps)
        group = {key: worst[key] for key in ("columns", "values", "against")}
        return record | {"gap": size, "gap_low": max(size - margin, 0.0), "gap_high": high, "gap_group": group}

    def of_amounts(self, folds: Sequence[Fold], amounts: Sequence[Floats], *, of_one_sign: bool) -> Record:
        """Return the same for predicted amounts. In place of an impact ratio, the gap is a percentage too."""
        record: Record = self.measure(folds, amounts) | {
            "impact_ratio": None,
            "impact_group": None,
            "gap_percent": None,
        }
        if not (of_one_sign and (widest := record["gap_group"])):
            return record
        groups = next(groups for groups in self._columns if [groups[0].column] == widest["columns"])
        group, predicted = next(g for g in groups if [g.value] == widest["values"]), np.zeros(len(self._hits))
        for fold, part in zip(folds, amounts, strict=True):
            predicted[fold.test] = part[:, 0]
        if group.estimated:
            tested = np.concatenate([fold.test for fold in folds])
            own = next(gap["gap"] for gap in record["gaps"] if gap | widest == gap)
            base = self._mean(group, tested, predicted[tested]) - own
        else:
            contrast = self._comparison.contrast(group.rows, groups[0].rows)
            base = float(np.average(predicted[contrast.chosen], weights=side_weights(contrast)[1]))
        return record | {"gap_percent": float(100 * record["gap"] / abs(base))}

    def _gap(self, group: Group, reference: Group, chance: Floats, fold_of: Ints) -> Record | None:
        if group.estimated:
            contrast = self._comparison.contrast_by_chances(self._chances(group, reference))
        else:
            contrast = self._comparison.contrast(group.rows, reference.rows)
        if (whole := contrast.gap(chance)) is None:
            return None
        by_fold = [contrast.gap(chance, fold_of == number) for number in range(fold_of.max() + 1)]
        gap, known = whole.value, [found.value for found in by_fold if found]
        margin = intervals.margin(whole.error, known, (fold_of == 0).sum(), (fold_of != 0).sum())
        return _named(group, reference) | {"gap": gap, "low": gap - margin, "high": gap + margin}

    def _impact(self, tests: Sequence[Ints], predicted: Sequence[Floats]) -> Record:
        """The model grants the outcome to as many of the test rows as really had it."""
        rows = np.concatenate(tests)
        weights = self._comparison.n
        granted = np.concatenate(
            [_top(p, weights[test], self._hits[test]) for test, p in zip(tests, predicted, strict=True)]
        )
        ratios: list[Record] = []
        for groups in self._columns:
            known = [group for group in groups if not group.unknown and group.rows[rows].sum() >= HANDFUL]
            rates = [min(max(self._mean(group, rows, granted), 0), 1) for group in known]
            if len(rates) > 1 and max(rates):
                lowest, *_, highest = (known[at] for at in np.argsort(rates))
                ratios.append({"impact_ratio": min(rates) / max(rates), "impact_group": _named(lowest, highest)})
        return min(ratios, key=itemgetter("impact_ratio"), default={})

    def _mean(self, group: Group, rows: Ints, values: Floats) -> float:
        weights = self._comparison.n[rows]
        if group.estimated:
            root = np.sqrt(weights)
            return float(np.linalg.lstsq(self._chances(group)[rows] * root[:, None], values * root)[0][0])
        return float(np.average(values, weights=weights * group.rows[rows]))

    def _chances(self, *first: Group) -> Floats:
        """Return each row's chances of these groups, and then of their trait's others."""
        others = [group for group in self._groups[first[0].column] if not any(group is one for one in first)]
        return np.column_stack([group.rows for group in (*first, *others)])


NO_GAP: Record = {
    **dict.fromkeys(["gap", "gap_low", "gap_high", "gap_group", "impact_ratio", "impact_group"]),
    "gaps": [],
    "small_gaps": [],
}


def _named(group: Group, against: Group) -> Record:
    return {"columns": [group.column], "values": [group.value], "against": [against.value]}


def _top(chance: Floats, weights: Floats, hits: np.ndarray) -> Floats:
    """Return 1 for as many of the highest chances as there are hits. Rows that tie for the last places share them."""
    rank = np.unique(-chance, return_inverse=True)[1]
    tied = add_by(rank, weights)
    return np.asarray(np.clip((weights @ hits - np.cumsum(tied)) / tied + 1, 0, 1)[rank])
