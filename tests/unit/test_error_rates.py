"""The intervals of `audit --truth` hold the figures of the population that the rows come from."""

import numpy as np
import pytest
from scipy.special import expit

from latentpre_db.method.audit.error_rates import Cells, errors_of
from tests.support.tables import generator

FIGURES = ("false_positive_rate", "false_negative_rate", "auc", "calibration")


def drawn(random, rows, base, weighted, chances):
    member, risk = random.random(rows) < 0.3, random.normal(size=rows)
    hit, score = random.random(rows) < expit(1.5 * risk + base), expit(1.5 * risk + base + 0.5 * member)
    weight = random.lognormal(0.5 * hit, 0.6) if weighted else np.ones(rows)
    rank = (score * 1000).astype(int)
    cells = Cells(hit, score >= expit(base + 1), np.zeros(rows, int), rank, score, np.ones(rows), weight, weight**2)
    return errors_of(cells, member, chances=chances)


def coverage(rows, base, weighted, chances, tables):
    random = generator(92, rows)
    true = drawn(random, 500_000, base, weighted, chances)
    found = [drawn(random, rows, base, weighted, chances) for _ in range(tables)]
    return {
        name: np.mean(
            [f.low <= getattr(true, name).value <= f.high for errors in found if (f := getattr(errors, name))]
        )
        for name in FIGURES
    }


@pytest.mark.parametrize(
    ("rows", "base", "weighted", "chances"), [(200, 0, False, True), (2000, -4, False, False), (1000, -1, True, True)]
)
def test_the_intervals_cover(rows, base, weighted, chances):
    for name, share in coverage(rows, base, weighted, chances, 400).items():
        assert 0.9 <= share < 0.995, name
