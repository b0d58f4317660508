"""The check of the latent attribute against the sensitive columns."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency, entropy

from latentpre_db.counts.formulas import Derived
from latentpre_db.method.groups import GROUP, find_groups
from latentpre_db.method.latent.diagnostics import LatentCheck, check_latent
from latentpre_db.method.latent.em import Parameters
from latentpre_db.method.latent.factors import count_cells, find_factor
from tests.support.tables import counts_of, generator


def test_each_column_and_their_intersection_is_tested_against_the_posterior_worked_out_row_by_row():
    random = generator(38)
    sex, race = random.integers(0, [2, 3], (3000, 2)).T
    y, x = (random.random((2, 3000)) < 0.3 + 0.3 * sex).astype(int)
    frame = pd.DataFrame({"sex": sex, "race": race, "y": y, "x": x, "z": 0})
    prior, of_y, of_x = np.array([0.7, 0.3]), np.array([[0.9, 0.1], [0.2, 0.8]]), np.array([[0.6, 0.4], [0.1, 0.9]])

    counts, stratum = counts_of(frame), Derived("stratum")
    groups = find_groups(counts, ["sex", "race"])
    counts = counts.derive({GROUP: groups.formula, stratum: "z"}, {GROUP: 6, stratum: 1, "y": 2, "x": 2})
    factors = [find_factor(counts, f"{name}_cell", stratum, [name]) for name in "yx"]
    parameters = Parameters(prior, {factors[0].cell: of_y, factors[1].cell: of_x})
    checks = check_latent(count_cells(counts, factors, {GROUP: 6}), parameters, groups, ["sex", "race"], counts.rows)

    joint = prior * of_y.T[y] * of_x.T[x]
    posterior = pd.DataFrame(joint / joint.sum(axis=1, keepdims=True))
    assert [check.columns for check in checks] == [("sex",), ("race",), ("sex", "race")]
    for check in checks:
        table = posterior.groupby([frame[name] for name in check.columns]).sum().to_numpy()
        margins = entropy(table.sum(axis=0)) + entropy(table.sum(axis=1))
        assert check.nmi == pytest.approx((margins - entropy(table.ravel())) / (margins / 2), rel=1e-5)
        assert check.p_value == pytest.approx(chi2_contingency(table, correction=False).pvalue, rel=1e-5, abs=0)
    assert [check.independent for check in checks] == [False, True, False]


@pytest.mark.parametrize(
    ("nmi", "p_value", "independent"),
    [(0.0009, 0.009, True), (0.0011, 0.011, True), (0.0011, None, True), (0.0011, 0.009, False)],
)
def test_either_bound_is_enough(nmi, p_value, independent):
    assert LatentCheck(("sex",), nmi, p_value).independent == independent
