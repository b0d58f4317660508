import numpy as np
import pandas as pd
import pytest

from latentpre_db.counts.formulas import Bucket, Derived, evaluate, lookup
from latentpre_db.counts.tables import distinct_rows
from latentpre_db.method.draws import UNIFORM_RANGE
from latentpre_db.method.latent.sampling import STATE, draw_outcome
from tests.support.tables import counts_of, generator


@pytest.mark.parametrize(("columns", "size"), [(1, 3), (3, 10), (6, 10), (40, 10), (30, 1000)])
def test_a_lookup_is_a_dictionary_at_any_width(columns, size):
    random = generator(8, columns)
    known = np.unique(random.integers(0, size, (200, columns)), axis=0)
    near = known.copy()
    near[np.arange(len(near)), random.integers(0, columns, len(near))] = random.integers(0, size + 1, len(near))
    rows, names = np.vstack([known, near]), [f"c{i}" for i in range(columns)]
    positions = {tuple(row): position for position, row in enumerate(known)}
    found = evaluate(lookup(names, [size] * columns, known), dict(zip(names, rows.T, strict=True)))
    assert found.tolist() == [positions.get(tuple(row), -1) for row in rows]


def test_draws_have_exactly_the_given_chances_and_an_empty_stratum_gives_none():
    stratum, outcome = np.array([1, 1, 1, 3, 3]), np.array([0, 1, 2, 1, 2])
    chances = np.array([[0.25, 0, 0.75, 1, 0], [0, 0.5, 0.5, 0.125, 0.875]])
    given, uniform = Derived("given"), Derived("uniform")
    formula = draw_outcome(given, 10, uniform, stratum, outcome, chances)
    for step in (0, UNIFORM_RANGE // 8 - 1):
        grid = np.arange(0, UNIFORM_RANGE, UNIFORM_RANGE // 8) + step

        def drawn(at, state, grid=grid):
            return evaluate(formula, {given: np.full(8, at), STATE: np.full(8, state), uniform: grid}).tolist()

        assert [drawn(1, 0), drawn(1, 1)] == [[0] * 2 + [2] * 6, [1] * 4 + [2] * 4]
        assert [drawn(3, 0), drawn(3, 1)] == [[1] * 8, [1] + [2] * 7]
        assert {code for at in (0, 2, 4, 9) for state in (0, 1) for code in drawn(at, state)} == {3}


def test_a_sample_of_the_count_table_is_bounded_and_unbiased():
    frame = pd.DataFrame(generator(9).integers(0, 10, (60_000, 8)), columns=list("abcdefgh"))
    frame.iloc[:20_000] = 0
    sample = counts_of(frame).thinned(list(frame), 6000)
    assert 3500 < len(sample.n) < 6000
    assert sample.n[0] == 20_000
    assert sample.n.sum() == pytest.approx(60_000, rel=0.05)


@pytest.mark.parametrize(("columns", "size"), [(1, 3), (3, 10), (30, 1000)])
def test_distinct_rows_are_those_that_numpy_finds_at_any_width(columns, size):
    random = generator(9, columns)
    codes = random.integers(0, size, (100, columns), np.int32)[random.integers(0, 100, 300)]
    rows, positions = distinct_rows(codes)
    assert np.array_equal(rows, np.unique(codes, axis=0))
    assert np.array_equal(rows[positions], codes)


@pytest.mark.parametrize(("rows", "span"), [(0, 5), (1, 5), (500, 20), (500, 10**6)])
def test_a_bucket_counts_the_bounds_at_or_below_a_value_however_close_the_values_lie(rows, span):
    random = generator(10, span)
    values, bounds = random.integers(-span, span, rows), np.sort(random.integers(-span, 2 * span, 9))
    assert evaluate(Bucket("v", bounds), {"v": values}).tolist() == [sum(bounds <= value) for value in values]
