"""A small group far out in an allowed number, where the quantiles of all rows would put most of it in one bin."""

import numpy as np
import pandas as pd
import pytest

from latentpre_db import Policy, apply, audit, repair
from tests.support.counting import codings_and_counts
from tests.support.sampling import sample_small_tables
from tests.support.tables import group_effect, with_an_outlying_group


@pytest.mark.parametrize("shift", [2.5, -2.5])
def test_the_ratio_is_that_of_a_regression_on_the_true_score(db, shift):
    frame, roles, score = with_an_outlying_group(60_000, -0.4, share=0.015, shift=shift)
    db.put("t", frame)
    (entry,) = audit(db.dsn, "t", **roles).judged
    assert np.log(entry.ratio.value) == pytest.approx(group_effect(frame.y, frame.s, score), abs=0.12)


@pytest.mark.parametrize("kind", ["float8", "numeric(12, 5)", "bigint", "timestamptz"])
def test_each_of_two_groups_in_one_tail_is_spread_over_bins_and_other_columns_keep_theirs(db, kind):
    frame, roles, _ = with_an_outlying_group(20_000, 0, share=0.01)
    frame.loc[:199, ["s", "a"]] = np.column_stack([np.full(200, 2), np.linspace(3, 3.01, 200)])
    db.put("t", frame)
    value = "to_timestamp(a * 1e6)" if kind == "timestamptz" else "a * 1e5"
    db.run(f"UPDATE t SET a = NULL WHERE s = 1 AND id % 4 = 0; ALTER TABLE t ALTER a TYPE {kind} USING {value}")
    edges = {name: coding.finer_edges for name, coding in codings_and_counts(db, Policy(**roles))[0].items()}
    query = f"SELECT s, width_bucket(a, %s::text[]::{kind}[]) FROM t WHERE a IS NOT NULL AND s > 0"
    assert pd.DataFrame(db.rows(query, [edges["a"]])).value_counts().max() < 30
    assert len(edges["x"]) == 39 < len(edges["a"]) < 80


def test_both_engines_any_order_and_a_saved_model_agree_on_a_sampled_table(db, monkeypatch):
    sample_small_tables(monkeypatch, 4000)
    frame, roles, _ = with_an_outlying_group(12_000, -0.4)
    db.put("t", frame)
    db.put("u", frame.sort_values("a"))
    first, second = repair(db.dsn, "t", engine="memory", **roles), repair(db.dsn, "u", engine="sql", **roles)
    apply(db.dsn, "t", output="v", model="t_repaired", kind="view")
    assert first.sampled_rows and first.after.entries == second.after.entries
    assert db.content("t_repaired") == db.content("u_repaired") == db.content("v")
