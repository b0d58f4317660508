"""Boosted trees without the sensitive columns, and their gaps among rows with the same allowed values.

None of this is the product's code, so it can judge the product's own measure too.
"""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingClassifier

_LEAST_SHARE = 0.05
_MOST_LEVELS = 250


def allowed(roles: dict[str, Any]) -> list[str]:
    return [*roles["admissible"], *roles.get("additional", ())]


def trees() -> Any:
    return HistGradientBoostingClassifier(max_depth=5, early_stopping=False, random_state=0)


def matrices(train: pd.DataFrame, test: pd.DataFrame, features: list[str], label: str) -> list[pd.DataFrame]:
    """Return the features of both. Text is categories, and a postcode is its rate of the label, fitted in folds."""
    both = pd.concat([train[features], test[features]], ignore_index=True)
    for name in both.select_dtypes(exclude="number"):
        common = both[name].value_counts().index[:_MOST_LEVELS]
        both[name] = both[name].where(both[name].isin(common)).astype("category")
    if "postcode" in features:
        both["postcode"] = _rates(train, test, label)
    return [both[: len(train)], both[len(train) :]]


def _rates(train: pd.DataFrame, test: pd.DataFrame, label: str) -> np.ndarray:
    """Return each row's postcode's weighted rate of the label, shrunk by ten rows. No row's own fifth counts."""
    train = train.assign(n=train.get("weight", 1.0), fold=np.arange(len(train)) % 5)
    train = train.assign(hits=train.n * train[label])
    both = pd.concat([train, test.assign(fold=-1, n=0.0, hits=0.0)], ignore_index=True)[
        ["postcode", "fold", "n", "hits"]
    ]
    whole, own = (both.groupby(keys)[["n", "hits"]].transform("sum") for keys in (["postcode"], ["postcode", "fold"]))
    return np.asarray((whole.hits - own.hits + 10 * train.hits.sum() / train.n.sum()) / (whole.n - own.n + 10))


def predicted(train: pd.DataFrame, test: pd.DataFrame, features: list[str], label: str) -> np.ndarray:
    """Return each test row's chance of the label's last class. A column `weight` weighs the training rows."""
    known, new = matrices(train, test, features, label)
    return np.asarray(trees().fit(known, train[label], sample_weight=train.get("weight")).predict_proba(new)[:, -1])


def gaps(rows: pd.DataFrame, chance: np.ndarray, roles: dict[str, Any]) -> dict[str, float]:
    """Return the gap of each group with 5% of the rows from the largest, as a regression on the strata would."""
    stratum, found = rows.groupby(allowed(roles), dropna=False).ngroup().to_numpy(), {}
    for column in roles["sensitive"]:
        shares = rows[column].value_counts(normalize=True)
        cells = pd.Series(chance).groupby([stratum, rows[column].to_numpy()])
        means, sizes = cells.mean().unstack(), cells.size().unstack()
        for value in shares.index[1:][shares.iloc[1:] >= _LEAST_SHARE]:
            differences = (means[value] - means[shares.index[0]]).dropna()
            own, others = (sizes[side][differences.index] for side in (value, shares.index[0]))
            found[f"{column} {value}"] = float(np.average(differences, weights=own * others / (own + others)))
    return found
