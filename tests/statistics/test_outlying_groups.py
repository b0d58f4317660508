"""A sampled table in which a group of 1% lies 2.5 standard deviations out in an allowed column."""

import pytest
import statsmodels.api as sm

from latentpre_db import repair
from tests.support.tables import with_an_outlying_group


@pytest.mark.parametrize(("method", "bias"), [("latent", -0.5), ("relabel", 0), ("reweigh", -0.5)])
def test_its_bias_is_removed_and_none_is_put_in(db, method, bias):
    frame, roles, score = with_an_outlying_group(300_000, bias, share=0.01)
    db.put("t", frame)
    result = repair(db.dsn, "t", method=method, **roles)
    rows = db.frame("TABLE t_repaired ORDER BY id")
    columns = sm.add_constant(rows[["s"]].assign(score=score))
    fitted = sm.GLM(rows.y, columns, sm.families.Binomial(), var_weights=rows.get("weight")).fit()
    # Three standard errors.
    assert result.sampled_rows and abs(fitted.params.s) < 0.16
