"""`load`: a CSV or TSV file into a typed table. The file is read for its types, and then again for COPY."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from latentpre_db import limits, progress
from latentpre_db.errors import InputError, did_you_mean, refuse
from latentpre_db.files.amounts import find_amount, is_placeholder, read_cell
from latentpre_db.files.column_types import Evidence, choose_readings, column_warnings
from latentpre_db.files.delimited import DelimitedFile
from latentpre_db.files.footer import read_table
from latentpre_db.files.readings import NUMERIC, TEXT, Reading
from latentpre_db.files.text_file import TextFile
from latentpre_db.notices import Notice, notice_keys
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
    numeric: Sequence[str] = (),
    nulls: Sequence[str] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    skip_lines: int | None = None,
    skip_footer: int | None = None,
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
            file = DelimitedFile(TextFile(path, encoding), delimiter=delimiter, skip_lines=skip_lines)
            names = _column_names(file)
            key = _spelt(key, names, "--key")
            evidence = _no_evidence_yet(names, _spelt(text, names, "--text"), _spelt(numeric, names, "--numeric"))
            rows = read_table(file, evidence, missing, skip_footer)
            if not rows:
                raise InputError("too_few_rows", f"{path} has a header and 0 rows; check the file")
            readings = choose_readings(evidence, file.delimiter, {*filter(None, [decimal, date_order])})
            if skip_lines is None:
                _check_header(file, evidence, readings)
            # A column with no name and no cells is a delimiter at the end of each line.
            kept = {i: readings[i] for i, column in enumerate(evidence) if column.filled or file.header[i]}
            types = {names[i]: reading.type for i, reading in kept.items()}

        with stopwatch.stage("copy"), db.transaction(snapshot=False):
            existing = loading.check_target(db, name, replace=replace)
            warnings = loading.load_rows(db, name, existing, types, key, _converted(file, kept, missing, rows))
    warnings += file.warnings
    if file.repeated_headers:
        warnings.append(
            Notice("rows_left_out", f"{file.repeated_headers:,} row(s) that repeat the header were left out")
        )
    for column, reading in zip(evidence, readings, strict=True):
        warnings += column_warnings(column, reading)
    return {"table": str(name), "rows": rows, "columns": types, "key": key, **notice_keys(warnings)}


def _no_evidence_yet(names: Sequence[str], text: Collection[str], numeric: Collection[str]) -> list[Evidence]:
    refuse(
        "bad_argument",
        "a column has one type",
        [f'"{name}" is in --text and in --numeric; keep one' for name in text if name in numeric],
    )
    given = {name: Evidence(name, readings=[]) for name in text}
    given |= {name: Evidence(name, readings=list(NUMERIC), must_be_numeric=True) for name in numeric}
    return [given.get(name) or Evidence(name) for name in names]


def _converted(file: DelimitedFile, readings: dict[int, Reading], missing: Collection[str], rows: int) -> Iterator[Any]:
    done = 0
    for batch in file.batches():
        cells, columns = file.columns(batch), []
        for position, reading in readings.items():
            values = {cell: read_cell(reading, cell) for cell in set(cells[position]) if cell not in missing}
            if any(value is None and not is_placeholder(cell) for cell, value in values.items()):
                raise InputError("source_changed", f"{file.path} changed while it was being loaded; load it again")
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
    refuse("bad_argument", "the file cannot be loaded like this", [message for wrong, message in checks if wrong])


def _column_names(file: DelimitedFile) -> list[str]:
    headline = f"the header of {file.path} cannot name a table's columns"
    if (count := len(file.header)) > limits.MAX_TABLE_COLUMNS:
        refuse(
            "bad_file",
            headline,
            [f"it has {count:,} columns, and the limit is {limits.MAX_TABLE_COLUMNS:,}; remove some"],
        )
    names = [name or f"column_{position}" for position, name in enumerate(file.header, 1)]
    mistakes = [f'"{name}" stands {count} times; rename one' for name, count in Counter(names).items() if count > 1]
    mistakes += [
        f'"{name[:80]}" is longer than the limit of {MAX_NAME_BYTES} bytes for a name; shorten it'
        for name in names
        if len(name.encode()) > MAX_NAME_BYTES
    ]
    refuse("bad_file", headline, mistakes)
    return names


def _check_header(file: DelimitedFile, evidence: Sequence[Evidence], readings: Sequence[Reading]) -> None:
    typed = [
        _is_value(name, column, reading)
        for name, column, reading in zip(file.header, evidence, readings, strict=True)
        if reading is not TEXT
    ]
    if typed and all(typed):
        raise InputError(
            "bad_file",
            f"the first row of {file.path} looks like data, not like column names; add a header, "
            f"or give --skip-lines {file.lines_above} if it is one",
        )


def _is_value(name: str, column: Evidence, reading: Reading) -> bool:
    """25% is a name above plain numbers, and a value above percentages."""
    amount = find_amount(name)
    return bool(reading.convert(name) or (amount and amount.unit in column.dressed))


def _spelt(given: Sequence[str], names: Sequence[str], flag: str) -> list[str]:
    spelt = []
    for name in given:
        if not (found := spelling_of(name, names)):
            raise InputError(
                "no_such_column",
                f'{flag}: the file has no column "{name}"{did_you_mean(name, names, "check its header")}',
            )
        spelt.append(found)
    return list(dict.fromkeys(spelt))
