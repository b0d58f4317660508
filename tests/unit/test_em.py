from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from latentpre_db.counts.formulas import Derived
from latentpre_db.method.latent import em
from latentpre_db.method.latent.factors import count_cells, find_factor, start
from latentpre_db.settings import Settings
from tests.support.tables import counts_of, generator

Z = Derived("z")
PRIOR = np.array([0.2, 0.3, 0.5])
COLUMNS = ["y", "b1", "b2"]


def planted_model(rows):
    """Return rows, and P[column = value | state, z] by column, indexed [state, z, value]."""
    random = generator(7)
    state, z = random.choice(3, rows, p=PRIOR), random.integers(0, 2, rows)
    frame, truth = pd.DataFrame({Z: z}, columns=pd.Index([Z], tupleize_cols=False)), {}
    for name in COLUMNS:
        truth[name] = 0.7 * np.eye(3)[:, None, :] + 0.3 * random.dirichlet(np.ones(3), (3, 2))
        frame[name] = (random.random(rows)[:, None] > truth[name][state, z].cumsum(axis=1)).sum(axis=1)
    return frame, truth


def fitted(frame, settings, plain=True):
    counts = counts_of(frame)
    factors = [find_factor(counts, f"cell_{name}", Z, [name]) for name in COLUMNS]
    first = start(factors, 3, settings.seed, plain=plain)
    strata = {factor.cell: factor.stratum for factor in factors}
    return first, em.estimate(count_cells(counts, factors, {}), strata, first, settings)


def dense(parameters):
    return [conditional.reshape(3, 2, 3) for conditional in parameters.conditionals.values()]


def test_one_step_is_the_papers_update_worked_out_row_by_row():
    frame, _ = planted_model(600)
    first, result = fitted(frame, Settings(max_iterations=1))
    states, expected, log_likelihood = np.zeros(3), np.zeros((3, 3, 2, 3)), 0
    for z, *values in frame.to_numpy():
        joint = first.prior * np.prod([table[:, z, v] for table, v in zip(dense(first), values, strict=True)], axis=0)
        log_likelihood += np.log(joint.sum())
        states += joint / joint.sum()
        for factor, value in enumerate(values):
            expected[factor, :, z, value] += joint / joint.sum()
    assert result.trace[0] == pytest.approx(log_likelihood / 600, abs=1e-12)
    np.testing.assert_allclose(result.parameters.prior, states / 600, atol=1e-11, rtol=0)
    np.testing.assert_allclose(dense(result.parameters), expected / expected.sum(3, keepdims=True), atol=1e-11, rtol=0)
    assert not result.converged


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("plain", [True, False])
def test_the_log_likelihood_never_falls(seed, plain):
    _, result = fitted(planted_model(300)[0], Settings(seed=seed, tolerance=0, max_iterations=300), plain)
    assert np.diff(result.trace).min() > -1e-11
    assert result.trace[-1] > result.trace[0]


def test_planted_parameters_are_recovered_up_to_relabelling():
    frame, truth = planted_model(300_000)
    _, result = fitted(frame, Settings(tolerance=1e-10), plain=False)

    def error(order):
        tables = zip(dense(result.parameters), truth.values(), strict=True)
        gaps = [np.abs(found[list(order)] - true).max() for found, true in tables]
        return max(*gaps, np.abs(result.parameters.prior[list(order)] - PRIOR).max())

    assert result.converged
    assert min(map(error, permutations(range(3)))) < 0.015


def test_the_tolerance_is_per_row_unless_the_paper_preset_makes_it_total():
    frame, _ = planted_model(5000)
    per_row = fitted(frame, Settings(tolerance=1e-3))[1]
    total = fitted(frame, Settings(tolerance=1e-3, tolerance_per_row=False))[1]
    assert np.diff(per_row.trace)[-1] <= 1e-3 < np.diff(per_row.trace)[-2]
    assert np.diff(total.trace)[-1] <= 1e-3 / 5000 < np.diff(total.trace)[-2]
