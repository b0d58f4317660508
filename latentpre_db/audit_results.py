"""What an audit returns."""

from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

from latentpre_db.criteria import Criteria
from latentpre_db.notices import Notice, notice_keys
from latentpre_db.policy import Policy
from latentpre_db.provenance import Provenance
from latentpre_db.records import Record, Shown, frame, plain
from latentpre_db.selection import Selection
from latentpre_db.settings import Settings
from latentpre_db.truth import Errors, Truth

if TYPE_CHECKING:
    import pandas as pd

WITHIN, BEYOND, UNDECIDED = "within", "beyond", "undecided"


@dataclass(frozen=True)
class OddsRatio:
    """A Mantel-Haenszel odds ratio with an interval. The value and the upper end can be infinite."""

    value: float
    low: float
    high: float

    def outside(self, bound: float) -> bool:
        """Whether the whole interval lies outside [1 / bound, bound]."""
        return self.clearance > bound

    def inside(self, bound: float) -> bool:
        return 1 / bound <= self.low and self.high <= bound

    @property
    def clearance(self) -> float:
        """The largest bound that the whole interval lies outside of. It is below 1 if the interval holds 1."""
        return max(self.low, 1 / self.high)


@dataclass(frozen=True)
class GapPart:
    """A group's gap in a fifth of its range, or in a level of an allowed column. Most have no verdict of their own."""

    where: str
    gap: float
    gap_low: float
    gap_high: float
    gap_percent: float | None
    verdict: str | None


@dataclass(frozen=True)
class ScoreFigures:
    """A group's scores. `gap` is their mean difference from comparable rows of the reference, with a 95% interval."""

    mean: float
    smd: float | None
    gap: float | None
    gap_low: float | None
    gap_high: float | None
    gap_percent: float | None = None
    """The gap as a percentage of the comparable rows' mean."""
    gap_verdict: str | None = None
    beyond_as_a_whole: bool = False
    parts: tuple[GapPart, ...] = ()


