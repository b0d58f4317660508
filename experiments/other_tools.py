"""What a user might pick instead. Both aim at equal rates for the groups, and neither is tuned."""

from typing import Any

import numpy as np
import pandas as pd
from fairlearn.reductions import DemographicParity, ExponentiatedGradient

from experiments.same_values import allowed, matrices, predicted, trees


def kamiran_calders(train: pd.DataFrame, test: pd.DataFrame, roles: dict[str, Any]) -> np.ndarray:
    """Weigh the rows so that the label is independent of the group (Kamiran and Calders, 2012)."""
    label, sensitive = roles["label"], roles["sensitive"]
    group, of_class, both = (
        train.groupby(by)[label].transform("size") for by in (sensitive, [label], [*sensitive, label])
    )
    weighted = train.assign(weight=group * of_class / both / len(train))
    return predicted(weighted, test, [*allowed(roles), *roles["inadmissible"]], label)


def exponentiated_gradient(train: pd.DataFrame, test: pd.DataFrame, roles: dict[str, Any]) -> np.ndarray:
    """Fairlearn's reduction, for demographic parity in the first sensitive column. It draws lots among classifiers.

    Return each row's chance of being given the label's last class.
    """
    label = train[roles["label"]]
    known, new = matrices(train, test, [*allowed(roles), *roles["inadmissible"]], roles["label"])
    reduction = ExponentiatedGradient(trees(), DemographicParity())
    reduction.fit(
        known, (label == label.max()).to_numpy(int), sensitive_features=train[roles["sensitive"][0]].to_numpy()
    )
    used = reduction.weights_[reduction.weights_ > 0]
    return np.asarray(sum(share * reduction.predictors_[at].predict(new) for at, share in used.items()))
