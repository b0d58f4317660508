"""A frame's way to a temporary table and back."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from latentpre_db.audit_results import AuditResult
from latentpre_db.commands.repair import repair
from latentpre_db.commands.steps.plan import read_request
from latentpre_db.counts.formulas import Ints
from latentpre_db.embedded.private import private_dsn
from latentpre_db.errors import InputError, LatentPreError, did_you_mean
from latentpre_db.frames.columns import Values, typed
from latentpre_db.frames.libraries import Frame
from latentpre_db.notices import Notice
from latentpre_db.policy import COLUMN_LISTS, spelling_of
from latentpre_db.postgres.connection import Connectable, ignoring_environment
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.names import TableName, default_output
from latentpre_db.postgres.writing import scratch
from latentpre_db.results import AuditError, RepairResult
from latentpre_db.selection import Only, read_only

_POSITION, _INDEX = "latentpre position", "latentpre index"
_OUR_NAMES = re.compile(r"pg_temp\w*\.latentpre_frame(_repaired)?")


@dataclass(frozen=True)
class Repaired:
    """A repair, as the arguments of `Frame.rebuilt`."""

    result: RepairResult
    rows: Ints
    donors: dict[str, Ints]
    added: dict[str, Any]


def repaired(source: Frame, connection: Connectable, only: Only, options: dict[str, Any], **criteria: Any) -> Repaired:
    columns = named_columns(source, options, only, [])
    if not read_request(options).values.get("key"):
        columns[_INDEX], options = Values("bigint", _default_key(source)), options | {"key": [_INDEX]}
    # The output's own columns must not take the name of one that stays behind.
    nothing = Values("boolean", [None] * len(source))
    columns = {name: nothing for name in source.names if re.fullmatch("(weight|copy)_{0,9}", name)} | columns
    with as_table(connection, columns, len(source)) as (db, table):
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
        raise InputError(
            "bad_policy", f'"{stuck[0]}" is redrawn, so it cannot be in the index; make it a column, with reset_index()'
        )
    assert result.before is not None and result.after is not None
    before, after = as_frames(result.before), as_frames(result.after)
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
        notices=_reworded(result.notices),
    )
    return Repaired(result, rows, dict(zip(result.changed, donors, strict=True)), added)


def named_columns(source: Frame, options: dict[str, Any], only: Only, more: Sequence[object]) -> dict[str, Values]:
    """Return the columns and the levels of the index that the call names. No others leave the process."""
    values = read_request(options).values
    if not values.get("sensitive") or not (values.get("label") or any(more)):
        raise InputError(
            "no_policy", 'a frame has no stored policy; give its roles, such as label="approved", sensitive=["gender"]'
        )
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
            raise InputError(
                "no_such_column", f'the frame has no column "{asked}"{did_you_mean(asked, known, "check the spelling")}'
            )
        in_frame = name in source.names
        columns[name] = typed(name, source.values(name), source.dtype(name)) if in_frame else typed(name, index[name])
    return columns


def _default_key(source: Frame) -> Sequence[int]:
    """An index of whole numbers goes with its rows, so they draw alike however the frame is sorted."""
    levels = list(source.index().values())
    numbers = {value for value in levels[0] if type(value) is int and abs(value) < 2**63} if len(levels) == 1 else ()
    return levels[0] if numbers and len(numbers) == len(source) else range(len(source))


@contextmanager
def as_table(connection: Connectable, columns: dict[str, Values], rows: int) -> Iterator[tuple[Database, TableName]]:
    if isinstance(connection, str) and not connection.strip():
        raise InputError("bad_argument", "connection is empty; name a server, or leave it out to use a private one")
    columns = {**columns, _POSITION: Values("integer", range(rows))}
    types, values = {name: column.type for name, column in columns.items()}, [c.values for c in columns.values()]
    try:
        with (
            ignoring_environment(private_dsn()) if connection is None else nullcontext(connection) as server,
            scratch.scratch_table(server, types, zip(*values, strict=True)) as table,
        ):
            yield table
    except LatentPreError as error:
        error.args = (_renamed(str(error)),)
        if isinstance(error, AuditError):
            error.audit, error.before = as_frames(error.audit), error.before and as_frames(error.before)
        raise


def as_frames(result: AuditResult) -> AuditResult:
    """Return an audit without the names of our own table and key."""
    policy = replace(result.policy, key=[name for name in result.policy.key if name != _INDEX])
    return replace(result, source=_renamed(result.source), policy=policy, notices=_reworded(result.notices))


def _reworded(notices: list[Notice]) -> list[Notice]:
    return [replace(notice, message=_renamed(notice.message)) for notice in notices]


def _renamed(text: str) -> str:
    return _OUR_NAMES.sub(lambda found: "the repaired frame" if found[1] else "the frame", text)
