"""What an evaluation compares, and how."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any

from latentpre_db.arguments import make_fields_plain
from latentpre_db.errors import did_you_mean, refuse
from latentpre_db.policy import Policy
from latentpre_db.records import Record

REFERENCES = ("original", "dropped")
METHODS = (*REFERENCES, "latentpre", "no-latent", "relabel", "reweigh", "cap-mf", "cap-ms", "otclean", "otclean-rt")
MODELS = ("rf", "mlp", "gbt")
FOR_AMOUNTS = (*REFERENCES, "latentpre", "relabel")
NO_CHANCES = "has no predict_proba; give a classifier that has, or wrap this one in CalibratedClassifierCV"

# `repair --method` has another name for it.
_ALIASES = {"latent": "latentpre"}


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """docs/explanation/evaluation.md explains each field."""

    methods: Sequence[str] = METHODS
    models: Sequence[Any] = ("rf", "mlp")
    """Each is a name, or a caller's own estimator."""
    folds: int = 5
    first_folds: int | None = None
    protocol: str = "default"
    trees: int = 50
    depth: int = 9
    mlp_alpha: float = 1.0
    without_sensitive: bool = False
    max_rows: int = 200_000
    budget: float = 600.0

    def __post_init__(self) -> None:
        make_fields_plain(self)
        mistakes = []
        for part, known in (("methods", METHODS), ("models", MODELS)):
            given = getattr(self, part)
            given = given if isinstance(given, list | tuple | set) else [given]
            given = [_ALIASES.get(item, item) if isinstance(item, str) else item for item in given]
            given = tuple(n for at, n in enumerate(given) if not (isinstance(n, str) and n in given[:at]))
            object.__setattr__(self, part, given)
            names, others = ([n for n in given if isinstance(n, str) == named] for named in (True, False))
            choices = f"give some of {', '.join(known)}"
            mistakes += [f'{part}: there is no "{n}"{did_you_mean(n, known, choices)}' for n in names if n not in known]
            mistakes += [
                f"{part}: {_in_a_line(item)} {why}"
                for item in others
                if (why := _unfit(item) if part == "models" else f"is no name; {choices}")
            ]
            mistakes += [] if given else [f"{part} is empty; {choices}"]
        for name, least in (("folds", 2), ("first_folds", 1), ("trees", 1), ("depth", 1), ("max_rows", 100)):
            value = getattr(self, name)
            if not (type(value) is int and least <= value < 2**31) and (name, value) != ("first_folds", None):
                mistakes.append(f"{name} is {value!r}; give a whole number of {least} or more")
        if self.protocol not in ("default", "paper"):
            mistakes.append(f"protocol is {self.protocol!r}; give default or paper")
        if not (isfinite(self.mlp_alpha) and self.mlp_alpha >= 0 and 0 < self.budget <= 1e6):
            mistakes.append("give an mlp_alpha of 0 or more, and a budget from 1 to 1,000,000 seconds")
        refuse("bad_argument", "the evaluation is not valid", mistakes)

    @property
    def named_models(self) -> dict[str, Any]:
        """An estimator is called after its class, or that of its last step. The second of a class gets a 2."""
        named, kinds = {}, []
        for model in self.models:
            last = model.steps[-1][1] if hasattr(model, "steps") else model
            kinds.append(kind := model if isinstance(model, str) else type(last).__name__)
            named[kind + f" {kinds.count(kind)}" * (kinds.count(kind) > 1)] = model
        return named

    def features(self, policy: Policy) -> tuple[str, ...]:
        hidden = policy.sensitive if self.without_sensitive else policy.sensitive_probabilities
        return tuple(name for name in policy.features if name not in hidden)

    def to_dict(self) -> Record:
        own = {name: _in_a_line(model) for name, model in self.named_models.items() if not isinstance(model, str)}
        return vars(self) | {"models": tuple(self.named_models)} | ({"estimators": own} if own else {})


def _unfit(model: Any) -> str | None:
    if isinstance(model, type) or not (hasattr(model, "fit") and hasattr(model, "get_params")):
        return f"is no estimator; give one such as LogisticRegression(), or some of {', '.join(MODELS)}"
    if not hasattr(model, "predict_proba") and hasattr(model, "decision_function"):
        return NO_CHANCES
    return None


def _in_a_line(model: Any) -> str:
    return " ".join(repr(model).split())
