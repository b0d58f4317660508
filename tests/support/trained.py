"""Boosted trees that are trained without the sensitive columns, measured with none of the product's code."""

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score


def _matrices(train, test, features):
    both = pd.concat([train[features], test[features]], ignore_index=True)
    for name in features:
        if not pd.api.types.is_numeric_dtype(both[name]):
            common = both[name].value_counts().index[:250]
            both[name] = both[name].where(both[name].isin(common)).astype("category")
    return both[: len(train)], both[len(train) :]


def predicted(train, test, features, label):
    """Return each test row's chance of the label's last class. A column `weight` weighs the training rows."""
    x, new = _matrices(train, test, features)
    trees = HistGradientBoostingClassifier(max_depth=5, max_iter=100, early_stopping=False, random_state=0)
    return trees.fit(x, train[label], sample_weight=train.get("weight")).predict_proba(new)[:, -1]


def allowed(roles):
    return [*roles["admissible"], *roles.get("additional", ())]


def measured(train, test, roles, score=None, *, dropped=False):
    """Return the AUC, and the gap of each group with 5% of the rows, among rows with the same allowed values.

    No rows of a made-up table with continuous columns match, so 32 bands of its true `score` serve.
    """
    chance = predicted(train, test, allowed(roles) + ([] if dropped else roles["inadmissible"]), roles["label"])
    same = test.groupby(allowed(roles), dropna=False).ngroup().to_numpy()
    stratum, gaps = same if score is None else pd.qcut(score, 32, labels=False, duplicates="drop"), {}
    for name in roles["sensitive"]:
        shares = test[name].value_counts(normalize=True)
        cells = pd.Series(chance).groupby([stratum, test[name].to_numpy()])
        means, rows = cells.mean().unstack(), cells.size().unstack()
        for value in shares.index[1:][shares.iloc[1:] >= 0.05]:
            difference = (means[value] - means[shares.index[0]]).dropna()
            own, others = (rows[side][difference.index] for side in (value, shares.index[0]))
            gaps[name, str(value)] = np.average(difference, weights=own * others / (own + others))
    return roc_auc_score(test[roles["label"]], chance), gaps


def forecast_of(result):
    return {(gap["columns"][0], gap["values"][0]): gap for gap in result.model_gaps if len(gap["columns"]) == 1}
