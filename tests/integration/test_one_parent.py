"""One inadmissible column is enough: the labels are fair, and keep most of what it tells."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from latentpre_db import repair
from tests.support.sampling import sample_small_tables
from tests.support.tables import generator, group_effect

ROLES = {"label": "y", "sensitive": ["s"], "inadmissible": ["postcode"], "admissible": ["income"]}


def with_postcodes(rows, codes):
    """A postcode tells the group and the local economy. The column `fair` is the label without the bias."""
    random = generator(96, codes)
    lean, economy, code = *random.normal(size=(2, codes)), random.integers(0, codes, rows)
    s = (random.random(rows) < expit(1.5 * lean[code] - 0.5)).astype(int)
    income = random.normal(0.3 * economy[code] - 0.4 * s).round(3)
    odds, luck = 0.5 * income + 0.9 * economy[code] - 0.2 * lean[code], random.random(rows)
    frame = pd.DataFrame({"id": np.arange(rows), "s": s, "postcode": 10_000 + 7 * code, "income": income})
    return frame.assign(y=(luck < expit(odds - 0.8 * s)).astype(int), fair=luck < expit(odds))


def auc(train, test, *, dropped=False):
    both = pd.concat([train, test])
    x = np.column_stack([both.income, *([] if dropped else [pd.get_dummies(both.postcode)])])
    model = LogisticRegression(max_iter=300).fit(x[: len(train)], train.y)
    return roc_auc_score(test.fair, model.decision_function(x[len(train) :]))


@pytest.mark.parametrize(("codes", "kind"), [(12, str), (200, int)])
def test_the_labels_are_fair_and_a_model_keeps_most_of_the_auc_at_stake(db, codes, kind):
    frame = with_postcodes(30_000, codes).astype({"postcode": kind})
    train, test = frame[:20_000], frame[20_000:]
    db.put("t", train.drop(columns="fair"))
    result = repair(db.dsn, "t", **ROLES)
    output = db.frame("TABLE t_repaired ORDER BY id")
    assert (result.latent_states, list(result.changed)) == (6, ["y"])
    assert group_effect(train.y, train.s, train.income) < -0.5
    # That is three standard errors.
    assert abs(group_effect(output.y, output.s, output.income)) < 0.1
    dropped = auc(train, test, dropped=True)
    assert (auc(output, test) - dropped) / (auc(train, test) - dropped) > 0.8


@pytest.mark.parametrize("sampled", [False, True])
def test_both_engines_and_a_view_give_the_same_rows(db, monkeypatch, sampled):
    db.put("t", with_postcodes(4000, 12).drop(columns="fair").astype({"postcode": str}))
    if sampled:
        sample_small_tables(monkeypatch)
    result = repair(db.dsn, "t", output="first", engine="memory", **ROLES)
    repair(db.dsn, "t", output="second", engine="sql", kind="view", **ROLES)
    assert (result.latent_states, result.sampled_rows is not None) == (6, sampled)
    assert db.content("first") == db.content("second")


def test_a_view_draws_a_label_for_a_postcode_and_a_group_that_the_fit_never_saw(db):
    db.put("t", with_postcodes(2000, 12).drop(columns="fair").astype({"postcode": str}))
    repair(db.dsn, "t", kind="view", **ROLES)
    db.run("INSERT INTO t SELECT -i, i % 3, 'new', 0, 1 FROM generate_series(1, 1500) AS i")
    rates = db.frame("SELECT avg(y)::float8 AS rate FROM t_repaired WHERE id < 0 GROUP BY s").rate
    assert len(rates) == 3
    assert rates.between(0.2, 0.7).all()


def test_the_papers_preset_still_needs_two_parents(db):
    db.put("t", with_postcodes(2000, 12).drop(columns="fair"))
    result = repair(db.dsn, "t", preset="paper", dry_run=True, **ROLES)
    assert result.latent_states == 1
    assert "no_latent_attribute" in [notice.code for notice in result.notices]
