"""`load`: a CSV file, a workbook's sheet or a Parquet file into a typed table."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from latentpre_db import progress
from latentpre_db.errors import refuse
from latentpre_db.files.delimited import DelimitedFile
from latentpre_db.files.grid_table import GridTable
from latentpre_db.files.table import Hints, Table, spelt
from latentpre_db.notices import notice_keys
from latentpre_db.postgres.connection import Connectable, connect
from latentpre_db.postgres.names import target_name
from latentpre_db.postgres.writing import loading

_NO_HINTS = Hints()
_KINDS = {".xlsx": "a workbook", ".xlsm": "a workbook", ".parquet": "Parquet", ".pq": "Parquet"}
_UNUSED_HINTS = {
    "text": ["sheet"],
    "a workbook": ["encoding", "delimiter", "escaped_quotes"],
    "Parquet": vars(_NO_HINTS),
}
_ROWS_PER_STEP = 5000


def load(
    connection: Connectable,
    path: Path,
    table: str,
    hints: Hints = _NO_HINTS,
    *,
    key: Sequence[str] = (),
    replace: bool = False,
) -> dict[str, Any]:
    """Load the file, all or nothing, and return what was made."""
    kind, stopwatch = _KINDS.get(path.suffix.lower(), "text"), progress.Stopwatch()
    _check_hints(path, kind, hints)
    with connect(connection) as db:
        with db.transaction(keep=False, snapshot=False):
            name = target_name(db, table)
            loading.check_target(db, name, replace=replace)
        with stopwatch.stage("read"):
            found = _read(path, kind, hints)
            key = spelt(key, list(found.types), "--key")
        with stopwatch.stage("copy"), db.transaction(snapshot=False):
            existing = loading.check_target(db, name, replace=replace)
            notices = loading.load_rows(db, name, existing, found.types, key, _counted(found))
    made = {"table": str(name), "rows": found.size, "columns": found.types, "key": key, "encoding": found.encoding}
    return made | notice_keys(notices + found.notices)


def _read(path: Path, kind: str, hints: Hints) -> Table:
    if kind == "Parquet":
        from latentpre_db.files.parquet import read_parquet

        return read_parquet(path)
    if kind == "a workbook":
        from latentpre_db.files.workbook import Sheet

        return GridTable(Sheet(path, hints), hints).read()
    return GridTable(DelimitedFile(path, hints), hints).read()


def _counted(table: Table) -> Iterator[Sequence[object]]:
    for done, row in enumerate(table.rows):
        if done % _ROWS_PER_STEP == 0:
            progress.advance(done, table.size)
        yield row


def _check_hints(path: Path, kind: str, hints: Hints) -> None:
    mark = hints.delimiter
    checks = [
        (path.exists() and not path.is_file(), f"{path} is not a file that can be read twice; save the rows to one"),
        (mark is not None and (len(mark) != 1 or mark in '"\r\n '), "--delimiter takes one mark, or tab"),
        (hints.decimal not in (None, ".", ","), "--decimal takes . or ,"),
        (hints.date_order not in (None, "dmy", "mdy"), "--date-order takes dmy or mdy"),
    ]
    checks += [
        (getattr(hints, hint) not in (None, (), []), f"--{hint.replace('_', '-')} is not for {kind}; leave it out")
        for hint in _UNUSED_HINTS[kind]
    ]
    refuse("bad_argument", "the file cannot be loaded like this", [message for wrong, message in checks if wrong])
