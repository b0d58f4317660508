"""What the commands return. `to_dict` gives what `--json` prints; tables are pandas DataFrames."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from latentpre_db.errors import LatentPreError
from latentpre_db.policy import Policy
from latentpre_db.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

Record = dict[str, Any]


@dataclass(frozen=True)
class OddsRatio:
    """A Mantel-Haenszel odds ratio with its 95% interval. The value and the upper end can be infinite."""

    value: float
    low: float
    high: float

    def outside(self, bound: float) -> bool:
        """Whether the whole interval lies outside [1 / bound, bound]."""
        return self.low > bound or self.high < 1 / bound


@dataclass(frozen=True)
class GroupAudit:
    """One sensitive group and one outcome. `values` has the group's value in each of `columns`; None is NULL."""

    columns: tuple[str, ...]
    values: tuple[str | None, ...]
    rows: int
    rates: dict[str, float]
    outcome: str
    reference: bool
    ratio: OddsRatio | None
    """Given the admissible and additional columns."""
    admissible_ratio: OddsRatio | None

    @property
    def name(self) -> str:
        shown = ("NULL" if value is None else repr(value) if value in ("", "NULL") else value for value in self.values)
        return ", ".join(f"{column} = {value}" for column, value in zip(self.columns, shown, strict=True))

    def to_dict(self) -> Record:
        record = {
            "columns": list(self.columns),
            "values": list(self.values),
            "rows": self.rows,
            "outcome": self.outcome,
            "rate": self.rates[self.outcome],
            "rates": self.rates,
            "reference": self.reference,
            "judged": self.ratio is not None,
        }
        for prefix, ratio in (("", self.ratio), ("admissible_", self.admissible_ratio)):
            numbers = (ratio.value, ratio.low, ratio.high) if ratio else (None, None, None)
            record |= {prefix + key: n for key, n in zip(("odds_ratio", "low", "high"), numbers, strict=True)}
        return record


@dataclass(frozen=True)
class AuditResult:
    """How each sensitive group's labels compare with the largest group's."""

    source: str
    rows: int
    """The rows that have a label."""
    policy: Policy
    settings: Settings
    entries: list[GroupAudit]
    warnings: list[str] = field(default_factory=list)

    @property
    def groups(self) -> "pd.DataFrame":
        """A row for each group and outcome, with the odds ratio and its interval."""
        return frame([entry.to_dict() for entry in self.entries])

    @property
    def judged(self) -> list[GroupAudit]:
        return [entry for entry in self.entries if entry.ratio]

    def outside(self, max_odds_ratio: float) -> list[GroupAudit]:
        """Return the groups whose whole interval lies outside the bound, the clearest first."""
        found = [(e.ratio, e) for e in self.entries if e.ratio and e.ratio.outside(max_odds_ratio)]
        return [entry for _, entry in sorted(found, key=lambda pair: -max(pair[0].low, 1 / pair[0].high))]

    def to_dict(self) -> Record:
        groups = [entry.to_dict() for entry in self.entries]
        settings = {"policy": asdict(self.policy), "settings": asdict(self.settings)}
        return plain(
            {"source": self.source, "rows": self.rows, **settings, "groups": groups, "warnings": self.warnings}
        )


class AuditError(LatentPreError):
    """A bound was missed: `max_odds_ratio` or `max_drift`.

    Attributes:
        audit: The audit that missed `max_odds_ratio` or, after too much drift, the source's.
        drift: The distance of each column that is beyond `max_drift`. It is empty if the audit failed.
    """

    exit_status = 3

    def __init__(self, message: str, audit: AuditResult, drift: dict[str, float] | None = None) -> None:
        super().__init__(message)
        self.audit = audit
        self.drift = drift or {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.audit, self.drift), vars(self)


@dataclass(frozen=True, kw_only=True)
class Written:
    """What `repair` and `apply` have in common."""

    source: str
    output: str
    kind: str
    rows: int
    policy: Policy
    settings: Settings
    blocks: list[list[str]]
    latent_states: int
    iterations: int
    converged: bool
    engine: str
    changed: dict[str, float]
    """The share of rows that changed, for each redrawn column."""
    no_role: list[str]
    before: AuditResult | None
    after: AuditResult | None
    warnings: list[str]
    seconds: dict[str, float]
    run: int | None = None
    """The run's id in the history."""
    model_run: int | None = None
    """The id of the run that saved the model."""
    installed: list[str] = field(default_factory=list)
    """The catalog's migrations that the run applied on its way."""

    def to_dict(self) -> Record:
        record = {name: value for name, value in vars(self).items() if name not in ("before", "after")}
        audits = {"before": self.before, "after": self.after}
        record["audit"] = {when: audit and [e.to_dict() for e in audit.entries] for when, audit in audits.items()}
        return plain({**record, "policy": asdict(self.policy), "settings": asdict(self.settings)})


@dataclass(frozen=True, kw_only=True)
class RepairResult(Written):
    """A repair. After a dry run, `sql` holds the draw, and `changed` and `after` are empty."""

    dry_run: bool
    sql: str | None
    fixed_labels: float
    """The share of labels that the draw cannot change."""
    identification: list[Record]
    latent_checks: list[Record]
    log_likelihood: list[float]
    states: list[Record]


@dataclass(frozen=True, kw_only=True)
class ApplyResult(Written):
    """A saved model, applied."""

    model: str
    unseen_rows: int
    unseen: dict[str, int]
    drift: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class EvaluationResult:
    """AUC and ROD for each method and model."""

    source: str
    rows: int
    source_rows: int
    policy: Policy
    settings: Settings
    protocol: Record
    records: list[Record]
    references: list[Record]
    """The records of `original` and `dropped`, against which validity is judged, even if they were not asked for."""
    warnings: list[str]

    @property
    def results(self) -> "pd.DataFrame":
        """A row for each method and model, with `auc`, `rod`, `valid` and the values by fold."""
        return frame(self.records)

    def references_of(self, model: str) -> list[Record]:
        return [record for record in self.references if record["model"] == model]

    def to_dict(self) -> Record:
        record = asdict(self)
        return plain({"results": record.pop("records"), **record})


@dataclass(frozen=True)
class Suggestion:
    column: str
    role: str | None
    note: str
    about_sensitive: float | None = None
    about_label: float | None = None


@dataclass(frozen=True)
class Suggestions:
    source: str
    label: str
    sensitive: list[str]
    columns: list[Suggestion]


def frame(records: Sequence[Record]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(list(records))


def plain(record: Record) -> Record:
    """Return a record as strict JSON has it: lists for tuples, and null for what is not finite."""

    def convert(value: Any) -> Any:
        if isinstance(value, dict):
            return plain(value)
        if isinstance(value, list | tuple):
            return [convert(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return {key: convert(value) for key, value in record.items()}
