"""Train a classifier on one fold, and measure its AUC and its ROD."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.impute import SimpleImputer
from sklearn.model_selection import RepeatedStratifiedKFold
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder, StandardScaler

from latentpre_db.counts.formulas import Floats, Ints
from latentpre_db.counts.tables import add_by
from latentpre_db.errors import InputError
from latentpre_db.evaluation.dataset import Dataset, Split
from latentpre_db.evaluation.protocol import Protocol
from latentpre_db.evaluation.rod import rod
from latentpre_db.method.auc import auc_of
from latentpre_db.method.scoring.trees import MOST_LEVELS

SEED = 42
_INTERRUPTED = "Training interrupted"
_ENCODING_FOLDS, _PRIOR_ROWS = 5, 10


@dataclass(frozen=True)
class Fold:
    train: Ints
    test: Ints


def make_folds(data: Dataset, protocol: Protocol) -> list[Fold]:
    """Return folds that keep each cluster together, or else have the same share of each class."""
    labels = data.rows[:, -1] * (not data.continuous)
    if data.cluster is None:
        splits = RepeatedStratifiedKFold(n_splits=protocol.folds, n_repeats=1, random_state=SEED).split(labels, labels)
        return [Fold(*pair) for pair in splits][: protocol.first_folds]
    person = np.unique(np.where(data.cluster, data.cluster, -np.arange(len(labels))), return_inverse=True)[1]
    fold = (np.random.default_rng(SEED).permutation(person.max() + 1) % protocol.folds)[person]
    if len(set(zip(fold, labels, strict=True))) < protocol.folds * len(set(labels)):
        raise InputError(
            "too_few_rows",
            f'"{data.policy.cluster}" has too few clusters for every class to be in each fold; lower --folds',
        )
    return [Fold(np.flatnonzero(fold != at), np.flatnonzero(fold == at)) for at in range(protocol.folds)][
        : protocol.first_folds
    ]


def predict(data: Dataset, split: Split, features: Sequence[str], model: str, protocol: Protocol) -> Floats:
    """Train on the split's training rows, and return the test rows' chances, indexed [row, class]."""
    if protocol.protocol == "paper":
        train, test = (rows[:, data.positions(features)].astype(np.float32) for rows in (split.train, split.test))
        numeric = [True] * len(features)
    else:
        train, test, numeric = encoded(data, split, features)
    classifier = _classifier(model, protocol, numeric)
    prefix = f"{classifier.steps[-1][0]}__" if isinstance(classifier, Pipeline) else ""
    fit(classifier, train, split.train[:, -1], {f"{prefix}sample_weight": split.weights})
    chances = np.zeros((len(test), len(data.codes[-1])))
    chances[:, classifier.classes_] = classifier.predict_proba(test)
    return chances


def fit(classifier: Any, rows: Any, labels: np.ndarray, keywords: Mapping[str, object]) -> Any:
    with warnings.catch_warnings(), config_context(enable_metadata_routing=False):
        warnings.simplefilter("ignore", ConvergenceWarning)
        # scikit-learn's network turns Ctrl-C into a warning, and would be scored half trained.
        warnings.filterwarnings("error", _INTERRUPTED)
        try:
            classifier.fit(rows, labels, **keywords)
        except UserWarning as warning:
            if isinstance(warning.__context__, KeyboardInterrupt):
                raise warning.__context__ from None
            raise
    return classifier


def auc_and_variance(chances: Floats, data: Dataset, test: Ints) -> tuple[float, float]:
    """With several classes, of the mean of each one's AUC against the rest."""
    ranks, labels = (
        {y: np.unique(chances[:, y], return_inverse=True)[1] for y in _classes(chances)},
        data.rows[test, -1],
    )
    aucs, influences = zip(*(auc_of(rank, labels == y, data.weight_of(test)) for y, rank in ranks.items()), strict=True)
    return float(np.mean(aucs)), data.variance(np.mean(influences, axis=0), test)


