import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import softmax

from latentpre_db.counts.formulas import evaluate
from latentpre_db.method.latent.proxy import fair_rates, meet_rates
from latentpre_db.method.scoring.builder import SCALE
from latentpre_db.method.scoring.rows import Rows
from latentpre_db.method.scoring.score import fit_score
from tests.support.tables import counts_of, generator


def proxy_frame(classes):
    random = generator(10, classes)
    stratum = random.integers(0, 6, 20_000)
    group = (random.random(20_000) < 0.1 + 0.15 * stratum) * random.integers(1, 3, 20_000)
    odds = random.normal(size=(6, classes))[stratum] + random.normal(size=(3, classes))[group]
    return pd.DataFrame({"stratum": stratum, "group": group, "y": (odds + random.gumbel(size=odds.shape)).argmax(1)})


def design(frame):
    return np.hstack([np.eye(6)[frame.stratum], np.eye(3)[frame.group][:, 1:]])


@pytest.mark.parametrize("classes", [2, 4])
def test_fair_rates_are_a_logistic_fit_averaged_over_the_groups(classes):
    frame = proxy_frame(classes)
    weights = np.hstack([np.zeros((8, 1)), sm.MNLogit(frame.y.to_numpy(), design(frame)).fit(disp=0).params])
    effects = np.vstack([np.zeros(classes), weights[6:]])
    expected = sum(softmax(weights[:6] + effects[g], axis=1) * (frame.group == g).mean() for g in range(3))
    np.testing.assert_allclose(fair_rates(counts_of(frame).table(list(frame)), 6, classes), expected, atol=1e-4)


def test_a_group_that_never_gets_the_outcome_leaves_every_rate_finite():
    frame = pd.DataFrame(
        {"stratum": [0, 0, 0, 0, 1, 1] * 50, "group": [0, 0, 1, 1, 1, 1] * 50, "y": [0, 1, 0, 0, 0, 0] * 50}
    )
    rates = fair_rates(counts_of(frame).table(list(frame)), 3, 2)
    np.testing.assert_allclose(rates.sum(axis=1), 1)
    assert rates[0, 1] == pytest.approx(0.5 / 3, abs=0.01)


@pytest.mark.parametrize("sharpness", [1, 0.01])
def test_the_scaled_chances_average_to_the_fair_rate_even_when_em_left_them_certain(sharpness):
    random = generator(11)
    chances, rates = random.dirichlet([sharpness] * 3, (200, 4)), random.dirichlet([0.5] * 3, 200)
    prior = random.dirichlet([2] * 4)
    met = meet_rates(chances, prior, rates)
    assert met.min() >= 0
    np.testing.assert_allclose(met.sum(axis=2), 1, atol=1e-12)
    np.testing.assert_allclose(np.einsum("slc,l->sc", met, prior), rates, atol=1e-12)


def test_the_score_is_the_allowed_columns_part_of_a_logistic_regression():
    frame = proxy_frame(2)
    expected = sm.Logit(frame.y.to_numpy(), design(frame)).fit(disp=0).params[:6]
    columns, hits = {"stratum": frame.stratum.to_numpy()}, frame.y.to_numpy(float)
    rows = Rows(
        columns, {"stratum": 6}, {}, {}, frame.group.to_numpy(), np.array([1 - hits, hits]), np.ones((2, len(hits))), 1
    )
    score = fit_score(rows, hits).formula
    found = evaluate(score, {"stratum": np.arange(6)}) / SCALE
    np.testing.assert_allclose(found - found.mean(), expected - expected.mean(), atol=0.02)
