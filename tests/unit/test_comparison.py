"""The gap among rows with the same allowed values, against least squares and against planted gaps."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

from latentpre_db.method.comparison.comparison import Comparison
from tests.support.tables import generator


def gap_of(values, member, columns, n=None, ordered=(), score=None):
    n = np.ones(len(member)) if n is None else n
    comparison = Comparison(columns, ordered, np.zeros(len(n)) if score is None else score, n, n**2)
    return comparison.contrast(member, ~member).gap(values)


def test_where_rows_match_it_is_weighted_least_squares_with_a_term_for_each_stratum():
    random = generator(93)
    a, b, weights = random.integers(4, size=3000), random.integers(5, size=3000), random.lognormal(0, 0.5, 3000)
    member = random.random(3000) < expit(a * b / 4 - 1)
    values = a * b + member * (1 + a) + random.normal(size=3000)
    terms = np.column_stack([member, pd.get_dummies(a * 5 + b)]).astype(float)
    fitted = sm.WLS(values, terms, weights).fit(cov_type="HC1")
    gap = gap_of(values, member, {"a": a, "b": b}, weights)
    assert gap.value == pytest.approx(fitted.params[0])
    assert gap.error == pytest.approx(fitted.bse[0], rel=0.03)


@pytest.mark.parametrize("planted", [0, 0.5])
def test_what_two_columns_of_rare_segregated_codes_add_cancels(planted):
    random = generator(94)
    codes, effects = random.integers(800, size=(2, 8000)), random.normal(size=(2, 800))
    added = effects[0][codes[0]] + effects[1][codes[1]]
    member = random.random(8000) < expit(added)
    assert added[member].mean() - added[~member].mean() > 1
    gap = gap_of(added + planted * member, member, dict(zip("ab", codes, strict=True)))
    assert gap.value == pytest.approx(planted, abs=0.01)


def test_intervals_hold_the_gap_of_a_curved_function_of_many_numbers():
    held = 0
    for stream in range(40):
        random = generator(95, stream)
        member = random.random(2000) < 0.4
        numbers = random.normal(size=(5, 2000)) - 0.4 * member
        score = numbers.sum(axis=0)
        columns = dict(zip("abcde", np.digitize(numbers, np.linspace(-2.5, 2.5, 39)), strict=True))
        values = expit(score) - 0.05 * member + random.normal(0, 0.1, 2000)
        gap = gap_of(values, member, columns, ordered=columns, score=score)
        held += abs(gap.value + 0.05) < 1.96 * gap.error
    assert held >= 35


def test_groups_that_share_no_values_have_no_gap():
    member = np.arange(400) % 2 == 0
    assert gap_of(member * 1.0, member, {"a": np.arange(400) % 4}) is None