def worst_rod(chances: Floats, group: Ints, stratum: Ints, weights: Floats) -> float | None:
    rods = [rod(chances[:, y], group, stratum, weights) for y in _classes(chances)]
    return max((value for value in rods if value is not None), default=None)


def _classes(chances: Floats) -> Sequence[int]:
    return range(chances.shape[1]) if chances.shape[1] > 2 else [1]


def encoded(data: Dataset, split: Split, features: Sequence[str]) -> tuple[np.ndarray, np.ndarray, list[bool]]:
    """Return the training rows and the test rows as matrices, and which of their columns are numbers and not codes."""
    made = [feature for position in data.positions(features) for feature in _features(data, split, position)]
    train, test = np.split(np.column_stack([values for values, _ in made]).astype(float), [len(split.train)])
    return train, test, [is_number for _, is_number in made]


def as_numbers(numeric: Sequence[bool]) -> Any:
    """Return a transformer of `encoded` rows, which fills in and standardises numbers and makes codes one-hot."""
    numbers = make_pipeline(SimpleImputer(add_indicator=True, keep_empty_features=True), StandardScaler())
    return ColumnTransformer([("numbers", numbers, list(numeric))], remainder=OneHotEncoder(handle_unknown="ignore"))


def _features(data: Dataset, split: Split, position: int) -> Iterator[tuple[np.ndarray, bool]]:
    """Yield a column for the training rows and then the test rows, and whether it is a number.

    One with more levels than boosted trees take becomes each level's rate of each class but the first. A training row
    gets the rate of the other folds. scikit-learn's TargetEncoder does the same, but takes no weights.
    """
    values, numbers = np.concatenate([split.train[:, position], split.test[:, position]]), data.numbers[position]
    codes, size = data.codes[position][values], int(data.codes[position].max()) + 1
    if numbers is not None or size <= MOST_LEVELS:
        yield (codes, False) if numbers is None else (numbers[values], True)
        return
    trained = len(split.train)
    weights = np.ones(trained) if split.weights is None else split.weights
    fold = np.random.default_rng(SEED).integers(_ENCODING_FOLDS, size=len(codes))
    fold[trained:] = _ENCODING_FOLDS
    cell = fold * size + codes

    def in_other_folds(by_row: Floats) -> Floats:
        sums = add_by(cell[:trained], by_row, (_ENCODING_FOLDS + 1) * size).reshape(-1, size)
        return np.asarray((sums.sum(axis=0) - sums).ravel()[cell])

    labels = split.train[:, -1]
    for target in [data.learnt[labels]] if data.continuous else (labels == y for y in range(1, len(data.codes[-1]))):
        hits = weights * target
        prior = _PRIOR_ROWS * hits.sum() / weights.sum()
        yield (in_other_folds(hits) + prior) / (in_other_folds(weights) + _PRIOR_ROWS), True


def _classifier(model: str, protocol: Protocol, numeric: Sequence[bool]) -> Any:
    if model == "rf":
        return RandomForestClassifier(
            protocol.trees, max_depth=protocol.depth, class_weight="balanced", max_features="log2", random_state=SEED
        )
    if model == "gbt":
        return boosted(HistGradientBoostingClassifier, [not kind for kind in numeric])
    network = MLPClassifier(alpha=protocol.mlp_alpha, random_state=SEED)
    return network if protocol.protocol == "paper" else make_pipeline(as_numbers(numeric), network)


def boosted(kind: Any, categorical: Sequence[bool]) -> Any:
    levels = OrdinalEncoder(handle_unknown="use_encoded_value", unknown_value=np.nan)
    trees = kind(
        max_iter=100,
        max_depth=5,
        early_stopping=False,
        categorical_features=sorted(categorical, reverse=True),
        random_state=SEED,
    )
    return make_pipeline(ColumnTransformer([("levels", levels, list(categorical))], remainder="passthrough"), trees)