@dataclass(frozen=True)
class Precision:
    """How well a group that has only probabilities is known."""

    effective_rows: int
    """So many rows that are known to be the group's would give its rates as closely."""
    rate_errors: dict[str, float]
    rough: bool
    """Whether those rows would be a small group."""
    least_apart: float | None = None
    """The outcome's rate, if the allowed columns go with the probabilities only as places do, and not by the group."""
    impact: tuple[float, float] | None = None
    """An interval for the impact ratio, from the ends of the two rates' own."""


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
    """Given the admissible and additional columns, with its 95% interval."""
    admissible_ratio: OddsRatio | None
    adjusted: OddsRatio | None = None
    """`ratio` with the wider interval that allows for the number of comparisons. The verdict comes from it."""
    verdict: str | None = None
    """One of "within", "beyond" and "undecided". The reference has none."""
    impact_ratio: float | None = None
    unknown: bool = False
    small: bool = False
    scores: ScoreFigures | None = None
    comparable_rate: float | None = None
    """The outcome's rate among rows of the reference that are like the group's."""
    errors: Errors | None = None
    design_effect: float | None = None
    """How many times clusters multiply the variance of its ratio, or of its gap."""
    misses: tuple[str, ...] = field(default=(), compare=False)
    """The bounds that it fails: "max_odds_ratio" (which stands for `max_gap` too), "min_impact_ratio", or both."""
    precision: Precision | None = None

    @property
    def rate_interval(self) -> tuple[float, float]:
        """The 95% interval of the outcome's rate, if the group is estimated."""
        rate, own = self.rates[self.outcome], self.precision
        if own is None:
            return rate, rate
        low, high = sorted([rate, rate if own.least_apart is None else own.least_apart])
        margin = 1.96 * own.rate_errors[self.outcome]
        return max(low - margin, 0), min(high + margin, 1)

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for the same group and outcome."""
        return self.columns, self.values, self.outcome

    @property
    def name(self) -> str:
        return group_name(self.columns, self.values)

    @property
    def judged(self) -> bool:
        return self.ratio is not None or bool(self.scores and self.scores.gap_verdict and self.scores.gap is not None)

    def to_dict(self) -> Record:
        return {
            "columns": list(self.columns),
            "values": list(self.values),
            "rows": self.rows,
            "outcome": self.outcome if self.rates else None,
            "rate": self.rates.get(self.outcome),
            "rates": self.rates,
            "comparable_rate": self.comparable_rate,
            "reference": self.reference,
            "judged": self.judged,
            **_ratio_keys(self.ratio),
            **_ratio_keys(self.admissible_ratio, "admissible_"),
            **_verdict_keys(self.adjusted, self.verdict),
            "impact_ratio": self.impact_ratio,
            "unknown": self.unknown,
            "small": self.small,
            **({} if self.design_effect is None else {"design_effect": self.design_effect}),
            **{k: v for k, v in (asdict(self.scores) if self.scores else {}).items() if k != "beyond_as_a_whole"},
            **(self.errors.to_dict() if self.errors else {}),
            **self._precision_keys(),
        }

    def _precision_keys(self) -> Record:
        if self.precision is None:
            return {}
        ends = (*self.rate_interval, *(self.precision.impact or (None, None))) if self.rates else ()
        keys = zip(("rate_low", "rate_high", "impact_low", "impact_high"), ends, strict=False)
        return {"effective_rows": self.precision.effective_rows, **dict(keys)}


@dataclass(frozen=True)
class SegmentAudit:
    """Some rows in which a group's odds ratio is beyond the bound, and clearly unlike its ratio in the other rows."""

    columns: tuple[str, ...]
    values: tuple[str | None, ...]
    outcome: str
    segment: str
    """Which rows, in words."""
    segment_columns: tuple[str, ...]
    """The one or two allowed columns that mark it out. There are none if it is a range of the label's score."""
    segment_values: tuple[tuple[str | None, ...], ...]
    """Each combination of their values, or of their bins, that is in it."""
    rows: int
    """The group's rows in the segment."""
    rate: float
    reference_rate: float
    ratio: OddsRatio
    adjusted: OddsRatio
    verdict: str

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for the same group and outcome."""
        return self.columns, self.values, self.outcome

    @property
    def group(self) -> str:
        return group_name(self.columns, self.values)

    @property
    def name(self) -> str:
        return f"{self.group}, where {self.segment},"

    def to_dict(self) -> Record:
        record = {key: value for key, value in vars(self).items() if key not in ("ratio", "adjusted", "verdict")}
        return record | _ratio_keys(self.ratio) | _verdict_keys(self.adjusted, self.verdict)


@dataclass(frozen=True)
class Period:
    """The rows with one value of the column `by`, or of one month, which is written as 2024-01. None is NULL."""

    value: str | None
    rows: int
    """Those that have a label."""
    audit: "AuditResult | None"
    skipped: str | None = None
    """The code of the reason why there is no audit."""
    verdict: str | None = None
    """One of "pass", "fail" and "undecided", or None if no bound was given."""

    @property
    def entries(self) -> list[GroupAudit]:
        return self.audit.entries if self.audit else []

    @property
    def groups(self) -> "pd.DataFrame":
        return frame([entry.to_dict() for entry in self.entries])

    def to_dict(self) -> Record:
        found = self.audit.to_dict() if self.audit else {"groups": [], "segments": [], "notices": []}
        shown: Record = {key: found[key] for key in ("median", "groups", "segments", "notices") if key in found}
        return {"value": self.value, "rows": self.rows, "verdict": self.verdict, "skipped": self.skipped, **shown}


@dataclass(frozen=True, repr=False)
class AuditResult(Shown):
    """How each sensitive group's labels compare with the reference group's.

    Attributes:
        source: The table that was audited.
        rows: Its rows that have a label.
        policy: The roles that were used. In an audit of scores, the label is the score's column.
        settings: The settings that were used.
        entries: The figures of each group and outcome. `groups` has them as a DataFrame.
        notices: What the audit could not judge, and what is odd about the columns. `warnings` has their messages.
        segments: The parts of the table in which a group is treated unlike elsewhere. Those that the group's own
            ratio hides come first.
        outcome: The class whose rates the impact ratios compare: `positive`, or else the one that sorts last.
        median: In an audit of scores, the median score. The outcome is then to be above it, or not.
        leaks: The allowed columns that record the decision, so that the odds ratios say nothing.
        criteria: The bounds and the references that were asked for.
        failures: Each reason why the table misses those bounds.
        weight: The column of weights, if the rates and the ratios are weighted. Numbers of rows never are.
        only: The values and the ranges that each column had to have for a row to be used. It is empty if all rows were.
        provenance: The database, the role and the policy's author, as the report shows them. `to_dict` leaves it out.
        sampled_rows: For a large table, the rows from which strata and segments were chosen. None if that was all.
        doubted: The allowed columns whose bins or small levels put the odds ratios in doubt.
        edges: Where each sensitive column that has bins is cut.
        truth: The real outcome that the groups' error rates are about, and what predicts it.
        by: The column by which the rows were split, if any.
        periods: The audit of each of its values or months, with `value`, `groups` and `verdict`.

    Example:
        >>> audit(dsn, "loans").groups.sort_values("odds_ratio").head()
    """

    source: str
    rows: int
    policy: Policy
    settings: Settings
    entries: list[GroupAudit]
    notices: list[Notice] = field(default_factory=list)
    segments: list[SegmentAudit] = field(default_factory=list)
    outcome: str | None = None
    median: float | None = None
    leaks: list[str] = field(default_factory=list)
    criteria: Criteria = field(default_factory=Criteria)
    failures: list[str] = field(default_factory=list)
    weight: str | None = None
    only: Selection = field(default_factory=dict)
    provenance: Provenance = field(default_factory=Provenance, compare=False)
    sampled_rows: int | None = None
    doubted: list[str] = field(default_factory=list)
    edges: dict[str, list[str]] = field(default_factory=dict)
    truth: Truth | None = None
    by: str | None = None
    periods: list[Period] = field(default_factory=list)

    def __repr__(self) -> str:
        verdicts = dict(Counter(entry.verdict for entry in self.entries if entry.verdict))
        return self._brief(source=self.source, rows=self.rows, verdict=self.verdict, groups=verdicts)

    @property
    def verdict(self) -> str | None:
        """Either "pass" or "fail", or None if no bound was given and the default one is not missed."""
        return "fail" if self.failures else "pass" if self.criteria.bounds else None

    @property
    def continuous(self) -> bool:
        """Whether the label is an amount. Its groups then have gaps, and no rates or ratios."""
        return self.criteria.usual_gap is not None

    @property
    def favourable(self) -> str | None:
        """The `outcome`, if the policy says that it is the favourable one."""
        return None if self.policy.positive is None else self.outcome

    @property
    def groups(self) -> "pd.DataFrame":
        """A row for each group and outcome, with the odds ratio, its interval, the verdict and the impact ratio."""
        return frame([entry.to_dict() for entry in self.entries])

    @property
    def judged(self) -> list[GroupAudit]:
        return [entry for entry in self.entries if entry.judged]

    def to_dict(self) -> Record:
        return plain(
            {
                "source": self.source,
                "rows": self.rows,
                "policy": asdict(self.policy),
                "settings": asdict(self.settings),
                "only": self.only,
                "verdict": self.verdict,
                "outcome": self.outcome,
                "favourable": self.favourable,
                **({} if self.median is None else {"median": self.median}),
                **({} if self.truth is None else {"truth": asdict(self.truth)}),
                **({"gap_bound": bound.stored} if (bound := self.criteria.gap_bound) else {}),
                **({} if self.weight is None else {"weight": self.weight}),
                **({} if self.sampled_rows is None else {"sampled_rows": self.sampled_rows}),
                "groups": [entry.to_dict() for entry in self.entries],
                "segments": [segment.to_dict() for segment in self.segments],
                **({} if self.by is None else {"by": self.by, "periods": [p.to_dict() for p in self.periods]}),
                **({} if self.provenance.run is None else {"run": self.provenance.run}),
                **notice_keys(self.notices),
            }
        )


def before_and_after(before: AuditResult | None, after: AuditResult | None) -> Record:
    """Return the keys under which a run's result, and the history, hold its two audits."""
    audits = {"before": before, "after": after}
    return {
        "audit": {when: audit and [e.to_dict() for e in audit.entries] for when, audit in audits.items()},
        "segments": {when: audit and [s.to_dict() for s in audit.segments] for when, audit in audits.items()},
        "outcome": before and before.outcome,
        "favourable": before and before.favourable,
    }


def value_name(value: str | None) -> str:
    return "NULL" if value is None else repr(value) if value in ("", "NULL") else value


def group_name(columns: tuple[str, ...], values: tuple[str | None, ...]) -> str:
    return ", ".join(f"{column} = {value_name(value)}" for column, value in zip(columns, values, strict=True))


def _ratio_keys(ratio: OddsRatio | None, prefix: str = "") -> Record:
    numbers = (ratio.value, ratio.low, ratio.high) if ratio else (None, None, None)
    return {prefix + key: number for key, number in zip(("odds_ratio", "low", "high"), numbers, strict=True)}


def _verdict_keys(adjusted: OddsRatio | None, verdict: str | None) -> Record:
    return {"adjusted_low": adjusted and adjusted.low, "adjusted_high": adjusted and adjusted.high, "verdict": verdict}
