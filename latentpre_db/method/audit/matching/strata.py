"""Comparable rows: those with the same values if there are enough of them, else those alike in both scores."""

from collections.abc import Mapping, Sequence

import numpy as np

from latentpre_db.counts.formulas import (
    MISSING,
    Bucket,
    Choose,
    Derived,
    Floats,
    Formula,
    Ints,
    Name,
    Steps,
    Sum,
    Take,
    evaluate,
    run,
    total,
)
from latentpre_db.counts.tables import Contingency, Totals, add_by, position_among
from latentpre_db.method.audit.groups.levels import Levels
from latentpre_db.method.audit.groups.pairs import GROUP_SIDE, REFERENCE_SIDE, Pair
from latentpre_db.method.audit.matching.matching_scores import (
    FOLD,
    LabelScore,
    column_of,
    fold_steps,
    label_score,
)
from latentpre_db.method.audit.matching.mixtures import Mixed
from latentpre_db.method.audit.matching.odds_ratios import Estimate, mantel_haenszel
from latentpre_db.method.audit.matching.placed import Placed, place_in
from latentpre_db.method.comparison.membership import GroupScores
from latentpre_db.method.groups import GROUP, Groups
from latentpre_db.method.sample_design import SAMPLE
from latentpre_db.method.scoring.bands import band_bounds
from latentpre_db.method.scoring.regression import Term
from latentpre_db.method.scoring.rows import Rows, finer
from latentpre_db.method.scoring.score import regions
from latentpre_db.method.scoring.strata import ENOUGH_ROWS
from latentpre_db.method.weights import CLUSTER, WEIGHT_CLASS, rows_as_one, unevenness
from latentpre_db.policy import Policy

EXACT = Derived("exact")
"""The number of a row's exact stratum, from 1, or 0 for a row that is pooled. The last is for rows that are alone."""

FITTED = -1
"""In place of an outcome, this asks for the strata of `add_fitted`."""

_LABEL_BANDS = 96
_GROUP_BANDS = 32
# Each band is counted by every cell of probabilities, which on a large table would make a million combinations.
_FEWER_BANDS = 8
_ROWS_IN_A_CELL = 10
_REFERENCE_ROWS = 5
_FITTED_BAND = Derived("fitted_band")
# With fewer sampled rows, what a score misses of the codes moves a ratio by about 2% or more.
_ROWS_FOR_A_CODE = 150
_FEWEST_SCORED, _MOST_SCORED = 4, 32


def count_by_code(counts: Totals, policy: Policy, levels: Mapping[Name, Levels]) -> dict[Name, Contingency]:
    """Count all rows by the groups and by each column of codes that the sample has too few rows of to balance them."""
    sampled = counts.sample.kept.rows
    names = [name for name in policy.fair_columns if sampled < min(counts.rows, _ROWS_FOR_A_CODE * counts.sizes[name])]
    requests = [[name, *policy.sensitive] for name in names if not levels[name].order]
    found = counts.cross_tables({}, {}, requests) if requests else []
    return {request[0]: moments.table for request, moments in zip(requests, found, strict=True)}


