import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import binom

from latentpre_db.method.audit.matching.mixtures import Mixed
from latentpre_db.method.audit.matching.odds_ratios import mantel_haenszel
from tests.support.tables import generator

CHANCES = np.array([[0.02, 0.95, 0.03], [0.2, 0.7, 0.1], [0.5, 0.2, 0.3], [0.9, 0.05, 0.05], [0.1, 0.1, 0.8]])


def estimate(random, rows, strata, effects):
    kind, stratum = random.integers(len(CHANCES), size=rows), random.integers(strata, size=rows)
    group = (random.random(rows)[:, None] > CHANCES[kind].cumsum(axis=1)).sum(axis=1)
    hits = random.random(rows) < expit(random.normal(size=strata)[stratum] + np.array(effects)[group])
    return mantel_haenszel(Mixed(np.arange(rows), stratum, kind, CHANCES).cells(np.ones(rows), hits * 1.0))


@pytest.mark.parametrize("strata", [5, 600])
def test_the_ratio_is_unbiased_and_its_interval_covers_however_small_the_strata(strata):
    random = generator(95, strata)
    ratios = [estimate(random, 3000, strata, [-0.7, 0, 0.5]).ratio() for _ in range(200)]
    assert np.mean([np.log(ratio.value) for ratio in ratios]) == pytest.approx(-0.7, abs=0.04)
    assert 0.005 < binom.cdf(sum(r.low < np.exp(-0.7) < r.high for r in ratios), 200, 0.95) < 0.995


def test_a_group_that_never_gets_the_outcome_is_beyond_the_bound():
    assert estimate(generator(96), 3000, 5, [-30, 0, 0]).adjusted(0.001).outside(1.25)
