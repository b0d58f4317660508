"""Where a result came from, for the reviewer who has to sign it."""

from dataclasses import dataclass, field
from datetime import datetime

from latentpre_db.selection import Selection


@dataclass(frozen=True)
class Provenance:
    database: str | None = None
    """None for a data frame."""
    role: str | None = None
    policy_set_by: str | None = None
    """Who stored the table's policy, if it has one."""
    policy_set_at: datetime | None = None
    departures: list[str] = field(default_factory=list)
    """The roles, and other keys of a policy, in which the one that was used differs from the stored one."""
    run: int | None = None
    method: str | None = None
    """That of the model which drew the rows."""
    model_run: int | None = None
    fitted_on: Selection | None = None
    """The rows that the model was fitted on, if the run used others."""
    max_drift: float | None = None
