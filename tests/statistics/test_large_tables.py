"""A table ten times the sample, in which one group has a thousandth of the rows."""

import numpy as np
import pytest

from latentpre_db import repair
from latentpre_db.method.sample_design import SAMPLE
from tests.support.ratios import widest_ratio

ROLES = {"label": "y", "sensitive": ["s"], "admissible": ["a", "b"]}
# The label's log-odds are a + b, less 0.7 in group 1 and 1.5 in group 2. Both groups also have less of a.
TABLE = """
CREATE TABLE t AS
SELECT id, s, a, b, (random() < 1 / (1 + exp((ARRAY[0, 0.7, 1.5])[s + 1] - a - b)))::int AS y
FROM (SELECT id, s, 3 * random() - 1 - 0.4 * sign(s) AS a, 2 * random() - 1 AS b
      FROM (SELECT id, width_bucket(random(), '{{0.6, 0.999}}'::float8[]) AS s FROM generate_series(1, {}) AS id) AS s
      OFFSET 0) AS columns;
ALTER TABLE t ADD PRIMARY KEY (id)"""


@pytest.mark.parametrize("method", ["latent", "relabel"])
def test_a_group_of_a_thousandth_is_still_audited_and_repaired(db, method):
    db.run("SELECT setseed(0);" + TABLE.format(10 * SAMPLE))
    result = repair(db.dsn, "t", method=method, **ROLES)
    for entry, bias, error in zip(result.before.judged, (-0.7, -1.5), (0.02, 0.25), strict=True):
        assert entry.rows == db.value(f"SELECT count(*) FROM t WHERE s = {entry.values[0]}")
        assert (entry.verdict, np.log(entry.ratio.value)) == ("beyond", pytest.approx(bias, abs=error))
    # With no help from the audit: each group's rate, less that of the reference's rows with about the same a + b.
    gaps = """
        SELECT avg(y - expected)::float8 FROM (
            SELECT s, y, avg(y) FILTER (WHERE s = 0) OVER (PARTITION BY round(10 * (a + b))) AS expected FROM {}
        ) AS compared WHERE s > 0 GROUP BY s ORDER BY s"""
    before, after = (np.ravel(db.rows(gaps.format(table))) for table in ("t", "t_repaired"))
    assert (before < -0.12).all()
    assert (np.abs(after) < [0.01, 0.045]).all()
    assert widest_ratio(result.after) < 1.25
