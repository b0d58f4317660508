"""Each type that can be binned puts a value in the bin that its own order says."""

import pytest
from psycopg import sql

from latentpre_db import Policy, apply, repair
from tests.support.counting import codings_and_counts

ROLES = {"label": "y", "sensitive": ["s"], "admissible": ["a"]}
# Most times in UTC occur in several zones, and those count as different values.
ZONED = "(time '03:00' + (n / 3 + 60 * (n % 3)) * interval '1 minute' || '+0' || n % 3)::timetz"
VALUES = {
    "int2": "n::int2",
    "float4": "(n / 7.0)::float4",
    "float8": "n / 7.0::float8",
    "numeric": "n / 7.0",
    "date": "date '2020-01-01' + n",
    "timestamp": "timestamp '2020-01-01' + n * interval '7 hours'",
    "timestamptz": "timestamptz '2020-01-01 00:00+00' + n * interval '7 hours'",
    "time": "time '00:00' + n * interval '20 seconds'",
    "timetz": ZONED,
    "interval": "n * interval '1 day -2 hours'",
}


def create(db, value):
    """The label's rate falls from 80% to 20% halfway through the values."""
    db.run(
        f"""CREATE TABLE t AS SELECT n AS id, n % 2 AS s, {value} AS a, (n % 5 = 0) <> (n < 1500) AS y
        FROM generate_series(0, 2999) AS n; ALTER TABLE t ADD PRIMARY KEY (id)"""
    )


@pytest.mark.parametrize("kind", VALUES)
def test_a_row_is_counted_in_the_bin_that_comparisons_with_the_edges_give(db, kind):
    create(db, VALUES[kind])
    codings, counts = codings_and_counts(db, Policy(**ROLES), bins=7)
    query = sql.SQL("SELECT count(*) FROM t GROUP BY (SELECT count(*) FROM unnest({}::{}[]) AS e WHERE e <= a)")
    ordered = query.format(codings["a"].edges, sql.SQL(kind)) + sql.SQL(" ORDER BY min(id)")
    expected = [n for (n,) in db.rows(ordered)]
    assert len(expected) == 7 and list(counts.table(["a"]).n) == expected == codings["a"].counts


@pytest.mark.parametrize("edges", [{}, {"a": ["06:00+00", "11:20+00", "15:00+00"]}], ids=["quantiles", "given edges"])
def test_a_repair_keeps_the_effect_of_a_time_with_a_zone(db, edges):
    create(db, ZONED)
    repair(db.dsn, "t", edges=edges, **ROLES)
    rates = db.rows("SELECT avg(y::int)::float8 FROM t_repaired GROUP BY id >= 1500 ORDER BY id >= 1500")
    assert [rate for (rate,) in rates] == pytest.approx([0.8, 0.2], abs=0.05)
    fitted = db.content("t_repaired")
    assert apply(db.dsn, "t", output="a_view", model="t_repaired", kind="view", max_drift=0.01).warnings == []
    assert db.content("a_view") == fitted


def test_an_old_model_that_puts_times_in_the_wrong_bins_draws_no_more(db):
    create(db, ZONED)
    repair(db.dsn, "t", **ROLES)
    fitted, (home,) = db.content("t_repaired"), db.models()
    db.run(
        f"""UPDATE {home} SET value = replace(value, '"format": 3', '"format": 2') WHERE name = 'model';
        UPDATE {home} SET value = replace(value, '"timetz", "counts"', '"timetz", "misreads_times": true, "counts"')"""
    )
    assert db.failure("apply", "--table", "t") == "faulty_model"
    assert db.content("t_repaired") == fitted
    repair(db.dsn, "t", **ROLES)
    assert apply(db.dsn, "t").written == {"inserted": 0, "updated": 0, "deleted": 0}
