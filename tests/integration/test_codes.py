"""Whole numbers that are codes get a level each, with no flag. Amounts keep their bins."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from latentpre_db import Policy, evaluate, repair
from tests.support.counting import codings_and_counts
from tests.support.sampling import sample_small_tables
from tests.support.tables import generator


def test_only_numbers_whose_neighbours_differ_are_codes(db):
    random, rows = generator(91), 8000
    by_label, by_group, idle, person = (random.integers(size, size=rows) for size in (300, 300, 300, 2000))
    age, s = random.integers(18, 90, rows), random.random(rows) < expit(random.normal(size=300)[by_group])
    y = random.random(rows) < expit(random.normal(size=300)[by_label] + np.abs(age - 50) / 10 - 2)
    numbers = {"by_label": by_label, "by_group": by_group * 1.0, "idle": idle, "age": age, "income": person * 2 + s}
    db.put("t", pd.DataFrame({"id": range(rows), "s": s, "y": y, "halves": by_label / 2, **numbers}))
    codings, _ = codings_and_counts(db, Policy(label="y", sensitive=["s"], inadmissible=[*numbers, "halves"]))
    assert [name for name in [*numbers, "halves"] if codings[name].edges is None] == ["by_label", "by_group"]


@pytest.mark.parametrize("sampled", [False, True])
def test_a_postcode_as_a_number_is_repaired_as_if_it_were_named_categorical(db, monkeypatch, sampled):
    if sampled:
        sample_small_tables(monkeypatch, 2000)
    random, rows = generator(92), 8000
    zip_code, grade = random.integers(100, size=rows), random.normal(size=rows)
    red = (random.random(100) < 0.25)[zip_code]
    s, y = random.random(rows) < 0.07 + 0.63 * red, random.random(rows) < expit(0.6 + grade - red)
    db.put("t", pd.DataFrame({"id": range(rows), "zip": 10001 + 290 * zip_code, "grade": grade, "s": s, "y": y}))
    roles = {"label": "y", "sensitive": ["s"], "inadmissible": ["zip"], "admissible": ["grade"], "method": "relabel"}
    found, named = (repair(db.dsn, "t", dry_run=True, **roles, **more) for more in ({}, {"categorical": ["zip"]}))
    assert bool(found.sampled_rows) == sampled
    assert found.model_gaps == named.model_gaps
    assert found.model_gaps[0]["before"] < -0.07


def test_evaluate_holds_an_allowed_postcode_equal_and_its_models_learn_one(db):
    random, rows = generator(98), 12_000
    zip_code, noise = random.integers(600, size=rows), random.integers(4, size=rows)
    quality = random.normal(size=600)[zip_code]
    s, y = random.random((2, rows)) < expit(1.5 * quality)
    db.put("t", pd.DataFrame({"id": range(rows), "zip": zip_code, "noise": noise, "s": s, "y": y}))
    roles = {"label": "y", "sensitive": ["s"], "inadmissible": ["noise"], "admissible": ["zip"]}
    found = evaluate(db.dsn, "t", methods=["original"], models=["gbt"], folds=3, without_sensitive=True, **roles)
    assert found.records[0]["auc"] > roc_auc_score(y, quality) - 0.04
    assert found.records[0]["gap"] < 0.01