class Strata:
    """The strata of every pair and outcome, as formulas over some of the allowed columns.

    They are chosen from the sample. `steps` computes the columns in `sizes`, by which all rows are then counted.
    `by_code` is from `count_by_code`.
    """

    def __init__(
        self,
        counts: Totals,
        policy: Policy,
        given: Sequence[str],
        levels: Mapping[Name, Levels],
        rows: Rows,
        groups: Groups,
        pairs: Sequence[Pair],
        fitted: GroupScores,
        by_code: Mapping[Name, Contingency],
    ) -> None:
        self.steps: Steps = {GROUP: groups.formula, EXACT: total([])}
        self.sizes: dict[Name, int] = {GROUP: len(groups), EXACT: 2}
        self.sample = run(self.steps, {**rows.columns, **rows.sensitive})
        """The sample's columns, and those of the steps."""
        self.plain_rows = not {WEIGHT_CLASS, CLUSTER} & counts.sizes.keys()
        self._rows, self._by_code = rows, by_code
        self._uneven, self._as_one = unevenness(counts), rows_as_one(counts)
        self._label_scores: dict[int, LabelScore] = {}
        self._group_bands: dict[Pair, Derived] = {}
        self._kinds: dict[Pair, Derived] = {}
        self._columns = [column_of(policy, levels[name], rows.columns, rows.sizes) for name in given]
        if not given:
            return
        names: list[Name] = [*given, *(name for column in given if (name := finer(policy, column)) in rows.columns)]
        # An exact stratum should expect a few rows of every reference, or its other rows would have none to meet.
        fewest = min(pair.reference_rows for pair in pairs)
        enough = max(ENOUGH_ROWS, int(_ROWS_IN_A_CELL * self._as_one), _REFERENCE_ROWS * counts.rows // fewest)
        exact = counts.sample.kept.table(names, enough).codes
        stratum: Formula = total([position_among(counts, names, exact)], -MISSING)
        if rare := [Bucket(name, np.array([code])) for name in given if (code := levels[name].lone_code)]:
            stratum = Choose(Bucket(total(rare), np.array([1])), [stratum, total([], len(exact) + 1)])
        self._add(EXACT, stratum, len(exact) + 2)
        self._pooled = self.sample[EXACT] == 0
        self._add_steps(fold_steps({name: counts.sizes[name] for name in names}))
        for scored in dict.fromkeys(map(self._scored, range(len(rows.by_class)))):
            score = label_score(self._columns, self.sample[FOLD], rows.group, rows.n, rows.by_class[scored])
            self._label_scores[scored] = score
            self._add_steps({_score_of(scored): score.formula})
            self._add_bands(_band_of(scored), _score_of(scored), self._pooled, _LABEL_BANDS)
        # Each group score costs a count of all rows. The smaller a group, the less its wide interval needs one.
        most = np.clip(_FEWEST_SCORED * SAMPLE // (counts.rows * len(self._label_scores)), _FEWEST_SCORED, _MOST_SCORED)
        for pair in sorted((pair for pair in pairs if not pair.is_reference), key=lambda pair: -pair.rows)[:most]:
            self._score_group(pair, fitted, _FEWER_BANDS if pair.estimated and counts.rows > SAMPLE else _GROUP_BANDS)
        if policy.sensitive_probabilities:
            for pair in self._group_bands:
                self._merge_cells(pair)

    def columns(self, pair: Pair, outcome: int) -> list[Name]:
        """Return the columns that `place` reads."""
        return [EXACT, *self._bands(pair, outcome), self._kinds.get(pair, GROUP)]

    def place(self, pair: Pair, outcome: int, table: Mapping[Name, Ints]) -> Placed | Mixed:
        """Put a table's combinations in the pair's strata. A pair with few rows gets fewer and wider bands."""
        # Rows that are alone meet no row of the other side.
        group, alone = table[self._kinds.get(pair, GROUP)], table[EXACT] == self.sizes[EXACT] - 1
        chosen = np.flatnonzero(pair.takes[group] & ~alone if pair.estimated else pair.takes[group])
        exact, bands = table[EXACT][chosen].astype(np.int64), self._bands(pair, outcome)
        cells = (min(pair.rows, pair.reference_rows) + pair.reference_rows) / _ROWS_IN_A_CELL / self._as_one
        key, radix = np.zeros_like(exact), 1
        for done, band in enumerate(reversed(bands)):
            count = min(self.sizes[band], max(2, round(cells ** (1 / (len(bands) - done)))))
            key += radix * (table[band][chosen].astype(np.int64) * count // self.sizes[band])
            cells, radix = cells / count, radix * count
        exact += alone[chosen] * pair.side[group[chosen]]
        return place_in(pair, chosen, np.where(exact > 0, exact + radix - 1, key), group[chosen])

    def place_sample(self, pair: Pair, outcome: int) -> tuple[Placed | Mixed, Floats, Floats, Floats]:
        """Return the pair's part of the sample: each combination's rows, its hits, and its sampled hits and misses.

        A side that was sampled more densely counts for more, which leaves the odds ratio as it is.
        """
        rows, placed = self._rows, self.place(pair, outcome, self.sample)
        side = placed.side if isinstance(placed, Placed) else np.zeros_like(placed.chosen)
        sides = [placed.chosen[side == one] for one in (GROUP_SIDE, REFERENCE_SIDE)]
        spare = np.array([rows.spare_evidence(chosen) for chosen in sides])[side]
        sampled = (rows.by_class / rows.each).take(placed.chosen, axis=1)
        n, hits = rows.n[placed.chosen] * spare, rows.by_class[outcome][placed.chosen] * spare
        return placed, n, hits, np.array([sampled[outcome], sampled.sum(axis=0) - sampled[outcome]])

    def held_out_cells(self, pair: Pair, outcome: int) -> Floats | None:
        """Return the pair's sampled rows, with its group score, if it has one, fitted in folds as the label's is."""
        if (band := self._group_bands.get(pair)) is None:
            return None
        chosen, n, in_group = self._sides(pair)
        columns, fold = [column.within(chosen) for column in self._columns], self.sample[FOLD][chosen]
        score = evaluate(label_score(columns, fold, np.zeros_like(fold), n, n * in_group).formula, self.sample)
        bounds = band_bounds(score[chosen & self._pooled], n[self._pooled[chosen]], _GROUP_BANDS, 1)
        bands = np.searchsorted(bounds, score, side="right") * self.sizes[band] // (len(bounds) + 1)
        return self.place(pair, outcome, {**self.sample, band: bands}).cells(n, self._rows.by_class[outcome][chosen])

    def estimate(self, pair: Pair, outcome: int, cells: Floats) -> Estimate | None:
        """Combine the strata's tables, allowing for the noise in the label's score, as far as the group is pooled."""
        if not (pooled := self.pooled_share(pair)):
            return mantel_haenszel(cells)
        return mantel_haenszel(cells, 1 + pooled * self._label_scores[self._scored(outcome)].leverage, pooled)

    def pooled_share(self, pair: Pair) -> float:
        """Return the share of the group's rows that are in bands, among those that are not alone."""
        own = self._rows.n * pair.shares[GROUP_SIDE, self.sample[GROUP]] * (self.sample[EXACT] < self.sizes[EXACT] - 1)
        return float(own[self._pooled].sum() / own.sum()) if self._label_scores and own.any() else 0.0

    def by_label(self, outcome: int) -> Ints:
        """Return each sampled combination's exact stratum, or else its band of the label's score."""
        if not self._label_scores:
            return self.sample[EXACT]
        return np.where(
            self._pooled, self.sizes[EXACT] + self.sample[_band_of(self._scored(outcome))], self.sample[EXACT]
        )

    def regions(self, outcome: int) -> Term:
        """Return the fifths of the rows, from the least likely to have the outcome up."""
        scored = self._scored(outcome)
        return regions(Sum([_score_of(scored)], [1 if scored == outcome else -1]), self.sample, self._rows.n)

    def wide_bands(self, outcome: int, most: int) -> Derived:
        """Add a step that cuts all rows into a few bands of the label's score, and return its name."""
        scored = self._scored(outcome)
        if (band := Derived(f"wide_band_{scored}_{most}")) not in self.steps:
            self._add_bands(band, _score_of(scored), np.ones_like(self._pooled), most)
        return band

    def add_fitted(self, fitted: Formula) -> None:
        """Add strata in which bands of a least-squares fit take the place of the label's.

        Those follow other rows' labels, which go with a row's residual from such a fit. The fit itself does not.
        """
        values, shares = evaluate(fitted, self.sample), np.arange(1, _LABEL_BANDS) / _LABEL_BANDS
        bounds = np.unique(np.quantile(values, shares, weights=self._rows.n, method="inverted_cdf")).astype(np.int64)
        self._add(_FITTED_BAND, Bucket(fitted, bounds), len(bounds) + 1)

    def _scored(self, outcome: int) -> int:
        """Return the class whose score serves an outcome. Two classes share one, so their ratios are inverses."""
        classes = len(self._rows.by_class)
        return outcome if classes > 2 else classes - 1

    def _bands(self, pair: Pair, outcome: int) -> list[Derived]:
        band = _FITTED_BAND if outcome == FITTED else _band_of(self._scored(outcome))
        of_label = [band] if self._label_scores else []
        return [*of_label, self._group_bands[pair]] if pair in self._group_bands else of_label

    def _sides(self, pair: Pair) -> tuple[np.ndarray, Floats, Floats]:
        """Return which sampled combinations are the pair's, their rows, and the group's share of those."""
        own, other = pair.shares[:, self.sample[GROUP]]
        either = (own + other)[chosen := own + other > 0]
        return chosen, self._rows.n[chosen] * either, own[chosen] / either

    def _score_group(self, pair: Pair, fitted: GroupScores, bands: int) -> None:
        chosen, n, in_group = self._sides(pair)
        if min(n @ in_group, n @ (1 - in_group), n[self._pooled[chosen]].sum()) >= ENOUGH_ROWS:
            band = Derived(f"group_band_{len(self._group_bands)}")
            columns = [column.within(chosen, self._lean(pair, column.fine)) for column in self._columns]
            # Weights lessen the rows' evidence, but a score that shrank for that would not balance small codes.
            score = fitted.of(columns, n * self._uneven, in_group, self._as_one)
            self._add_bands(band, score, chosen & self._pooled, bands)
            self._group_bands[pair] = band

    def _merge_cells(self, pair: Pair) -> None:
        """Have the GROUPs that are alike to the pair counted as one. Cells of probabilities make its table long."""
        chances = pair.estimated.chances if pair.estimated else pair.shares.T
        _, first, alike = np.unique(chances, axis=0, return_index=True, return_inverse=True)
        self._kinds[pair] = Derived(f"kind_{len(self._kinds)}")
        self._add(self._kinds[pair], Take(first[alike.ravel()], GROUP), self.sizes[GROUP])

    def _lean(self, pair: Pair, term: Term) -> Floats | None:
        if not isinstance(term.index, str) or (table := self._by_code.get(term.index)) is None:
            return None
        code, *sensitive = table.codes.T
        group = evaluate(self.steps[GROUP], dict(zip(self._rows.sensitive, sensitive, strict=True)))
        own, other = (add_by(code, table.n * share, term.size) for share in pair.shares[:, group])
        # One more row, divided as all are, keeps the odds finite.
        share = pair.rows / (pair.rows + pair.reference_rows)
        return np.log((own + share) / (other + 1 - share))

    def _add_bands(self, band: Derived, score: Formula, chosen: np.ndarray, most: int) -> None:
        n, scores = self._rows.n[chosen], evaluate(score, self.sample)
        bounds = band_bounds(scores[chosen], n, most, 1) if len(n) else np.zeros(1, np.int64)
        self.steps[band], self.sizes[band] = Bucket(score, bounds), len(bounds) + 1
        self.sample[band] = evaluate(Bucket(band, bounds), {band: scores})

    def _add(self, name: Derived, formula: Formula, size: int) -> None:
        self._add_steps({name: formula})
        self.sizes[name] = size

    def _add_steps(self, steps: Steps) -> None:
        self.steps |= steps
        self.sample = run(steps, self.sample)


def _score_of(outcome: int) -> Derived:
    return Derived(f"label_score_{outcome}")


def _band_of(outcome: int) -> Derived:
    return Derived(f"label_band_{outcome}")
