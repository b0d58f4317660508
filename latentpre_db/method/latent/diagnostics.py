"""What a fitted model says about itself."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from latentpre_db.counts.formulas import Floats, Name
from latentpre_db.counts.tables import Counts, add_by, tabulate
from latentpre_db.method.groups import GROUP, Groups, sensitive_sets
from latentpre_db.method.independence import chi_square, normalised_mutual_information
from latentpre_db.method.latent.em import Parameters
from latentpre_db.method.latent.factors import Factor
from latentpre_db.method.scoring.strata import ENOUGH_ROWS
from latentpre_db.notices import Notice
from latentpre_db.settings import Settings

_MOST_NMI = 1e-3
_LEAST_P_VALUE = 0.01


@dataclass(frozen=True)
class LatentCheck:
    """How much the latent attribute depends on some sensitive columns (the paper's section 6.4)."""

    columns: tuple[str, ...]
    nmi: float
    p_value: float | None

    @property
    def independent(self) -> bool:
        """Whether the dependence is too weak to matter or too weak to detect, by the paper's bounds."""
        return self.nmi < _MOST_NMI or self.p_value is None or self.p_value > _LEAST_P_VALUE


def check_latent(
    cells: Counts, parameters: Parameters, groups: Groups, sensitive: Sequence[str], sampled: int
) -> list[LatentCheck]:
    """Test the posterior's expected counts of state by sensitive group.

    `cells` counts by the factors' cells and the group, and rests on so many sampled rows.
    """
    expected = cells.expected(parameters.factors(), [GROUP]).counts[GROUP] * (sampled / cells.rows)
    state, group = np.nonzero(expected)
    checks = []
    for positions in sensitive_sets(sensitive):
        merged = np.unique(groups.codes[:, positions], axis=0, return_inverse=True)[1].ravel()
        table = tabulate([state, merged[group]], [len(expected), len(groups)], expected[state, group])
        columns = tuple(sensitive[position] for position in positions)
        checks.append(LatentCheck(columns, normalised_mutual_information(table), chi_square(table).p_value))
    return checks


def fixed_labels(label: Factor, chances: Floats, prior: Floats, settings: Settings) -> tuple[float, list[Notice]]:
    """Return the share of rows that are all but sure to get their own label back, and a warning if that matters."""
    own = (chances[label.stratum, :, label.outcomes[label.outcome, 0]] * prior).sum(axis=1)
    fixed = own > 0.999
    rows = add_by(label.stratum, label.n)[label.stratum]
    share = float(label.n[fixed].sum() / label.n.sum())
    if label.n[fixed & (rows < ENOUGH_ROWS)].sum() > 0.01 * label.n.sum():
        return share, [
            Notice(
                "labels_fixed",
                f"{share:.0%} of the labels cannot change, bias and all, because their rows are compared with too few "
                f"others; raise --min-stratum from {settings.min_stratum} to {ENOUGH_ROWS} or more",
            )
        ]
    if share > 0.75:
        return share, [
            Notice(
                "labels_fixed",
                f"{share:.0%} of the labels cannot change, because the admissible and additional columns settle them; "
                "check that none of those columns records the decision itself",
            )
        ]
    return share, []


def state_profiles(
    factors: Sequence[Factor], parameters: Parameters, chances: Floats, sizes: Mapping[Name, int]
) -> dict[str, Floats]:
    """Return, for each redrawn column, the share of each code that the draw gives within each state."""
    label, *blocks = factors
    rows = add_by(label.stratum, label.n, len(chances))
    profiles = {label.columns[0]: np.asarray((chances * rows[:, None, None]).sum(axis=0) / rows.sum())}
    for block in blocks:
        weights = parameters.conditionals[block.cell] * add_by(block.stratum, block.n)[block.stratum] / rows.sum()
        for column, codes in zip(block.columns, block.outcomes.T, strict=True):
            profiles[column] = np.array([add_by(codes[block.outcome], row, sizes[column]) for row in weights])
    return profiles
