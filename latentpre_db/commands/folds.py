"""A table's rows for `evaluate`, and the product's own repair of a training fold."""

from dataclasses import dataclass

import numpy as np

from latentpre_db.commands.repair import model_of
from latentpre_db.commands.source import Plan
from latentpre_db.evaluation.dataset import Dataset, combinations
from latentpre_db.method.fit import Fit, fit
from latentpre_db.method.formulas import Floats, Ints, run
from latentpre_db.method.memory import MemoryCounts
from latentpre_db.method.strata import ENOUGH_ROWS, LABEL_STRATUM, label_strata
from latentpre_db.policy import Policy
from latentpre_db.postgres import rows
from latentpre_db.postgres.coding import with_finer
from latentpre_db.postgres.draw import Draw
from latentpre_db.postgres.survey import Survey, survey
from latentpre_db.postgres.tally import tally
from latentpre_db.postgres.work import Workspace
from latentpre_db.progress import Stopwatch
from latentpre_db.settings import Settings

_ROD_BANDS = 32
# A forest works in single precision.
_LARGEST = 1e30


@dataclass(frozen=True)
class Table:
    """The numbered rows on the server, the same rows here, and each one's group and stratum for ROD."""

    space: Workspace
    data: Dataset
    positions: list[dict[str | None, int]]
    group: Ints
    stratum: Ints

    def repaired(self, train: Ints, settings: Settings) -> tuple[Ints, Fit]:
        """Fit on these rows and draw them in SQL, as `repair` does."""
        policy = self.data.policy
        with self.space.db.savepoint(keep=False):
            space = rows.subset(self.space, train.tolist())
            counted = tally(space, space.source.name, policy.columns, policy.label)
            surveyed = survey(counted, policy, settings)
            fitted = fit(surveyed.counts, policy, settings, Stopwatch())
            key = space.source.primary_key
            draw = Draw(model_of(fitted, counted, surveyed, Plan(policy, settings, []), key), space.source, key)
            drawn = rows.read_values(space, fitted.redrawn, draw)
        result = np.repeat(self.data.rows[np.sort(train)], settings.copies, axis=0)
        for position, texts in zip(self.data.positions(fitted.redrawn), drawn, strict=True):
            result[:, position] = [self.positions[position][text] for text in texts]
        return result, fitted


def read_table(space: Workspace, surveyed: Survey, policy: Policy, *, exact_strata: bool) -> Table:
    codings = with_finer(surveyed.codings, policy)
    codes = {name: np.array(column) for name, column in rows.read_codes(space, codings).items()}
    positions, cells, code_tables, numbers = [], [], [], []
    for name, texts in zip(policy.columns, rows.read_values(space, policy.columns), strict=True):
        positions.append({text: position for position, text in enumerate(dict.fromkeys(texts))})
        cells.append(np.array([positions[-1][text] for text in texts]))
        code_tables.append(codes[name][np.unique(cells[-1], return_index=True)[1]])
        numeric = space.source.columns[name].ordered and name not in policy.categorical
        numbers.append(_numbers(list(positions[-1])) if numeric else None)
    data = Dataset(policy, np.column_stack(cells), code_tables, numbers)

    stratum: Ints = np.zeros(len(data.rows), np.int64)
    if policy.admissible and exact_strata:
        stratum = combinations(data.rows[:, data.positions(policy.admissible)])
    elif policy.admissible:
        counts = MemoryCounts(codes, surveyed.counts.sizes, np.ones(len(stratum)))
        strata = label_strata(counts, policy, policy.admissible, ENOUGH_ROWS, _ROD_BANDS, shrink=False)
        stratum = run(strata.steps, codes)[LABEL_STRATUM]
    return Table(space, data, positions, combinations(data.coded(data.rows, policy.sensitive)), stratum)


def _numbers(texts: list[str | None]) -> Floats:
    """Return the values as floats. NULL is NaN, and an infinity becomes the most extreme finite value."""
    numbers = np.array([float("nan" if text is None else text) for text in texts])
    finite = np.clip(numbers[np.isfinite(numbers)], -_LARGEST, _LARGEST)
    return np.clip(numbers, finite.min(), finite.max()) if len(finite) else np.zeros(len(numbers))
