"""`repair_frame` and `audit_frame`."""

from os import PathLike
from typing import Any, Unpack

from latentpre_db.audit_results import AuditResult
from latentpre_db.commands.audit import audit
from latentpre_db.criteria import Reference
from latentpre_db.frames.frame import Frame
from latentpre_db.frames.names import as_names, in_frames_terms
from latentpre_db.frames.round_trip import as_table, named_columns, repaired
from latentpre_db.postgres.connection import Connectable
from latentpre_db.report.files import with_report
from latentpre_db.request import Options
from latentpre_db.results import FrameResult
from latentpre_db.selection import Only
from latentpre_db.truth import column_and_value


def repair_frame(
    frame: Any,
    *,
    connection: Connectable = None,
    only: Only = None,
    max_odds_ratio: float | None = None,
    max_gap: float | str | None = None,
    min_impact_ratio: float | None = None,
    strict: bool = False,
    reference: Reference = None,
    no_bound: bool = False,
    report: str | PathLike[str] | None = None,
    **options: Unpack[Options],
) -> FrameResult:
    """Repair a data frame, as `repair` would a table with the same rows and key. The frame itself is not changed.

    Args:
        frame: A DataFrame of pandas or Polars, or a table of PyArrow.
        connection: A server to work on, given as for `repair`. Nothing stays there. By default it is a private one,
            and never the environment's.
        only: Use just the rows with these values, as `{"split": "train"}`. The result has no others.
        max_odds_ratio: As for `repair`.
        max_gap: As for `repair`.
        min_impact_ratio: As for `repair`.
        strict: As for `repair`.
        reference: As for `repair`.
        no_bound: As for `repair`.
        report: An HTML file to write for reviewers.
        **options: Roles and settings, as for `repair`. `key` can name columns, or levels of the index. By default the
            key is the index if that is unique whole numbers, and otherwise a row's position.

    Returns:
        A repair's result. Its `frame` has the repaired rows, in their order and with their index and dtypes. It
        lacks the columns in `left_out`, from which the old label could be read.

    Raises:
        InputError: The policy or the frame is wrong.
        AuditError: The repaired rows miss a bound.
        LatentPreError: Anything else failed.

    Example:
        >>> result = repair_frame(loans, label="approved", sensitive="gender", admissible=["income"], method="reweigh")
        >>> model.fit(result.frame[["income"]], result.frame["approved"], sample_weight=result.frame["weight"])
    """
    source = Frame(frame)
    bounds: dict[str, Any] = {"max_odds_ratio": max_odds_ratio, "min_impact_ratio": min_impact_ratio, "strict": strict}
    bounds |= {"max_gap": max_gap, "no_bound": no_bound}

    def work() -> FrameResult:
        done = repaired(source, connection, only, as_names(options), **bounds, reference=reference)
        return FrameResult(
            **vars(done.result),
            frame=source.rebuilt(done.rows, done.donors, done.new_values, done.added, done.result.left_out),
        )

    return with_report(report, [], work)


def audit_frame(
    frame: Any,
    *,
    connection: Connectable = None,
    only: Only = None,
    by: str | None = None,
    score: str | None = None,
    truth: str | None = None,
    threshold: float | None = None,
    max_odds_ratio: float | None = None,
    max_gap: float | str | None = None,
    min_impact_ratio: float | None = None,
    strict: bool = False,
    reference: Reference = None,
    report: str | PathLike[str] | None = None,
    **options: Unpack[Options],
) -> AuditResult:
    """Audit a data frame, as `audit` would a table with the same rows.

    Args:
        frame: A DataFrame of pandas or Polars, or a table of PyArrow.
        connection: As for `repair_frame`.
        only: Use just the rows with these values, as `{"split": "test"}`.
        by: As for `audit`.
        score: A column with a model's numeric scores, to audit in place of the label.
        truth: As for `audit`.
        threshold: As for `audit`.
        max_odds_ratio: As for `audit`.
        max_gap: As for `audit`.
        min_impact_ratio: As for `audit`.
        strict: As for `audit`.
        reference: As for `audit`.
        report: An HTML file to write for reviewers.
        **options: Roles and settings, as for `audit`. A frame from "reweigh" needs `weight="weight"`.

    Returns:
        Each group's rates, odds ratios, verdict and impact ratio, and the segments that differ.

    Raises:
        InputError: The policy or the frame is wrong.
        AuditError: The frame misses a bound.
        LatentPreError: Anything else failed.

    Example:
        >>> audit_frame(loans, label="approved", sensitive="gender", admissible=["income"]).groups
    """
    source = Frame(frame)
    given: dict[str, Any] = {"max_odds_ratio": max_odds_ratio, "min_impact_ratio": min_impact_ratio, "strict": strict}
    columns = {"score": score, "by": by}
    given |= {"truth": truth, "threshold": threshold, "max_gap": max_gap}
    given = as_names({**given, **columns, "only": only, "reference": reference, **options})

    def work() -> AuditResult:
        more = [given[keyword] for keyword in columns]
        if isinstance(given["truth"], str):
            more.append(column_and_value(given["truth"], list(source.columns))[0])
        named = named_columns(source, as_names(options), only, more)
        with as_table(connection, named, len(source)) as (db, table):
            return in_frames_terms(audit(db, str(table), **given))

    return with_report(report, [], work)
