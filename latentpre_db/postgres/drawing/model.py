"""A model: all that is needed to repair rows without fitting again."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from latentpre_db.counts.formulas import Steps
from latentpre_db.policy import Policy
from latentpre_db.postgres.conditions import Condition
from latentpre_db.postgres.counting.values.coding import Coding
from latentpre_db.postgres.drawing.amounts import Points
from latentpre_db.selection import Selection
from latentpre_db.settings import Settings


@dataclass(frozen=True)
class Model:
    policy: Policy
    settings: Settings
    codings: dict[str, Coding]
    steps: Steps
    pools: dict[str, list[list[str | None]]]
    """For each redrawn column, in the order of the steps' draws: the values that stand for each code."""
    groups: list[list[int]]
    """The combinations of sensitive codes that the fit saw."""
    key: tuple[str, ...]
    columns: tuple[str, ...]
    """The source's columns at the fit. Without a key, these identify a row."""
    summary: dict[str, Any]
    """The blocks, the number of latent states and how EM ended, as a run reports them."""
    stored_policy: dict[str, Any] | None = None
    """The source's stored policy at the fit, from which flags may have departed. A later change to it is warned of."""
    trims_numbers: bool = True
    """Whether 1.0 and 1 identify the same row. A model that was fitted in format 1 tells them apart."""
    uses_spare_bytes: bool = True
    """Whether a value is picked from its pool by a byte of the row's hash. A fit in format 1 hashes that again."""
    hashes_by_squares: bool = False
    """Whether a row's random numbers come from arithmetic on its key, in place of a SHA-256."""
    draw_number: int = 0
    """Which of the seed's sets of random numbers it draws with."""
    weight_column: str | None = None
    """The column that the output gains for the steps' weights. Then nothing is redrawn."""
    only: Sequence[Condition] = ()
    """What a row must meet to be in the output."""
    fitted_on: Selection = field(default_factory=dict)
    """The rows of the fit. They stay on record if `apply` gives the model others."""
    points: Points | None = None
    """For a continuous label, what takes the place of its pools. Its coding then serves only to measure drift."""
