"""Train a classifier on one fold, and measure its AUC and its ROD."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.impute import SimpleImputer
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import RepeatedStratifiedKFold
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, StandardScaler

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.evaluation.dataset import Dataset, Split
from latentpre_db.evaluation.protocol import Protocol
from latentpre_db.evaluation.rod import rod

_SEED = 42
_INTERRUPTED = "Training interrupted"
# The most that scikit-learn's boosted trees take.
_MOST_LEVELS = 255


@dataclass(frozen=True)
class Fold:
    train: Ints
    test: Ints


def make_folds(labels: Ints, protocol: Protocol) -> list[Fold]:
    splitter = RepeatedStratifiedKFold(n_splits=protocol.folds, n_repeats=1, random_state=_SEED)
    return [Fold(*pair) for pair in splitter.split(labels, labels)][: protocol.first_folds]


def predict(data: Dataset, split: Split, features: Sequence[str], model: str, protocol: Protocol) -> Floats:
    """Train on the split's training rows, and return the test rows' chances, indexed [row, class]."""
    positions = data.positions(features)
    classifier = _classifier(model, protocol, [data.numbers[position] is not None for position in positions])
    train, test = (_matrix(data, rows, positions, protocol) for rows in (split.train, split.test))
    prefix = f"{classifier.steps[-1][0]}__" if isinstance(classifier, Pipeline) else ""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        # scikit-learn's network turns Ctrl-C into a warning, and would be scored half trained.
        warnings.filterwarnings("error", _INTERRUPTED)
        try:
            classifier.fit(train, split.train[:, -1], **{f"{prefix}sample_weight": split.weights})
        except UserWarning as warning:
            if isinstance(warning.__context__, KeyboardInterrupt):
                raise warning.__context__ from None
            raise
    chances = np.zeros((len(test), len(data.codes[-1])))
    chances[:, classifier.classes_] = classifier.predict_proba(test)
    return chances


def auc_and_rod(chances: Floats, labels: Ints, group: Ints, stratum: Ints) -> tuple[float, float | None]:
    """With several classes: the mean AUC and the worst ROD of each."""
    classes = range(chances.shape[1]) if chances.shape[1] > 2 else [1]
    auc = float(np.mean([roc_auc_score(labels == y, chances[:, y]) for y in classes]))
    rods = [value for y in classes if (value := rod(chances[:, y], group, stratum)) is not None]
    return auc, max(rods, default=None)


def _matrix(data: Dataset, rows: Ints, positions: Sequence[int], protocol: Protocol) -> NDArray[np.floating[Any]]:
    if protocol.protocol == "paper":
        return rows[:, positions].astype(np.float32)
    tables = [data.codes[p] if (numbers := data.numbers[p]) is None else numbers for p in positions]
    return np.column_stack([table[rows[:, p]] for table, p in zip(tables, positions, strict=True)]).astype(float)


def _classifier(model: str, protocol: Protocol, numeric: Sequence[bool]) -> Any:
    if model == "rf":
        return RandomForestClassifier(
            protocol.trees, max_depth=protocol.depth, class_weight="balanced", max_features="log2", random_state=_SEED
        )
    if model == "gbt":
        return _boosted([False] * len(numeric) if protocol.protocol == "paper" else [not kind for kind in numeric])
    network = MLPClassifier(alpha=protocol.mlp_alpha, random_state=_SEED)
    if protocol.protocol == "paper":
        return network
    numbers = make_pipeline(SimpleImputer(add_indicator=True, keep_empty_features=True), StandardScaler())
    levels = OneHotEncoder(handle_unknown="ignore", max_categories=100)
    return make_pipeline(ColumnTransformer([("numbers", numbers, list(numeric))], remainder=levels), network)


def _boosted(categorical: Sequence[bool]) -> Any:
    levels = OrdinalEncoder(handle_unknown="use_encoded_value", unknown_value=np.nan, max_categories=_MOST_LEVELS)
    trees = HistGradientBoostingClassifier(
        max_iter=100,
        max_depth=5,
        early_stopping=False,
        categorical_features=sorted(categorical, reverse=True),
        random_state=_SEED,
    )
    return make_pipeline(ColumnTransformer([("levels", levels, list(categorical))], remainder="passthrough"), trees)
