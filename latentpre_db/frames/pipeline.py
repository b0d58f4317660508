"""`repair_frame` and `audit_frame`."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, Unpack

import numpy as np

from latentpre_db.audit_results import AuditResult
from latentpre_db.commands.audit import audit
from latentpre_db.commands.repair import repair
from latentpre_db.commands.steps.plan import read_request
from latentpre_db.counts.formulas import Ints
from latentpre_db.criteria import Reference
from latentpre_db.embedded.private import private_dsn
from latentpre_db.errors import InputError, LatentPreError, did_you_mean
from latentpre_db.frames.columns import Values, typed
from latentpre_db.frames.libraries import Frame, frame_of
from latentpre_db.policy import COLUMN_LISTS, spelling_of
from latentpre_db.postgres.connection import Connectable
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.names import TableName, default_output
from latentpre_db.postgres.writing import scratch
from latentpre_db.report.files import with_report
from latentpre_db.request import Options
from latentpre_db.results import AuditError, FrameResult, RepairResult
from latentpre_db.selection import Only, read_only

_POSITION, _INDEX = "latentpre position", "latentpre index"
_OUR_NAMES = re.compile(r"pg_temp\w*\.latentpre_frame(_repaired)?")


def repair_frame(
    frame: Any,
    *,
    connection: Connectable = None,
    only: Only = None,
    max_odds_ratio: float | None = None,
    min_impact_ratio: float | None = None,
    strict: bool = False,
    reference: Reference = None,
    report: str | PathLike[str] | None = None,
    **options: Unpack[Options],
) -> FrameResult:
    """Repair a data frame, as `repair` would a table with the same rows and key. The frame itself is not changed.

    Args:
        frame: A DataFrame of pandas or Polars.
        connection: A server to work on, given as for `repair`. Nothing stays there. By default it is a private one,
            from the extra `embedded`, and never the environment's.
        only: Use just the rows with these values, as `{"split": "train"}`. The result has no others.
        max_odds_ratio: As for `repair`.
        min_impact_ratio: As for `repair`.
        strict: As for `repair`.
        reference: As for `repair`.
        report: An HTML file to write for reviewers.
        **options: Roles and settings, as for `repair`. `key` can name columns, or levels of the index. By default the
            key is the index if that is unique whole numbers, and otherwise a row's position.

    Returns:
        A repair's result. Its `frame` has the repaired rows, in their order and with their index and dtypes.

    Raises:
        InputError: The policy or the frame is wrong.
        AuditError: The repaired rows miss a bound.
        LatentPreError: Anything else failed.

    Example:
        >>> result = repair_frame(loans, label="approved", sensitive="gender", admissible=["income"], method="reweigh")
        >>> model.fit(result.frame[["income"]], result.frame["approved"], sample_weight=result.frame["weight"])
    """
    source = frame_of(frame)
    bounds = {"max_odds_ratio": max_odds_ratio, "min_impact_ratio": min_impact_ratio, "strict": strict}

    def work() -> FrameResult:
        done = repaired(source, connection, only, dict(options), **bounds, reference=reference)
        return FrameResult(**vars(done.result), frame=source.rebuilt(done.rows, done.donors, done.added))

    return with_report(report, [], work)


def audit_frame(
    frame: Any,
    *,
    connection: Connectable = None,
    only: Only = None,
    score: str | None = None,
    weight: str | None = None,
    max_odds_ratio: float | None = None,
    min_impact_ratio: float | None = None,
    strict: bool = False,
    reference: Reference = None,
    report: str | PathLike[str] | None = None,
    **options: Unpack[Options],
) -> AuditResult:
    """Audit a data frame, as `audit` would a table with the same rows.

    Args:
        frame: A DataFrame of pandas or Polars.
        connection: As for `repair_frame`.
        only: Use just the rows with these values, as `{"split": "test"}`.
        score: A column with a model's numeric scores, to audit in place of the label.
        weight: A column with each row's weight. A frame from "reweigh" needs `weight="weight"`.
        max_odds_ratio: As for `audit`.
        min_impact_ratio: As for `audit`.
        strict: As for `audit`.
        reference: As for `audit`.
        report: An HTML file to write for reviewers.
        **options: Roles and settings, as for `audit`.

    Returns:
        Each group's rates, odds ratios, verdict and impact ratio, and the segments that differ.

    Raises:
        InputError: The policy or the frame is wrong.
        AuditError: The frame misses a bound.
        LatentPreError: Anything else failed.

    Example:
        >>> audit_frame(loans, label="approved", sensitive="gender", admissible=["income"]).groups
    """
    source = frame_of(frame)
    given: dict[str, Any] = {"max_odds_ratio": max_odds_ratio, "min_impact_ratio": min_impact_ratio, "strict": strict}
    given |= {"only": only, "score": score, "weight": weight, "reference": reference, **options}

    def work() -> AuditResult:
        columns = _columns(source, dict(options), only, [score, weight])
        with _table(connection, columns, len(source)) as (db, table):
            return _as_frames(audit(db, str(table), **given))

    return with_report(report, [], work)


@dataclass(frozen=True)
class Repaired:
    """A repair, as the arguments of `Frame.rebuilt`."""

    result: RepairResult
    rows: Ints
    donors: dict[str, Ints]
    added: dict[str, Any]


def repaired(source: Frame, connection: Connectable, only: Only, options: dict[str, Any], **criteria: Any) -> Repaired:
    columns = _columns(source, options, only, [])
    if not read_request(options).values.get("key"):
        columns[_INDEX], options = Values("bigint", _default_key(source)), options | {"key": [_INDEX]}
    # The output's own columns must not take the name of one that stays behind.
    nothing = Values("boolean", [None] * len(source))
    columns = {name: nothing for name in source.names if re.fullmatch("(weight|copy)_{0,9}", name)} | columns
    with _table(connection, columns, len(source)) as (db, table):
        result = repair(db, str(table), only=only, **criteria, **options)
        output, copies = default_output(table), result.settings.copies
        copy = (
            next(name for name in ("copy" + "_" * n for n in range(11)) if name not in columns) if copies > 1 else None
        )
        rows, *donors = (scratch.donors(db, table, output, _POSITION, copy, c) for c in (_POSITION, *result.changed))
        added: dict[str, Any] = {copy: np.tile(np.arange(1, copies + 1), len(rows) // copies)} if copy else {}
        if result.weight_column:
            added[result.weight_column] = scratch.weights(db, output, _POSITION, result.weight_column)
    if stuck := [name for name in result.changed if name not in source.names]:
        raise InputError(f'"{stuck[0]}" is redrawn, so it cannot be in the index; make it a column, with reset_index()')
    assert result.before is not None and result.after is not None
    before, after = _as_frames(result.before), _as_frames(result.after)
    used = (*result.policy.columns, *result.policy.key, *result.only)
    result = replace(
        result,
        source=before.source,
        output=after.source,
        kind="frame",
        policy=before.policy,
        before=before,
        after=after,
        no_role=[name for name in source.names if name not in used],
        warnings=list(map(_renamed, result.warnings)),
    )
    return Repaired(result, rows, dict(zip(result.changed, donors, strict=True)), added)


def _columns(source: Frame, options: dict[str, Any], only: Only, more: Sequence[object]) -> dict[str, Values]:
    """Return the columns and the levels of the index that the call names. No others leave the process."""
    values = read_request(options).values
    if not values.get("sensitive") or not (values.get("label") or any(more)):
        raise InputError('a frame has no stored policy; give its roles, such as label="approved", sensitive=["gender"]')
    index = {name: level for name, level in source.index().items() if name is not None}
    known = [*source.names, *index]
    named = [values.get("label"), *more, *read_only(only, known)]
    for part in (*COLUMN_LISTS, "edges"):
        given = values.get(part, ())
        named += given if isinstance(given, list | tuple | dict) else [given]
    columns = {}
    # What is not a name at all is left for the command to refuse.
    for asked in (name for name in named if isinstance(name, str)):
        if (name := spelling_of(asked, known)) is None:
            raise InputError(f'the frame has no column "{asked}"{did_you_mean(asked, known, "check the spelling")}')
        in_frame = name in source.names
        columns[name] = typed(name, source.values(name), source.dtype(name)) if in_frame else typed(name, index[name])
    return columns


def _default_key(source: Frame) -> Sequence[int]:
    """An index of whole numbers goes with its rows, so they draw alike however the frame is sorted."""
    levels = list(source.index().values())
    if len(levels) == 1 and typed(_INDEX, [v if type(v) is int else "" for v in levels[0]]).type == "bigint":
        return levels[0] if len(set(levels[0])) == len(source) else range(len(source))
    return range(len(source))


@contextmanager
def _table(connection: Connectable, columns: dict[str, Values], rows: int) -> Iterator[tuple[Database, TableName]]:
    if isinstance(connection, str) and not connection.strip():
        raise InputError("connection is empty; name a server, or leave it out to use a private one")
    columns = {**columns, _POSITION: Values("integer", range(rows))}
    types, values = {name: column.type for name, column in columns.items()}, [c.values for c in columns.values()]
    try:
        server = private_dsn() if connection is None else connection
        with scratch.scratch_table(server, types, zip(*values, strict=True)) as table:
            yield table
    except LatentPreError as error:
        error.args = (_renamed(str(error)),)
        if isinstance(error, AuditError):
            error.audit, error.before = _as_frames(error.audit), error.before and _as_frames(error.before)
        raise


def _as_frames(result: AuditResult) -> AuditResult:
    """Return an audit without the names of our own table and key."""
    policy = replace(result.policy, key=[name for name in result.policy.key if name != _INDEX])
    return replace(result, source=_renamed(result.source), policy=policy, warnings=[*map(_renamed, result.warnings)])


def _renamed(text: str) -> str:
    return _OUR_NAMES.sub(lambda found: "the repaired frame" if found[1] else "the frame", text)
