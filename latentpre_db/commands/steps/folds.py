"""A table's rows for `evaluate`, and the product's own repair of a training fold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from latentpre_db.commands.steps.fitting import fit, model_of, sample_key
from latentpre_db.commands.steps.plan import Plan
from latentpre_db.counts.formulas import Floats, Ints, Name, run
from latentpre_db.counts.memory import MemoryCounts
from latentpre_db.evaluation.dataset import Dataset, combinations
from latentpre_db.method.amounts.ruler import knee_of
from latentpre_db.method.draws import Fit
from latentpre_db.method.scoring.rows import finer
from latentpre_db.method.scoring.strata import ENOUGH_ROWS, LABEL_STRATUM, label_strata
from latentpre_db.policy import Policy
from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.counting.choose_coding import MOST_UNBINNED
from latentpre_db.postgres.counting.coded_counts import CodedCounts
from latentpre_db.postgres.counting.raw.raw_counts import count_raw
from latentpre_db.postgres.counting.score_counts import count_label
from latentpre_db.postgres.counting.values.coding import with_finer
from latentpre_db.postgres.counting.weight_counts import with_weight_column
from latentpre_db.postgres.drawing import evaluation_rows
from latentpre_db.postgres.drawing.draw import Draw
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.progress import Stopwatch
from latentpre_db.settings import Settings

_ROD_BANDS = 32
# A forest works in single precision.
_LARGEST = 1e30


@dataclass(frozen=True)
class Repaired:
    rows: Ints
    weights: Floats | None
    fitted: Fit


@dataclass(frozen=True)
class EvaluationRows:
    """The numbered rows on the server, the same rows here, and each one's group and stratum for ROD."""

    space: Workspace
    data: Dataset
    positions: list[dict[str | None, int]]
    group: Ints
    stratum: Ints
    allowed: dict[Name, Ints]
    """Each allowed column's finest codes."""

    def repaired(self, train: Ints, settings: Settings) -> Repaired:
        """Fit on these rows and draw them in SQL, as `repair` does."""
        policy = self.data.policy
        with self.space.db.savepoint(keep=False):
            space = evaluation_rows.subset(self.space, train.tolist())
            key = space.source.primary_key
            by = sample_key(key, policy, settings)
            raw = count_raw(space, space.source.name, policy.counted, policy.label, sample_by=by)
            coded = count_label(raw, policy, settings, continuous=self.data.continuous)
            plan = Plan(policy, settings, [])
            fitted = fit(coded, plan, Stopwatch())
            draw = Draw(model_of(fitted, raw, coded, plan, key), space.source)
            weight = draw.model.weight_column
            drawn = evaluation_rows.read_values(
                with_weight_column(space, weight), [weight] if weight else fitted.redrawn, draw
            )
        result = np.repeat(self.data.rows[np.sort(train)], settings.copies, axis=0)
        if weight:
            made = np.array(drawn[0], float)
            return Repaired(result, made / made.mean() if policy.weight else made, fitted)
        for position, texts in zip(self.data.positions(fitted.redrawn), drawn, strict=True):
            result[:, position] = self._places(position, texts)
        own = np.repeat(self.data.weight_of(np.sort(train)), settings.copies)
        return Repaired(result, own if policy.weight else None, fitted)

    def _places(self, column: int, texts: Sequence[str | None]) -> Ints:
        """A drawn number can lie between two neighbours among the table's. It is then taken for the higher."""
        places, numbers = np.array([self.positions[column].get(text, -1) for text in texts]), self.data.numbers[column]
        if numbers is not None and len(between := np.flatnonzero(places < 0)):
            order = np.argsort(numbers)
            places[between] = order[np.searchsorted(numbers[order], _numbers([texts[at] for at in between.tolist()]))]
        return places


def read_table(space: Workspace, coded: CodedCounts, policy: Policy, *, exact_strata: bool) -> EvaluationRows:
    codings = with_finer(coded.codings, policy)
    codes = {name: np.array(column) for name, column in evaluation_rows.read_codes(space, codings).items()}
    positions, cells, code_tables, numbers, values = [], [], [], [], []
    for name, texts in zip(policy.columns, evaluation_rows.read_values(space, policy.columns), strict=True):
        positions.append({text: position for position, text in enumerate(dict.fromkeys(texts))})
        cells.append(np.array([positions[-1][text] for text in texts]))
        code_tables.append(codes[name][np.unique(cells[-1], return_index=True)[1]])
        coding = coded.codings[name]
        found_to_be_codes = coding.edges is None and coding.distinct > MOST_UNBINNED
        numeric = space.source.role(name).ordered and name not in policy.categorical and not found_to_be_codes
        numbers.append(_numbers(list(positions[-1])) if numeric else None)
        values.append(_values(list(positions[-1]), space.source.role(name)))
    data = Dataset(policy, np.column_stack(cells), code_tables, numbers, values, coded.continuous)
    if policy.weight:
        weights = np.array(evaluation_rows.read_values(space, [policy.weight])[0], float)
        data = replace(data, weights=weights / weights.mean())
    if policy.cluster:
        (texts,) = evaluation_rows.read_values(space, [policy.cluster])
        number = {text: at for at, text in enumerate(dict.fromkeys([None, *texts]))}
        data = replace(data, cluster=np.array([number[text] for text in texts]))
    if coded.continuous:
        amounts = np.sort(data.learnt[data.rows[:, -1]])
        data = replace(
            data, in_logarithms=bool(amounts[0] > 0 and knee_of(amounts, np.ones(len(amounts))) < amounts[-1])
        )

    stratum: Ints = np.zeros(len(data.rows), np.int64)
    if policy.admissible and (exact_strata or coded.continuous):
        stratum = combinations(data.rows[:, data.positions(policy.admissible)])
    elif policy.admissible:
        counts = MemoryCounts(codes, {name: coded.counts.sizes[name] for name in codes}, np.ones(len(stratum)))
        strata = label_strata(counts, policy, policy.admissible, ENOUGH_ROWS, _ROD_BANDS)
        stratum = run(strata.steps, codes)[LABEL_STRATUM]
    finest: list[Name] = [fine if (fine := finer(policy, name)) in codes else name for name in policy.fair_columns]
    # ROD has to know each row's group. Of one group, it gives nothing.
    group = combinations(data.coded(data.rows, () if policy.sensitive_probabilities else policy.sensitive))
    return EvaluationRows(space, data, positions, group, stratum, {name: codes[name] for name in finest})


def _values(texts: list[str | None], column: Column) -> np.ndarray:
    """Return the values as pandas reads them, but dates and times as seconds."""
    if column.ordered:
        return np.array(texts, np.int64) if column.value_type == "int8" and None not in texts else _numbers(texts)
    if column.base == "bool":
        return np.array([np.nan if text is None else text == "true" for text in texts])
    return np.array([np.nan if text is None else text for text in texts], object)


def _numbers(texts: list[str | None]) -> Floats:
    """Return the values as floats. NULL is NaN, and an infinity becomes the most extreme finite value."""
    numbers = np.array([float("nan" if text is None else text) for text in texts])
    finite = np.clip(numbers[np.isfinite(numbers)], -_LARGEST, _LARGEST)
    return np.clip(numbers, finite.min(), finite.max()) if len(finite) else np.zeros(len(numbers))
