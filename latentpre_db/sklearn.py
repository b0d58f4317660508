"""`FairSampler`: a repair as a step of imbalanced-learn's Pipeline, so that it sees the training rows alone."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from multiprocessing.reduction import ForkingPickler
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from latentpre_db.arguments import plain_argument
from latentpre_db.counts.formulas import Ints
from latentpre_db.errors import InputError, needs_extra, quoted
from latentpre_db.frames.columns import listed
from latentpre_db.frames.frame import Frame, Series
from latentpre_db.frames.round_trip import repaired
from latentpre_db.policy import ROLES, spelling_of
from latentpre_db.postgres.dsn import Discreet
from latentpre_db.settings import Settings

with needs_extra("evaluate"):
    from joblib.externals.loky.backend import reduction as loky
    from sklearn.base import BaseEstimator
# It adds fit_resample to the methods that scikit-learn routes metadata to, for the classes that are made after it.
with suppress(ModuleNotFoundError):
    import imblearn.base  # noqa: F401

__all__ = ["FairSampler"]

# With n_jobs, the sampler goes to its workers through these two picklers, which write to pipes and never to files.
loky.register(Discreet, Discreet.reduce_whole)
ForkingPickler.register(Discreet, Discreet.reduce_whole)

Columns = str | int | Sequence[str | int]


class FairSampler(BaseEstimator):  # type: ignore[misc]
    """Repairs the training rows of a pipeline, by `repair_frame`. Rows to predict pass by it unchanged.

    A sampler cannot hand weights on. So with "reweigh" it repeats rows, and leaves some out, in proportion to their
    weights. To train with the weights themselves, use `repair_frame`.

    Args:
        inadmissible: The columns of X that may not drive the decision: names, or positions in an array.
        admissible: Those that may, even where they reflect a sensitive trait.
        additional: Other features that the decision may use.
        method: "latent", "relabel" or "reweigh".
        strength: For the last two, the share of a model's gap to remove.
        seed: Fixes the fit and the draw.
        latent_states: For "latent", how many values the latent attribute has.
        bins: How many bins the model gives a numeric column.
        copies: How many times "latent" draws each row.
        settings: A `Settings` for all the others. The six above override it, where they are given.
        positive: The favourable value of y. By default it is the one that sorts last.
        key: The columns of X that identify a row. By default, as for `repair_frame`.
        categorical: The numeric columns of X that are codes.
        edges: Your own bins, for each column that should have them.
        max_odds_ratio: Raise `AuditError` if the repaired rows miss this bound, as `repair` does.
        max_gap: The same for a continuous y.
        min_impact_ratio: The same, for the impact ratio.
        strict: Whether each group with 2% of the rows must be clearly within `max_odds_ratio`.
        reference: The group to compare with in each sensitive column.
        no_bound: Whether to go on although the repaired rows are clearly beyond the default bound of 1.25.
        connection: The DSN of a server to work on. By default each process starts a private one. A password in it
            goes to clones and to joblib's local workers, and never into a repr or a pickle.

    Attributes:
        result_: The last repair's `RepairResult`. Its warnings are also raised as Python warnings.
        n_features_in_: How many columns X had.
        feature_names_in_: Their names, if all of them were text.

    Example:
        >>> sklearn.set_config(enable_metadata_routing=True)
        >>> sampler = FairSampler(inadmissible=["district"], admissible=["income"], method="relabel")
        >>> model = imblearn.pipeline.make_pipeline(sampler, HistGradientBoostingClassifier())
        >>> cross_validate(model, X, y, params={"sensitive_features": gender})
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"sensitive_features": True}
    __metadata_request__fit_resample: ClassVar[dict[str, bool]] = {"sensitive_features": True}

    def __init__(
        self,
        *,
        inadmissible: Columns = (),
        admissible: Columns = (),
        additional: Columns = (),
        method: str | None = None,
        strength: float | None = None,
        seed: int | None = None,
        latent_states: int | None = None,
        bins: int | None = None,
        copies: int | None = None,
        settings: Settings | None = None,
        positive: object = None,
        key: Columns = (),
        categorical: Columns = (),
        edges: Mapping[Any, Sequence[Any]] | None = None,
        max_odds_ratio: float | None = None,
        max_gap: float | str | None = None,
        min_impact_ratio: float | None = None,
        strict: bool = False,
        reference: str | Sequence[str] | Mapping[str, object] | None = None,
        no_bound: bool = False,
        connection: Any = None,
    ) -> None:
        self.inadmissible, self.admissible, self.additional = inadmissible, admissible, additional
        self.method, self.strength, self.seed = method, strength, seed
        self.latent_states, self.bins, self.copies, self.settings = latent_states, bins, copies, settings
        self.positive, self.key, self.categorical, self.edges = positive, key, categorical, edges
        self.max_odds_ratio, self.min_impact_ratio = max_odds_ratio, min_impact_ratio
        self.strict, self.reference, self.connection = strict, reference, connection
        self.max_gap, self.no_bound = max_gap, no_bound

    def __setattr__(self, name: str, value: Any) -> None:
        is_dsn = name == "connection" and isinstance(value, str) and not isinstance(value, Discreet)
        super().__setattr__(name, Discreet(value) if is_dsn else value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.connection = state["connection"]

    def fit(self, X: Any, y: Any, *, sensitive_features: Any = None) -> Self:
        """Repair the rows, and keep only the fitted attributes."""
        self.fit_resample(X, y, sensitive_features=sensitive_features)
        return self

    def fit_resample(self, X: Any, y: Any, *, sensitive_features: Any = None) -> tuple[Any, Any]:
        """Return X and y repaired, each of the type that it had.

        Args:
            X: A DataFrame of pandas or Polars, or a dense array.
            y: The label of each row.
            sensitive_features: Each row's group: a Series or a list, or a frame or an array with several columns.
        """
        if sensitive_features is None:
            raise InputError(
                "bad_argument",
                "FairSampler needs sensitive_features; in a pipeline, call sklearn.set_config(enable_metadata_routing="
                'True), and give fit sensitive_features=..., or cross_validate params={"sensitive_features": ...}',
            )
        if hasattr(X, "toarray") or (not hasattr(X, "columns") and np.ndim(X) != 2):
            raise InputError(
                "bad_frame", "X is sparse, or no table; put FairSampler first in the pipeline, before any encoder"
            )
        features = Frame(X if hasattr(X, "columns") else pd.DataFrame(X))
        names = list(features.columns)
        options = self.get_params(deep=False)
        connection, criteria = options.pop("connection"), {name: options.pop(name) for name in _CRITERIA}
        options |= {part: _names(options[part], names) for part in (*ROLES[1:], "key", "categorical")}
        options["edges"] = {_names(name, names)[0]: cuts for name, cuts in (self.edges or {}).items()}

        groups, label = _parts(sensitive_features, "sensitive", len(features)), _parts(y, "label", len(features))
        _check_alignment(X, features, groups, {"y": y, "sensitive_features": sensitive_features})
        if len(label) != 1:
            raise InputError("bad_frame", f"y has {len(label)} columns; give one label for each row")
        (name,) = label
        while name in (*names, *groups):
            name += "_"
        features.columns = {**groups, **features.columns, name: next(iter(label.values()))}
        done = repaired(
            features, connection, None, options | {"label": name, "sensitive": list(groups)}, whole=True, **criteria
        )

        self.result_ = result = done.result
        self.n_features_in_ = len(names)
        self.__dict__.pop("feature_names_in_", None)
        if all(isinstance(column, str) for column in getattr(X, "columns", [0])):
            self.feature_names_in_ = np.array(names, dtype=object)
        unused = f"{quoted(result.no_role)} of X have no role, so the repair ignores them; give each one a role"
        for warning in result.warnings + [unused] * bool(result.no_role):
            warnings.warn(warning, stacklevel=2)
        kept = _in_proportion(done.added[result.weight_column], result.settings.seed) if result.weight_column else ...
        labels = done.donors.pop(name, done.rows)[kept]
        donors = {column: rows[kept] for column, rows in done.donors.items()}
        amounts = done.new_values.pop(name, None)
        new = features.rebuilt(done.rows[kept], donors, done.new_values, {})
        if amounts:
            y = _with_amounts(y, done.rows, np.concatenate([np.ravel(y), amounts])[labels])
        elif isinstance(y, pd.Series | pd.DataFrame):
            y = y.iloc[labels].set_axis(y.index[done.rows[kept]])
        else:
            y = (y if hasattr(y, "shape") else np.asarray(y))[labels]
        return new if hasattr(X, "columns") else new.to_numpy(), y


_CRITERIA = ("max_odds_ratio", "max_gap", "min_impact_ratio", "strict", "reference", "no_bound")


def _names(columns: Columns | None, names: Sequence[str]) -> list[str]:
    """Return the names of some columns. A number that is no name is a position."""
    given = plain_argument(columns)
    asked = [] if given is None else given if isinstance(given, list | tuple | range) else [given]
    by_position = [
        isinstance(c, int) and not spelling_of(str(c), names) and -len(names) <= c < len(names) for c in asked
    ]
    return [names[column] if position else str(column) for column, position in zip(asked, by_position, strict=True)]


def _parts(given: Any, what: str, rows: int) -> dict[str, Series]:
    """Return the columns of y or of the sensitive features, by name."""
    if hasattr(given, "columns"):
        frame = Frame(given)
    elif hasattr(given, "to_frame") and not isinstance(given, pd.Index):
        frame = Frame(given.to_frame())
    else:
        frame = Frame(pd.DataFrame(given if np.ndim(given) or isinstance(given, Mapping) else [given]))
    if len(frame) != rows:
        raise InputError(
            "bad_frame", f"X has {rows:,} rows, and the {what} values {len(frame):,}; give one for each row"
        )
    unnamed = [what] if len(frame.columns) == 1 else [f"{what}_{number}" for number in range(len(frame.columns))]
    names = [other if not name or name.isdigit() else name for name, other in zip(frame.columns, unnamed, strict=True)]
    return dict(zip(names, frame.columns.values(), strict=True))


def _check_alignment(X: Any, features: Frame, groups: Mapping[str, Series], others: Mapping[str, Any]) -> None:
    """Rows are matched by position. Groups in another order would look fair, and the repair would change nothing."""
    for name, other in others.items() if isinstance(X, pd.DataFrame) else ():
        if isinstance(other, pd.Series | pd.DataFrame) and not other.index.equals(X.index):
            raise InputError(
                "bad_frame",
                f"X and {name} have different indexes; put {name} in the order of X with .loc[X.index] or, if its rows "
                "already match by position, give its .to_numpy()",
            )
    for name, values in groups.items():
        if name in features.columns and listed(features.columns[name]) != listed(values):
            raise InputError(
                "bad_frame",
                f'X and sensitive_features both have a column "{name}", and they differ; rename one of them',
            )


def _with_amounts(y: Any, rows: Ints, amounts: Any) -> Any:
    """Return a continuous y, of the same type, with values that it may not have had."""
    if isinstance(y, pd.Series):
        return pd.Series(amounts, y.index[rows], y.dtype, y.name)
    if isinstance(y, pd.DataFrame):
        return pd.DataFrame(amounts, y.index[rows], y.columns).astype(y.dtypes)
    if hasattr(y, "columns"):
        return type(y)(_with_amounts(y.to_series(), rows, amounts))
    if hasattr(y, "to_frame"):
        return type(y)(y.name, amounts.tolist(), y.dtype)
    return amounts.astype(np.asarray(y).dtype).reshape(-1, *np.shape(y)[1:])


def _in_proportion(weights: Any, seed: int) -> Ints:
    """Return each position as often as its weight says, rounded up or down at random."""
    times = np.floor(weights + np.random.default_rng([seed, 3]).random(len(weights))).astype(int)
    # With as many rows as before, a later step would take what is routed to it for each row, and misalign it.
    times[np.argmax(weights - times)] += times.sum() == len(times)
    return np.repeat(np.arange(len(weights)), times)
