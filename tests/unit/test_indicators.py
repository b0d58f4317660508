import numpy as np
import pytest

from latentpre_db.method.scoring.indicators import Indicators
from tests.support.tables import generator


@pytest.mark.parametrize("rows", [5, 3000])
def test_products_are_those_of_the_plain_matrix_of_ones(rows):
    random, sizes = generator(72, rows), [3, 40, 1, 2, 7, 4, 300]
    columns = [random.integers(0, size, rows) for size in sizes]
    plain = np.hstack([np.eye(size)[codes] for codes, size in zip(columns, sizes, strict=True)])
    ours, by_code, by_row = Indicators(columns, sizes), random.normal(size=sum(sizes)), random.random(rows)
    np.testing.assert_allclose(ours.look_up(by_code), plain @ by_code)
    np.testing.assert_allclose(ours.add_up(by_row), by_row @ plain)
