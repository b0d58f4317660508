"""What every method's fit gives: steps from a row's codes and uniform whole numbers to its new codes or its weight."""

from dataclasses import dataclass, field
from typing import Any

from latentpre_db.counts.formulas import Derived, Steps
from latentpre_db.method.groups import Groups
from latentpre_db.notices import Notice

UNIFORM_RANGE = 2**24
UNIFORMS = [Derived(f"uniform_{name}") for name in ("state", "label", "block_0", "block_1")]

WEIGHT = Derived("weight")
"""A row's weight, as a whole number."""
WEIGHT_SCALE = 10_000
"""What the steps of a model give for a weight of 1."""


@dataclass(frozen=True, kw_only=True)
class Fit:
    """`steps` computes WEIGHT, or else the new code of each column in `redrawn`, of which the label is the first."""

    steps: Steps
    redrawn: list[str]
    groups: Groups
    warnings: list[Notice] = field(default_factory=list)

    @property
    def summary(self) -> dict[str, Any]:
        """What a run reports of the latent attribute. Only one method has any."""
        return {"blocks": [[], []], "latent_states": 0, "iterations": 0, "converged": True}


def top_byte(uniform: Derived) -> Derived:
    """Name the highest 8 bits of a uniform number, which some saved models read."""
    return Derived(f"{uniform.name}_top")


def drawn(position: int) -> Derived:
    """Name the new code of the redrawn column at this position."""
    return Derived(f"drawn_{position}")
