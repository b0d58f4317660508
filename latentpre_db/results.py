"""What the commands return. `to_dict` gives what `--json` prints; tables are pandas DataFrames."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from latentpre_db.audit_results import AuditResult, before_and_after
from latentpre_db.errors import LatentPreError
from latentpre_db.notices import Notice, notice_keys
from latentpre_db.policy import Policy
from latentpre_db.provenance import Provenance
from latentpre_db.records import Record, Shown, frame, plain
from latentpre_db.selection import Selection
from latentpre_db.settings import Settings

if TYPE_CHECKING:
    import pandas as pd


class AuditError(LatentPreError):
    """The rows missed a bound, or a saved model cannot repair them.

    Attributes:
        audit: The audit that missed its bound or, if a saved model was stopped before its draw, the source's.
        drift: The distance of each column that is beyond `max_drift`. It is empty if the audit failed.
        before: The source's audit, if `audit` is that of repaired rows.
    """

    exit_status = 3

    def __init__(self, code: str, message: str, audit: AuditResult, drift: dict[str, float] | None = None) -> None:
        super().__init__(code, message)
        self.audit = audit
        self.drift = drift or {}
        self.before: AuditResult | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.code, str(self), self.audit, self.drift), vars(self)


@dataclass(frozen=True, kw_only=True, repr=False)
class Written(Shown):
    """What `repair` and `apply` have in common.

    Attributes:
        source: The table that was read.
        output: The table or view that was written.
        kind: "table" or "view".
        rows: The output's rows.
        policy: The roles that were used.
        settings: The settings that were used.
        blocks: The two sets of inadmissible columns that are redrawn.
        latent_states: The states that the latent attribute has in the model.
        iterations: How many EM took.
        converged: Whether EM stopped before `max_iterations`.
        engine: "memory" or "sql".
        changed: The share of rows that changed, for each redrawn column.
        written: How many rows of a table were `inserted`, `updated` and `deleted`. None for a view or a dry run.
        left_out: The source's columns that the output does not have. `keep` brings one in.
        no_role: The columns that were copied, and that the new labels ignore.
        before: The audit of the source.
        after: The audit of the output.
        notices: What the caller should know, each with a `code`. `warnings` has their messages.
        seconds: The time of each stage.
        run: The run's id in the history, or None if it is not in one.
        model_run: The id of the run that saved the model, or None if it is not saved.
        installed: The catalog's migrations that the run applied on its way.
        verdict: "pass" if the run had a bound and met it, else None. A run that misses one raises `AuditError`.
        method: "latent", "relabel" or "reweigh". Only the first has blocks, latent states and iterations.
        weight_column: The column to train with as each row's weight: that of "reweigh", or else the policy's.
        only: The values that each column had to have for a row to be used. It is empty if all rows were.
        provenance: The database, the role and the policy's author, as the report shows them. `to_dict` leaves it out.
    """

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
    written: dict[str, int] | None
    no_role: list[str]
    left_out: list[str]
    before: AuditResult | None
    after: AuditResult | None
    notices: list[Notice]
    seconds: dict[str, float]
    run: int | None = None
    model_run: int | None = None
    installed: list[str] = field(default_factory=list)
    verdict: str | None = None
    method: str = "latent"
    weight_column: str | None = None
    only: Selection = field(default_factory=dict)
    provenance: Provenance = field(default_factory=Provenance, compare=False)

    def __repr__(self) -> str:
        changed = {name: round(share, 3) for name, share in list(self.changed.items())[:3]}
        return self._brief(
            output=self.output, method=self.method, rows=self.rows, verdict=self.verdict, changed=changed
        )

    def to_dict(self) -> Record:
        record = {
            name: value for name, value in vars(self).items() if name not in ("before", "after", "frame", "provenance")
        }
        record |= before_and_after(self.before, self.after) | notice_keys(self.notices)
        return plain({**record, "policy": asdict(self.policy), "settings": asdict(self.settings)})


@dataclass(frozen=True, kw_only=True, repr=False)
class RepairResult(Written):
    """A repair: all of `Written`, and what the fit found.

    Attributes:
        dry_run: Whether nothing was written. Then `changed` and `after` are empty.
        sql: The draw's SELECT, after a dry run.
        fixed_labels: The share of labels that the draw cannot change.
        identification: For each inadmissible column, whether it is redrawn, and the test that decided it.
        latent_checks: How much the latent attribute depends on the sensitive columns, in the source.
        log_likelihood: Its value for each row, at the start of EM and after each iteration.
        states: Each latent state's share of the rows, and its most common values. This and the four before
            it are empty unless the method is "latent".
        model_gaps: The forecast for a model that is not given the sensitive columns. For each group, by `columns` and
            `values`: its chance of the favourable outcome less that of comparable rows of the reference, if the model
            is trained `before` the repair and `after` it.
        model_auc: That model's forecast AUC on the source's labels, if it is trained on the `original` table, on the
            `repaired` one, or on the original with the inadmissible columns `dropped`.
        sampled_rows: For a large table, the rows to which the model was fitted. None if that was all.

    Example:
        >>> result = repair(dsn, "loans")
        >>> result.changed["approved"], result.after.groups
    """

    dry_run: bool
    sql: str | None
    fixed_labels: float = 0.0
    identification: list[Record] = field(default_factory=list)
    latent_checks: list[Record] = field(default_factory=list)
    log_likelihood: list[float] = field(default_factory=list)
    states: list[Record] = field(default_factory=list)
    model_gaps: list[Record] = field(default_factory=list)
    model_auc: dict[str, float] = field(default_factory=dict)
    sampled_rows: int | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class FrameResult(RepairResult):
    """The repair of a data frame: all of `RepairResult`, whose `kind` is "frame".

    Attributes:
        frame: The repaired rows, as a frame of the same library. `to_dict` leaves it out.

    Example:
        >>> repair_frame(loans, policy="loans.toml").frame.head()
    """

    frame: Any = field(compare=False)


@dataclass(frozen=True, kw_only=True, repr=False)
class ApplyResult(Written):
    """A saved model, applied: all of `Written`, and how the rows differ from those of the fit.

    Attributes:
        model: The output whose model was used.
        unseen_rows: The rows with a value or a sensitive group that the fit never saw.
        unseen: The rows with such a value, for each column that has any.
        drift: The share of rows that has moved, for each column where that is clearly over 0.1.
        distances: That share for every column with a role, however small.

    Example:
        >>> if apply(dsn, "loans").drift:
        ...     repair(dsn, "loans")
    """

    model: str
    unseen_rows: int
    unseen: dict[str, int]
    drift: dict[str, float]
    distances: dict[str, float]


@dataclass(frozen=True, kw_only=True, repr=False)
class EvaluationResult(Shown):
    """Accuracy and fairness for each method and model.

    Attributes:
        source: The table that was read.
        rows: The rows that were used.
        source_rows: The source's rows with a label, of which `rows` may be a sample.
        policy: The roles that were used.
        settings: The settings that were used, with the first value of each sweep.
        protocol: The methods, the models, the folds and the rest of how it was measured.
        records: The figures of each method and model. `results` has them as a DataFrame.
        references: The records of `original` and `dropped`, against which validity is judged, even if not asked for.
        notices: What the caller should know, each with a `code`. `warnings` has their messages.
        outcome: The class that the gaps and the impact ratios are about: `positive`, or else the one that sorts last.
        favourable: The same, if `positive` was given.
        only: The values that each column had to have for a row to be used. It is empty if all rows were.
        provenance: The database, the role and the policy's author, as the report shows them. `to_dict` leaves it out.

    Example:
        >>> evaluate(dsn, "loans", models=["rf"]).results[["method", "auc", "rod"]]
    """

    source: str
    rows: int
    source_rows: int
    policy: Policy
    settings: Settings
    protocol: Record
    records: list[Record]
    references: list[Record]
    notices: list[Notice]
    outcome: str | None = None
    favourable: str | None = None
    only: Selection = field(default_factory=dict)
    provenance: Provenance = field(default_factory=Provenance, compare=False)

    def __repr__(self) -> str:
        return self._brief(source=self.source, rows=self.rows, results=len(self.records))

    @property
    def results(self) -> "pd.DataFrame":
        """A row for each method and model, with `auc`, `rod`, `gap`, `impact_ratio`, `valid` and the values by fold."""
        return frame(self.records)

    @property
    def run(self) -> int | None:
        """The run's id in the history, or None if it is not in one."""
        return self.provenance.run

    @property
    def continuous(self) -> bool:
        """Whether the label is an amount. The records then have `r2` and `gap_percent`, and no AUC or ROD."""
        return "r2" in self.references[0]

    def references_of(self, model: str) -> list[Record]:
        return [record for record in self.references if record["model"] == model]

    def to_dict(self) -> Record:
        record = asdict(self)
        del record["provenance"]
        record |= {} if self.run is None else {"run": self.run}
        return plain({"results": record.pop("records"), **record, **notice_keys(self.notices)})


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
    weight: str | None = None
    cluster: str | None = None
