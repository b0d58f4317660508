"""What an evaluation compares, and how."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite

from latentpre_db.arguments import make_fields_plain
from latentpre_db.errors import did_you_mean, refuse

REFERENCES = ("original", "dropped")
METHODS = (*REFERENCES, "latentpre", "no-latent", "relabel", "reweigh", "cap-mf", "cap-ms", "otclean", "otclean-rt")
MODELS = ("rf", "mlp", "gbt")

# `repair --method` has another name for it.
_ALIASES = {"latent": "latentpre"}


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """docs/explanation/evaluation.md explains each field."""

    methods: Sequence[str] = METHODS
    models: Sequence[str] = ("rf", "mlp")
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
            given = tuple(dict.fromkeys(_ALIASES.get(n, n) for n in ([given] if isinstance(given, str) else given)))
            object.__setattr__(self, part, given)
            choices = f"give some of {', '.join(known)}"
            mistakes += [f'{part}: there is no "{n}"{did_you_mean(n, known, choices)}' for n in given if n not in known]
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
