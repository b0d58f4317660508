"""A label that follows what is worked out from allowed columns, such as the days between two dates."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from latentpre_db import AuditError, audit, repair
from latentpre_db.method.audit.doubts import hidden_values
from tests.support.sampling import sample_small_tables
from tests.support.tables import generator, group_effect

ROWS, BIAS = 12_000, 0.5
ROLES = {"label": "y", "sensitive": ["s"], "admissible": ["a", "b"]}
# The columns, from a position `u` and the driver of the label `d`, both in 0 to 1; and that driver from the columns.
SHAPES = {
    "difference": ("date '2015-01-01' + (3650 * u)::int", "date '2015-01-01' + (3650 * u + 30 * d)::int", "b - a"),
    "ratio": ("exp(10 * u)", "exp(10 * u) * (3 + 0.3 * d)", "b / a"),
    "hour of the week": (
        "timestamptz '2020-01-01 00:00+00' + floor(900 * u) * interval '24 hours' + d * interval '24 hours'",
        "id % 3",
        "(a AT TIME ZONE 'UTC')::time",
    ),
}


def create(db, kind, *, lead=1.0):
    """Group 1 is behind in the driver by as much as `lead` says, which about hides the favour that it gets."""
    random = generator(91, len(kind))
    s = random.random(ROWS) < 0.35
    d = random.random(ROWS) ** np.where(s, 1 + lead, 1)
    y = random.random(ROWS) < expit(3 * d - 1.5 + BIAS * s)
    frame = pd.DataFrame({"id": range(ROWS), "u": random.random(ROWS), "d": d, "s": s.astype(int), "y": y.astype(int)})
    db.put("made", frame)
    a, b, driver = SHAPES[kind]
    db.run(f"CREATE TABLE t AS SELECT id, s, y, {a} AS a, {b} AS b FROM made; ALTER TABLE t ADD PRIMARY KEY (id)")
    db.run(f"CREATE VIEW mended AS SELECT *, {driver} AS c FROM t")
    return frame


@pytest.mark.parametrize("kind", SHAPES)
def test_the_audit_measures_the_error_names_its_cause_and_has_a_remedy_that_works(db, monkeypatch, kind):
    frame = create(db, kind)
    truth = group_effect(frame.y, frame.s, frame.d)
    changes, measure = {}, hidden_values._changes
    monkeypatch.setattr(hidden_values, "_changes", lambda *given: changes.update(measure(*given)) or measure(*given))
    with pytest.raises(AuditError, match=f"{kind}, and holding that equal changes an odds ratio") as failure:
        audit(db.dsn, "t", max_odds_ratio=1.25, **ROLES)
    result = failure.value.audit
    assert result.doubted == (["a"] if kind == "hour of the week" else ["a", "b"])
    printed = np.log(result.judged[0].ratio.value)
    (change,) = [change.value for hidden, change in changes.items() if hidden.kind == kind]
    assert printed < truth - 0.3 and printed + change == pytest.approx(truth, abs=0.1)

    mended = audit(db.dsn, "mended", **{**ROLES, "admissible": ["a", "b", "c"]})
    assert mended.doubted == [] and np.log(mended.judged[0].ratio.value) == pytest.approx(truth, abs=0.05)


@pytest.mark.parametrize("kind", SHAPES)
def test_a_quantity_in_which_the_groups_are_alike_is_no_concern(db, kind):
    create(db, kind, lead=0)
    assert audit(db.dsn, "t", **ROLES).doubted == []


def test_open_cases_and_bookkeeping_dates_do_not_hide_the_delay(db):
    create(db, "difference")
    db.run("UPDATE t SET b = '9999-12-31' WHERE id % 10 = 0")
    copies = {f"c{at}": f"a + id % {at} * interval '1 second' AS c{at}" for at in range(2, 7)}
    db.run(f"CREATE VIEW kept AS SELECT *, {', '.join(copies.values())} FROM t")
    assert "b" in audit(db.dsn, "kept", **{**ROLES, "admissible": ["a", "b", *copies]}).doubted


@pytest.mark.parametrize("engine", ["memory", "sql"])
def test_a_sampled_table_is_not_relabelled_on_the_strength_of_its_bins(db, monkeypatch, engine):
    sample_small_tables(monkeypatch, 4000)
    create(db, "difference")
    with pytest.raises(AuditError, match='the bins of "a" and "b" hide their difference') as failure:
        repair(db.dsn, "t", method="relabel", max_odds_ratio=1.25, engine=engine, **ROLES)
    assert failure.value.audit.sampled_rows and "--bins" not in str(failure.value)


@pytest.mark.parametrize(
    ("kind", "odd"),
    [
        ("difference", ["'infinity'", "'-infinity'", "'4000-01-01 BC'", "NULL"]),
        ("ratio", ["'NaN'", "'Infinity'", "'-Infinity'", "0", "1e308", "-1e308", "1e-300", "NULL"]),
        ("hour of the week", ["'infinity'", "'-infinity'", "'4000-01-01 BC'", "NULL"]),
    ],
)
def test_odd_values_do_not_stop_the_check(db, kind, odd):
    create(db, kind)
    for at, value in enumerate(odd):
        db.run(f"UPDATE t SET a = {value} WHERE id / {len(odd)} = {at}")
        if kind != "hour of the week":
            db.run(f"UPDATE t SET b = {value} WHERE id % {len(odd)} = {at} AND id < {len(odd) ** 2}")
    assert "a" in audit(db.dsn, "t", **ROLES).doubted
