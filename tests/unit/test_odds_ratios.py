from math import inf

import numpy as np
import pytest
from statsmodels.stats.contingency_tables import StratifiedTable

from latentpre_db.method.audit.odds_ratios import odds_ratios
from tests.support.tables import generator


def ratios(rows):
    """`rows` is indexed [stratum, group, class], and group 0 is the reference."""
    stratum, group = np.divmod(np.arange(rows.shape[0] * rows.shape[1]), rows.shape[1])
    return odds_ratios(stratum, group, rows.reshape(-1, rows.shape[2]).astype(float), 0)


def test_ratios_and_intervals_are_statsmodels_for_each_class_against_the_rest():
    rows = generator(12).integers(1, 40, (7, 3, 3))
    found = ratios(rows)
    assert found[0] == [None] * 3
    for group in (1, 2):
        for y in range(3):
            tables = [[[part[g, y], part[g].sum() - part[g, y]] for g in (group, 0)] for part in rows]
            expected, ratio = StratifiedTable(tables), found[group][y]
            assert ratio.value == pytest.approx(expected.oddsratio_pooled)
            assert (ratio.low, ratio.high) == pytest.approx(expected.oddsratio_pooled_confint())


def test_a_group_that_never_gets_the_outcome_is_judged_and_fails():
    never, always = ratios(np.array([[[100, 100], [0, 80]]] * 2))[1]
    assert (never.value, always.value) == (0, inf)
    assert never.high == pytest.approx(1 / always.low)
    assert never.outside(10)
    assert always.outside(10)


def test_too_few_comparable_rows_or_one_outcome_give_no_ratio():
    assert ratios(np.array([[[100, 100], [5, 9]]]))[1] == [None, None]
    assert ratios(np.array([[[100, 0], [90, 0]], [[0, 70], [0, 50]]]))[1] == [None, None]
    apart = odds_ratios(np.array([0, 1]), np.array([0, 1]), np.array([[300.0, 200], [100, 300]]), 0)
    assert apart[1] == [None, None]
