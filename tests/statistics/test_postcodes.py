"""The default method with one postcode, inadmissible or allowed, measured with none of the product's code."""

import numpy as np
import pytest
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import TargetEncoder

from latentpre_db import repair
from tests.support.postcodes import with_postcodes
from tests.support.tables import group_effect

TRAIN, TEST = 60_000, 20_000


def repaired(db, codes, kind, **roles):
    frame = with_postcodes(TRAIN + TEST, codes).astype({"postcode": kind})
    db.put("t", frame[:TRAIN])
    repair(db.dsn, "t", label="y", sensitive=["s"], **roles)
    return frame[:TRAIN], db.frame("TABLE t_repaired ORDER BY id"), frame[TRAIN:]


def share_kept(source, output, test):
    """Return the share of the AUC that the postcode adds which boosted trees still have if trained on the output."""

    def auc(train, codes):
        features = make_column_transformer((TargetEncoder(cv=KFold(5)), codes), ("passthrough", ["income"]))
        trees = HistGradientBoostingClassifier(max_depth=4, max_iter=60, early_stopping=False, random_state=0)
        return roc_auc_score(test.y, make_pipeline(features, trees).fit(train, train.y).predict_proba(test)[:, 1])

    original, dropped, ours = auc(source, ["postcode"]), auc(source, []), auc(output, ["postcode"])
    print(f"AUC {original:.3f}, dropped {dropped:.3f}, repaired {ours:.3f}")
    return (ours - dropped) / (original - dropped)


def gap_within_postcodes(rows):
    """Return the group's coefficient in a least-squares fit with the income and a term for each postcode."""
    own = rows[["s", "income", "y"]] - rows.groupby("postcode")[["s", "income", "y"]].transform("mean")
    return np.linalg.lstsq(own[["s", "income"]], own.y)[0][0]


@pytest.mark.parametrize(("codes", "kind"), [(12, str), (400, int), (3000, str)])
def test_one_inadmissible_postcode_gives_fair_labels_and_most_of_its_auc(db, codes, kind):
    source, output, test = repaired(db, codes, kind, inadmissible=["postcode"], admissible=["income"])
    before, after = (group_effect(rows.y, rows.s, rows.income) for rows in (source, output))
    print(f"odds ratio {np.exp(before):.2f}, repaired {np.exp(after):.2f}")
    # Here and below, the bound is about three standard errors.
    assert (before < -0.3, abs(after) < 0.06) == (True, True)
    assert share_kept(source, output, test) >= 0.6


@pytest.mark.parametrize(("codes", "kind"), [(600, int), (4000, str)])
def test_an_allowed_postcode_gives_fair_labels_and_most_of_its_auc_though_it_is_segregated(db, codes, kind):
    source, output, test = repaired(db, codes, kind, admissible=["income", "postcode"])
    before, after = map(gap_within_postcodes, (source, output))
    print(f"gap {before:.3f}, repaired {after:.3f}")
    assert (before < -0.1, abs(after) < 0.015) == (True, True)
    assert share_kept(source, output, test) >= 0.6
