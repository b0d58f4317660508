"""A caller's own scikit-learn estimator, trained as the caller would train it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.errors import InputError
from latentpre_db.evaluation.dataset import Dataset, Split
from latentpre_db.evaluation.protocol import NO_CHANCES, Protocol
from latentpre_db.evaluation.scoring import SEED, as_numbers, encoded, fit


@dataclass(frozen=True)
class OwnModel:
    name: str
    estimator: Any
    columns: tuple[str, ...] | None
    """Those of the data frame that it takes. None if it needs numbers in place of text and NULL."""

    @classmethod
    def tried(cls, name: str, given: Any, data: Dataset, split: Split, protocol: Protocol) -> "OwnModel":
        """Find out by one fit whether it takes the real values, so that every method and fold is given the same."""
        if hasattr(given, "predict_proba") == data.continuous:
            why = f'is a classifier, and "{data.policy.label}" is an amount; give a regressor'
            raise InputError("bad_argument", f"models: {name} {why if data.continuous else NO_CHANCES}")
        estimator = clone(given)
        unseeded = [key for key, value in estimator.get_params().items() if "random_state" in key and value is None]
        estimator.set_params(**dict.fromkeys(unseeded, SEED))
        columns, refusals = protocol.features(data.policy), []
        for model in (cls(name, estimator, columns), cls(name, estimator, None)):
            try:
                model._chances(data, split, columns)
            except Exception as error:
                refusals.append(error)
            else:
                return model
        raise _failed(name, refusals, columns) from refusals[0]

    @property
    def takes_weights(self) -> bool:
        return _weight_keyword(self.estimator) is not None

    def predict(self, data: Dataset, split: Split, features: tuple[str, ...]) -> Floats:
        """Train on the split's training rows, and return the test rows' chances, indexed [row, class]."""
        try:
            return self._chances(data, split, features)
        except Exception as error:
            raise _failed(self.name, [error], self.columns or features) from error

    def _chances(self, data: Dataset, split: Split, features: tuple[str, ...]) -> Floats:
        train: Any
        test: Any
        if self.columns is None:
            train, test, numeric = encoded(data, split, features)
            prepare = as_numbers(numeric).set_params(sparse_threshold=0)
            train, test = prepare.fit_transform(train), prepare.transform(test)
        else:
            train, test = (_frame(data, rows, self.columns, features) for rows in (split.train, split.test))
        weights = {} if split.weights is None else {str(_weight_keyword(self.estimator)): split.weights}
        fitted = fit(clone(self.estimator), train, data.values[-1][split.train[:, -1]], weights)
        if data.continuous:
            return np.asarray(fitted.predict(test), float).reshape(-1, 1)
        chances = np.zeros((len(split.test), len(data.codes[-1])))
        chances[:, pd.Index(data.values[-1]).get_indexer(fitted.classes_)] = fitted.predict_proba(test)
        return chances


def _frame(data: Dataset, rows: Ints, columns: tuple[str, ...], features: tuple[str, ...]) -> pd.DataFrame:
    """A pipeline may ask for a column by name, so one that is no feature stays, with one value in every row."""
    made = {}
    for name, position in zip(columns, data.positions(columns), strict=True):
        values = data.values[position]
        made[name] = values[rows[:, position] if name in features else np.full(len(rows), pd.isna(values).argmin())]
    return pd.DataFrame(made)


def _weight_keyword(estimator: Any) -> str | None:
    if isinstance(estimator, Pipeline):
        step, last = estimator.steps[-1]
        return (keyword := _weight_keyword(last)) and f"{step}__{keyword}"
    if hasattr(estimator, "refit") and hasattr(estimator, "estimator"):
        # A search hands its keywords on.
        return _weight_keyword(estimator.estimator)
    return "sample_weight" if has_fit_parameter(estimator, "sample_weight") else None


def _failed(name: str, errors: list[Exception], columns: tuple[str, ...]) -> InputError:
    said = dict.fromkeys(f"{type(error).__name__}: {' '.join(str(error).split())}" for error in errors)
    return InputError(
        "unusable_model",
        f"the model {name} failed with {'; and on encoded values, with '.join(said)}\n  "
        f"give one that can be trained on a data frame with the columns {', '.join(columns)}",
    )
