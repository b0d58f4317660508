"""The fair score, against the log-odds that made the labels."""

import numpy as np
import pytest
from scipy.special import expit

from latentpre_db.counts.formulas import evaluate, names_in
from latentpre_db.method.scoring.builder import SCALE
from latentpre_db.method.scoring.rows import Rows
from latentpre_db.method.scoring.score import fit_score
from tests.support.tables import generator


@pytest.mark.parametrize(("together", "pairs"), [(0, set()), (1.5, {("a", "c")})])
def test_the_score_has_a_term_for_just_the_columns_that_matter_together(together, pairs):
    group, a, b, c, d = np.indices((2, 3, 2, 4, 5)).reshape(5, -1)
    fair = 0.4 * a - 0.5 * b + 0.2 * c - 0.1 * d + together * ((a + c) % 2 - 0.5)
    n = np.full(len(a), 400)
    hits = generator(39).binomial(n, expit(fair - 0.9 * (group - 0.5)))
    columns = {"a": a, "b": b, "c": c, "d": d}
    rows = Rows(
        columns,
        {"a": 3, "b": 2, "c": 4, "d": 5},
        {},
        {},
        group,
        np.array([n - hits, hits], float),
        np.ones((2, len(n))),
        1,
    )
    score = fit_score(rows, hits.astype(float)).formula
    assert {tuple(sorted(names)) for term in score.terms if len(names := names_in(term)) > 1} == pairs
    np.testing.assert_allclose(evaluate(score, columns) / SCALE, fair, atol=0.12)
