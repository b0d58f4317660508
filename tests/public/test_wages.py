"""The repair of real incomes, measured in logarithms by least squares and by boosted trees without sex."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from latentpre_db import repair
from tests.support.pay import gap_given, trees

_FOLDS = 3


@pytest.fixture
def wages(folder):
    roles = tomllib.loads((folder / "policies" / "wages.toml").read_text())
    frame = pd.read_csv(folder / "wages.csv.gz").fillna({"work": "", "education": "", "marital": "", "children": -1})
    allowed = [*roles["admissible"], *roles["additional"]]
    return frame, roles, allowed, lambda values: gap_given(frame, allowed, frame.gender == "Female", values)


@pytest.mark.parametrize("method", ["latent", "relabel"])
def test_under_a_tenth_of_the_labels_gap_is_left(db, wages, method):
    frame, roles, _, gap = wages
    db.put("t", frame)
    repair(db.dsn, "t", method=method, **roles)
    new = db.frame("TABLE t_repaired ORDER BY id").income
    assert all(abs(gap(scale(new))) < abs(gap(scale(frame.income))) / 10 for scale in (np.log, np.asarray))


def test_after_relabel_trees_keep_a_quarter_of_their_gap_at_most_and_half_of_the_accuracy_at_stake(db, wages):
    frame, roles, allowed, gap = wages
    features, predicted, r2 = [*allowed, *roles["inadmissible"]], np.zeros((3, len(frame))), np.zeros(3)
    for fold in range(_FOLDS):
        tested = (frame.id % _FOLDS == fold).to_numpy()
        db.put(f"t{fold}", train := frame[~tested])
        repair(db.dsn, f"t{fold}", method="relabel", **roles)
        ways = (train, features), (db.frame(f"TABLE t{fold}_repaired ORDER BY id"), features), (train, allowed)
        for way, (rows, names) in enumerate(ways):
            predicted[way, tested], share = trees(rows, frame[tested], "income", names, ["occupation"])
            r2[way] += share / _FOLDS
    assert abs(gap(predicted[1])) <= abs(gap(predicted[0])) / 4
    assert r2[1] >= (r2[0] + r2[2]) / 2
