"""What every reader of a table's file is given, and what it returns."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count
from typing import NamedTuple

from latentpre_db import limits
from latentpre_db.errors import InputError, did_you_mean
from latentpre_db.notices import Notice
from latentpre_db.policy import spelling_of
from latentpre_db.postgres.names import MAX_NAME_BYTES, SYSTEM_COLUMNS


@dataclass(frozen=True)
class Hints:
    """The flags of `load` that say how to read the file."""

    text: Sequence[str] = ()
    numeric: Sequence[str] = ()
    null: Sequence[str] = ()
    decimal: str | None = None
    date_order: str | None = None
    skip_lines: int | None = None
    skip_footer: int | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    escaped_quotes: bool | None = None


class Table(NamedTuple):
    types: dict[str, str]
    size: int
    rows: Iterator[Sequence[object]]
    """They are read as they are asked for."""
    notices: list[Notice]
    encoding: str | None = None


def column_names(header: Sequence[str]) -> tuple[list[str], list[Notice]]:
    """Return names that a table can have. One that is repeated, too long or the system's own is cut and numbered."""
    if len(header) > limits.MAX_TABLE_COLUMNS:
        raise InputError(
            "over_limit",
            f"the file has {len(header):,} columns, and the limit is {limits.MAX_TABLE_COLUMNS:,}; remove some",
        )
    names: list[str] = []
    for position, written in enumerate(header, 1):
        whole = (written or f"column_{position}").encode()
        endings = chain([""], (f"_{number}" for number in count(2)))
        choices = (
            whole[: MAX_NAME_BYTES - len(ending)].decode(errors="ignore").rstrip() + ending for ending in endings
        )
        taken = {*names, *SYSTEM_COLUMNS, *(set(header) - {written})}
        names.append(next(name for name in choices if name not in taken))
    renamed = {new: old for new, old in zip(names, header, strict=True) if old and old != new}
    listed = ", ".join(f'"{old[:200]}" is now "{new}"' for new, old in renamed.items())
    message = f"a name that is repeated, over {MAX_NAME_BYTES} bytes or PostgreSQL's own was changed: {listed}"
    return names, [Notice("columns_renamed", message, list(renamed))] * bool(renamed)


def spelt(given: Iterable[str], names: Sequence[str], flag: str) -> list[str]:
    """Return the columns that a flag names, as the table will spell them."""
    found = {name: spelling_of(name, names) for name in given}
    for name in (name for name in found if not found[name]):
        advice = did_you_mean(name, names, "check its header")
        raise InputError("no_such_column", f'{flag}: the file has no column "{name}"{advice}')
    return list(dict.fromkeys(filter(None, found.values())))
