from math import inf

import numpy as np
import pytest
from scipy.stats import binomtest
from statsmodels.stats.contingency_tables import StratifiedTable

from latentpre_db.method.audit.matching.odds_ratios import mantel_haenszel
from tests.support.tables import generator


def estimate(tables, **options):
    return mantel_haenszel(np.array(tables, float), **options)


def test_a_ratio_and_its_interval_are_statsmodels():
    for tables in generator(12).integers(1, 40, (6, 7, 2, 2)):
        expected, ratio = StratifiedTable(list(tables)), estimate(tables).ratio()
        assert ratio.value == pytest.approx(expected.oddsratio_pooled)
        assert (ratio.low, ratio.high) == pytest.approx(expected.oddsratio_pooled_confint())


def test_for_a_rare_outcome_the_adjusted_interval_is_the_exact_one_of_two_rates():
    adjusted = estimate([[[3, 1e6], [20, 2e6]]]).adjusted(0.001)
    shares = binomtest(3, 23).proportion_ci(0.999)
    assert (adjusted.low, adjusted.high) == pytest.approx([2 * share / (1 - share) for share in shares], rel=1e-3)


def test_for_a_common_outcome_it_is_the_normal_one_at_that_risk():
    tables = generator(50).integers(2000, 9000, (5, 2, 2))
    adjusted = estimate(tables).adjusted(0.001)
    expected = StratifiedTable(list(tables)).oddsratio_pooled_confint(0.001)
    assert (adjusted.low, adjusted.high) == pytest.approx(expected, rel=1e-3)


def test_rows_in_bands_keep_an_interval_from_closing_on_a_huge_table():
    tables = [[[4e8, 6e8], [5e8, 5e8]]]
    exact, pooled = estimate(tables).ratio(), estimate(tables, pooled=1).ratio()
    assert pooled.value == exact.value
    assert exact.high / exact.low < 1.001
    assert 1.05 < pooled.high / pooled.low < 1.12


def test_a_group_that_never_gets_the_outcome_is_judged_and_fails():
    never, always = estimate([[[0, 80], [100, 100]]] * 2), estimate([[[80, 0], [100, 100]]] * 2)
    assert (never.value, always.value) == (0, inf)
    assert never.ratio().high == pytest.approx(1 / always.ratio().low)
    assert all(ratio.outside(10) for found in (never, always) for ratio in (found.ratio(), found.adjusted(0.001)))


def test_too_few_comparable_rows_or_one_outcome_give_no_ratio():
    assert estimate([[[5, 9], [100, 100]]]) is None
    assert estimate([[[90, 0], [100, 0]], [[0, 50], [0, 70]]]) is None
    assert estimate([[[0, 0], [300, 200]], [[100, 300], [0, 0]]]) is None
