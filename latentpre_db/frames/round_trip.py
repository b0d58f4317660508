"""A frame's way to a temporary table and back."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from latentpre_db.commands.repair import repair
from latentpre_db.commands.steps.plan import read_request
from latentpre_db.counts.formulas import Ints
from latentpre_db.embedded.private import private_dsn
from latentpre_db.errors import InputError, LatentPreError, did_you_mean
from latentpre_db.frames.columns import Values, listed, ranks, typed
from latentpre_db.frames.frame import Frame
from latentpre_db.frames.names import INDEX, POSITION, in_frames_terms, in_table
from latentpre_db.policy import COLUMN_LISTS, DESIGN, Policy, read_probabilities, spelling_of
from latentpre_db.postgres.connection import Connectable, ignoring_environment
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.names import TableName, default_output
from latentpre_db.postgres.writing import scratch
from latentpre_db.results import RepairResult
from latentpre_db.selection import Only, read_only

# A table has at most 1,600 columns.
_COLUMNS_AT_ONCE = 500


@dataclass(frozen=True)
class Repaired:
    """A repair, as the arguments of `Frame.rebuilt`."""

    result: RepairResult
    rows: Ints
    donors: dict[str, Ints]
    new_values: dict[str, list[Any]]
    added: dict[str, Any]


def repaired(
    source: Frame, connection: Connectable, only: Only, options: dict[str, Any], *, whole: bool = False, **criteria: Any
) -> Repaired:
    """`whole` leaves no column out, even if it gives away the old label."""
    columns, values = named_columns(source, options, only, []), read_request(options).values
    others = [] if whole else [name for name in source.columns if in_table(name) not in columns]
    if isinstance(keep := values.get("keep", ()), str | list | tuple):
        options = options | {"keep": [*([keep] if isinstance(keep, str) else keep), POSITION]}
    if not values.get("key"):
        columns[INDEX], options = Values("bigint", _default_key(source)), options | {"key": [INDEX]}
    # The output's own columns must not take the name of one that stays behind.
    columns = {name: _nothing(source) for name in source.columns if re.fullmatch("(weight|copy)_{0,9}", name)} | columns
    with as_table(connection, columns, len(source)) as (db, table):
        result = repair(db, str(table), only=only, **criteria, **options)
        output, copies = default_output(table), result.settings.copies
        copy = (
            next(name for name in ("copy" + "_" * n for n in range(11)) if name not in columns) if copies > 1 else None
        )
        (rows, _), *drawn = (scratch.donors(db, table, output, POSITION, copy, c) for c in (POSITION, *result.changed))
        added: dict[str, Any] = {copy: np.tile(np.arange(1, copies + 1), len(rows) // copies)} if copy else {}
        if result.weight_column and result.method == "reweigh":
            added[result.weight_column] = scratch.weights(db, output, POSITION, result.weight_column)
        elif telling := _telling(db, table, result.policy, source, others, rows):
            notices = [*result.notices, *scratch.warn_of_telling(db, telling)]
            result = replace(result, left_out=[*result.left_out, *telling], notices=notices)
    result = in_frames_terms(result)
    if stuck := [name for name in result.changed if name not in source.columns]:
        raise InputError(
            "bad_policy", f'"{stuck[0]}" is redrawn, so it cannot be in the index; make it a column, with reset_index()'
        )
    used = (*result.policy.read_for(result.policy.counted), *result.policy.key, *result.only, *result.left_out)
    result = replace(result, kind="frame", no_role=[name for name in source.columns if name not in used])
    donors = dict(zip(result.changed, drawn, strict=True))
    new_values = {name: values for name, (_, values) in donors.items() if values}
    return Repaired(result, rows, {name: taken for name, (taken, _) in donors.items()}, new_values, added)


def _telling(db: Database, table: TableName, policy: Policy, source: Frame, names: list[str], rows: Ints) -> list[str]:
    """Return those of the columns that stayed in the frame from which the old label can be read."""
    if not names:
        return []
    sample, found = scratch.sample(db, table, POSITION, policy, rows), []
    for start in range(0, len(names), _COLUMNS_AT_ONCE):
        some = names[start : start + _COLUMNS_AT_ONCE]
        ranked = [ranks(source.columns[name][sample]) for name in some]
        found += [some[number] for number in scratch.telling(db, table, POSITION, policy, sample, ranked)]
    return found


def named_columns(source: Frame, options: dict[str, Any], only: Only, more: Sequence[object]) -> dict[str, Values]:
    """Return the columns and the levels of the index that the call names. No others leave the process."""
    values = read_request(options).values
    traits = read_probabilities(values.get("sensitive_probabilities", {}))
    if not (values.get("sensitive") or traits) or not (values.get("label") or any(more)):
        raise InputError(
            "no_policy", 'a frame has no stored policy; give its roles, such as label="approved", sensitive=["gender"]'
        )
    index = {name: level for name, level in source.index().items() if name is not None}
    known = [*source.columns, *index]
    named = [("label", name) for name in (values.get("label"), *more, *read_only(only, known))]
    for part in (*COLUMN_LISTS, *DESIGN, "edges"):
        given = values.get(part) or ()
        named += [(part, name) for name in (given if isinstance(given, list | tuple | dict) else [given])]
    named = [(part, name) for part, name in named if part != "sensitive" or name not in list(traits)]
    named += [("sensitive_probabilities", name) for names in traits.values() for name in names]
    columns: dict[str, Values] = {}
    # What is not a name at all is left for the command to refuse.
    for part, asked in ((part, name) for part, name in named if isinstance(name, str)):
        if (name := spelling_of(asked, known)) is None:
            raise InputError(
                "no_such_column", f'the frame has no column "{asked}"{did_you_mean(asked, known, "check the spelling")}'
            )
        if part == "keep":
            columns.setdefault(in_table(name), _nothing(source))
        else:
            columns[in_table(name)] = typed(name, (index | source.columns)[name])
    return columns


def _nothing(source: Frame) -> Values:
    """Return a column that only takes up a name."""
    return Values("boolean", [None] * len(source))


def _default_key(source: Frame) -> Sequence[int]:
    """An index of whole numbers goes with its rows, so they draw alike however the frame is sorted."""
    levels = [listed(level) for level in source.index().values()]
    numbers = {value for value in levels[0] if type(value) is int and abs(value) < 2**63} if len(levels) == 1 else ()
    return levels[0] if numbers and len(numbers) == len(source) else range(len(source))


@contextmanager
def as_table(connection: Connectable, columns: dict[str, Values], rows: int) -> Iterator[tuple[Database, TableName]]:
    if isinstance(connection, str) and not connection.strip():
        raise InputError("bad_argument", "connection is empty; name a server, or leave it out to use a private one")
    columns = {**columns, POSITION: Values("integer", range(rows))}
    types, values = {name: column.type for name, column in columns.items()}, [c.values for c in columns.values()]
    try:
        with (
            ignoring_environment(private_dsn()) if connection is None else nullcontext(connection) as server,
            scratch.scratch_table(server, types, zip(*values, strict=True)) as table,
        ):
            yield table
    except LatentPreError as error:
        error.args = in_frames_terms(error.args)
        vars(error).update(in_frames_terms(vars(error)))
        raise
