"""One inadmissible column is enough: the labels are fair, and keep most of what it tells."""

import numpy as np
import pytest

from latentpre_db import repair
from tests.support.postcodes import with_postcodes
from tests.support.sampling import sample_small_tables
from tests.support.tables import group_effect

ROLES = {"label": "y", "sensitive": ["s"], "inadmissible": ["postcode"], "admissible": ["income"]}


def test_the_labels_are_fair_and_follow_the_postcode_which_keeps_its_values(db):
    frame = with_postcodes(20_000, 200)
    db.put("t", frame)
    result = repair(db.dsn, "t", **ROLES)
    output = db.frame("TABLE t_repaired ORDER BY id")
    assert (result.latent_states, list(result.changed)) == (6, ["y"])
    assert group_effect(frame.y, frame.s, frame.income) < -0.5
    # That is three standard errors.
    assert abs(group_effect(output.y, output.s, output.income)) < 0.1
    old, new = (rows.groupby("postcode").y.mean() for rows in (frame, output))
    assert np.polyfit(old, new, 1)[0] > 0.75


@pytest.mark.parametrize("sampled", [False, True])
def test_both_engines_and_a_view_give_the_same_rows(db, monkeypatch, sampled):
    db.put("t", with_postcodes(4000, 12).astype({"postcode": str}))
    if sampled:
        sample_small_tables(monkeypatch)
    result = repair(db.dsn, "t", output="first", engine="memory", **ROLES)
    repair(db.dsn, "t", output="second", engine="sql", kind="view", **ROLES)
    assert (result.latent_states, result.sampled_rows is not None) == (6, sampled)
    assert db.content("first") == db.content("second")


def test_a_view_draws_a_label_for_a_postcode_and_a_group_that_the_fit_never_saw(db):
    db.put("t", with_postcodes(2000, 12).astype({"postcode": str}))
    repair(db.dsn, "t", kind="view", **ROLES)
    db.run("INSERT INTO t SELECT -i, i % 3, 'new', 0, 1 FROM generate_series(1, 1500) AS i")
    rates = db.frame("SELECT avg(y)::float8 AS rate FROM t_repaired WHERE id < 0 GROUP BY s").rate
    assert len(rates) == 3
    assert rates.between(0.2, 0.7).all()


def test_the_papers_preset_still_needs_two_parents(db):
    db.put("t", with_postcodes(2000, 12))
    result = repair(db.dsn, "t", preset="paper", dry_run=True, **ROLES)
    assert result.latent_states == 1
    assert "no_latent_attribute" in [notice.code for notice in result.notices]
