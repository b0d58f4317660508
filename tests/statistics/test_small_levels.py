"""Large tables in which small levels of an allowed column hold a real effect, or a bias."""

import numpy as np
import pytest

from latentpre_db import audit, repair

ROLES = {"label": "y", "sensitive": ["s"], "admissible": ["x", "office"]}
# The labels are fair. Two thirds of group 1 use 400 small offices, mostly those that lower the log-odds by 1.5.
SMALL_OFFICES = """
CREATE TABLE t AS
SELECT id, s, x, office, (random() < 1 / (1 + exp(-x - 1.5 * sign(office) * (2 * (office % 2) - 1))))::int AS y
FROM (SELECT id, s, x, o * (random() < (ARRAY[[0.006, 0.022], [0.95, 0.35]])[s + 1][o % 2 + 1])::int + 0::int8 AS office
      FROM (SELECT id, (random() < 0.02)::int AS s, 2 * random() - 1 AS x, 1 + floor(400 * random())::int AS o
            FROM generate_series(1, 600000) AS id) AS drawn OFFSET 0) AS columns;
ALTER TABLE t ADD PRIMARY KEY (id)"""
# Office 0 has 400 rows, and lowers the log-odds of group 1 by 3.
ONE_OFFICE = """
CREATE TABLE t AS SELECT *, (random() < 1 / (1 + exp(3 * s * (office = 0)::int - x)))::int AS y
FROM (SELECT id, (random() < 0.45)::int AS s, 2 * random() - 1 AS x, (id % 2500 > 0)::int * (1 + id % 13) AS office
      FROM generate_series(1, 1000000) AS id) AS columns;
ALTER TABLE t ADD PRIMARY KEY (id)"""


@pytest.mark.parametrize("method", ["latent", "relabel"])
def test_the_effect_of_small_levels_is_kept_and_is_not_taken_for_a_groups(db, method):
    db.run("SELECT setseed(0);" + SMALL_OFFICES)
    result = repair(db.dsn, "t", method=method, categorical=["office"], **ROLES)
    assert np.log(result.before.judged[0].ratio.value) == pytest.approx(0, abs=0.08)
    rates = "SELECT avg(y)::float8 FROM {} GROUP BY office > 0, office % 2, s ORDER BY office > 0, office % 2, s"
    before, after = (np.ravel(db.rows(rates.format(table))) for table in ("t", "t_repaired"))
    assert after == pytest.approx(before, abs=0.04)


def test_a_bias_in_one_small_level_is_found(db):
    db.run("SELECT setseed(0);" + ONE_OFFICE)
    result = audit(db.dsn, "t", **ROLES)
    assert [segment.segment_values for segment in result.segments] == [(("0",),)]
    assert result.segments[0].adjusted.low < np.exp(-3) < result.segments[0].adjusted.high < 0.5
    assert result.judged[0].verdict == "beyond"
