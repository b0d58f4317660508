"""Train a regressor of a continuous label on one fold, and measure its R²."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from latentpre_db.counts.formulas import Floats
from latentpre_db.evaluation import intervals
from latentpre_db.evaluation.dataset import Dataset, Split
from latentpre_db.evaluation.protocol import Protocol
from latentpre_db.evaluation.scoring import SEED, Fold, as_numbers, boosted, encoded, fit
from latentpre_db.records import Record


def predict_amounts(data: Dataset, split: Split, features: Sequence[str], model: str, protocol: Protocol) -> Floats:
    """Train on the split's training rows, and return the test rows' amounts, indexed [row, 0]."""
    train, test, numeric = encoded(data, split, features)
    regressor = _regressor(model, protocol, numeric)
    step = {"rf": "", "gbt": "histgradientboostingregressor__", "mlp": "mlpregressor__"}[model]
    fitted = fit(regressor, train, data.learnt[split.train[:, -1]], {f"{step}sample_weight": split.weights})
    return np.asarray(np.exp(fitted.predict(test)) if data.in_logarithms else fitted.predict(test))[:, None]


def r_squared(data: Dataset, folds: Sequence[Fold], amounts: Sequence[Floats], *, as_learnt: bool) -> Record:
    """Return the folds' mean R², with its interval: on the scale of `Dataset.learnt`, or else in the label's units."""
    logarithms, shares, variance = as_learnt and data.in_logarithms, [], 0.0
    for fold, predicted in zip(folds, amounts, strict=True):
        real, made, weights = (
            data.values[-1][data.rows[fold.test, -1]].astype(float),
            predicted[:, 0],
            data.weight_of(fold.test),
        )
        real, made = (np.log(real), np.log(made)) if logarithms else (real, made)
        missed, spread = (real - made) ** 2, (real - np.average(real, weights=weights)) ** 2 + 1e-300
        shares.append(float(1 - weights @ missed / (weights @ spread)))
        variance += data.variance((missed - (1 - shares[-1]) * spread) / (weights @ spread), fold.test)
    margin = intervals.margin(variance**0.5 / len(folds), shares, len(folds[0].test), len(folds[0].train))
    mean = float(np.mean(shares))
    interval = {"r2_low": mean - margin, "r2_high": min(mean + margin, 1.0)}
    return {"r2": mean, **interval, "r2_folds": shares, "in_logarithms": logarithms}


def _regressor(model: str, protocol: Protocol, numeric: Sequence[bool]) -> Any:
    if model == "rf":
        return RandomForestRegressor(protocol.trees, max_depth=protocol.depth, max_features=0.5, random_state=SEED)
    if model == "gbt":
        return boosted(HistGradientBoostingRegressor, [not kind for kind in numeric])
    network = make_pipeline(as_numbers(numeric), MLPRegressor(alpha=protocol.mlp_alpha, random_state=SEED))
    return TransformedTargetRegressor(network, transformer=StandardScaler())
