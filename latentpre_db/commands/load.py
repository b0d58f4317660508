"""`load`: a CSV or TSV file into a typed table. The file is read twice, for its types and then for COPY."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from latentpre_db import limits, progress
from latentpre_db.errors import InputError, did_you_mean, refuse
from latentpre_db.files.column_types import Evidence, choose_readings, text_warnings
from latentpre_db.files.delimited import DelimitedFile
from latentpre_db.files.readings import TEXT, Reading
from latentpre_db.policy import spelling_of
from latentpre_db.postgres.connection import Connectable, connect
from latentpre_db.postgres.names import MAX_NAME_BYTES, target_name
from latentpre_db.postgres.writing import loading


def load(
    connection: Connectable,
    path: Path,
    table: str,
    *,
    key: Sequence[str] = (),
    replace: bool = False,
    text: Sequence[str] = (),
    nulls: Sequence[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    skip_lines: int | None = None,
) -> dict[str, Any]:
    """Load the file, all or nothing, and return what was made."""
    delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter
    _check_flags(path, delimiter, decimal, date_order)
    stopwatch, missing = progress.Stopwatch(), {"", *nulls}
    with connect(connection) as db:
        with db.transaction(keep=False):
            name = target_name(db, table)
            loading.check_target(db, name, replace=replace)

        with stopwatch.stage("read"):
            file = DelimitedFile(path, encoding=encoding, delimiter=delimiter, skip_lines=skip_lines)
            names = _column_names(file)
            key, text = _spelt(key, names, "--key"), _spelt(text, names, "--text")
            evidence = [Evidence(column, readings=[]) if column in text else Evidence(column) for column in names]
            rows = 0
            for batch in file.batches():
                rows += len(batch)
                for column, cells in zip(evidence, zip(*batch, strict=True), strict=True):
                    column.see(cells, missing)
            if not rows:
                raise InputError(f"{path} has a header and 0 rows; check the file")
            readings = choose_readings(evidence, file.delimiter, {*filter(None, [decimal, date_order])})
            if skip_lines is None:
                _check_header(file, readings)
            # A column with no name and no cells is a delimiter at the end of each line.
            kept = {i: readings[i] for i, column in enumerate(evidence) if column.filled or file.header[i]}
            types = {names[i]: reading.type for i, reading in kept.items()}

        with stopwatch.stage("copy"), db.transaction(snapshot=False):
            existing = loading.check_target(db, name, replace=replace)
            loading.load_rows(db, name, existing, types, key, _converted(file, kept, missing, rows))
    warnings = file.warnings + text_warnings(evidence, readings)
    return {"table": str(name), "rows": rows, "columns": types, "key": key, "warnings": warnings}


def _converted(file: DelimitedFile, readings: dict[int, Reading], missing: Collection[str], rows: int) -> Iterator[Any]:
    done = 0
    for batch in file.batches():
        cells, columns = list(zip(*batch, strict=True)), []
        for position, reading in readings.items():
            values = {cell: reading.convert(cell) for cell in set(cells[position]) if cell not in missing}
            if None in values.values():
                raise InputError(f"{file.path} changed while it was being loaded; load it again")
            columns.append(map(values.get, cells[position]))
        yield from zip(*columns, strict=True)
        done += len(batch)
        progress.advance(done, rows)


def _check_flags(path: Path, delimiter: str | None, decimal: str | None, date_order: str | None) -> None:
    checks = [
        (path.exists() and not path.is_file(), f"{path} is not a file that can be read twice; save the rows to one"),
        (
            delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n '),
            "--delimiter takes one mark, or tab",
        ),
        (decimal not in (None, ".", ","), "--decimal takes . or ,"),
        (date_order not in (None, "dmy", "mdy"), "--date-order takes dmy or mdy"),
    ]
    refuse("the file cannot be loaded like this", [message for wrong, message in checks if wrong])


def _column_names(file: DelimitedFile) -> list[str]:
    names = [name or f"column_{position}" for position, name in enumerate(file.header, 1)]
    mistakes = [f'"{name}" stands {count} times; rename one' for name, count in Counter(names).items() if count > 1]
    mistakes += [
        f'"{name[:80]}" is longer than the limit of {MAX_NAME_BYTES} bytes for a name; shorten it'
        for name in names
        if len(name.encode()) > MAX_NAME_BYTES
    ]
    if len(names) > limits.MAX_TABLE_COLUMNS:
        mistakes = [f"it has {len(names):,} columns, and the limit is {limits.MAX_TABLE_COLUMNS:,}; remove some"]
    refuse(f"the header of {file.path} cannot name a table's columns", mistakes)
    return names


def _check_header(file: DelimitedFile, readings: Sequence[Reading]) -> None:
    typed = [reading.convert(name) for name, reading in zip(file.header, readings, strict=True) if reading is not TEXT]
    if typed and all(typed):
        raise InputError(
            f"the first row of {file.path} looks like data, not like column names; add a header, "
            "or give --skip-lines 0 if it is one"
        )


def _spelt(given: Sequence[str], names: Sequence[str], flag: str) -> list[str]:
    spelt = []
    for name in given:
        if not (found := spelling_of(name, names)):
            raise InputError(f'{flag}: the file has no column "{name}"{did_you_mean(name, names, "check its header")}')
        spelt.append(found)
    return list(dict.fromkeys(spelt))
