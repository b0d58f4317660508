"""Workbooks and Parquet files, which have types of their own."""

import json
import subprocess
import sys
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from uuid import UUID

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

HEADER = ["id", "zip", "amount", "day", "seen", "ok"]
ROWS = [
    (1, "01234", Decimal("1.234"), date(2024, 2, 1), datetime(2024, 1, 31, 13, 5), True),
    (2, "99501", Decimal("0.3"), date(2024, 3, 4), datetime(2024, 2, 1), False),
    (3, "00501", Decimal("0.00002"), None, None, True),
]
CELLS = [[float(cell) if isinstance(cell, Decimal) else cell for cell in row] for row in ROWS]


@pytest.fixture(scope="module")
def db(cluster):
    with cluster.database() as made:
        made.connection.prepare_threshold = None
        yield made


@pytest.fixture
def load(db):
    return lambda path, *flags, status=0: db.json("load", path, "--table", "t", "--replace", *flags, status=status)


@pytest.fixture
def workbook(tmp_path):
    def save(change=None, **sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        if change:
            change(book)
        book.save(tmp_path / "book.XLSX")
        return tmp_path / "book.XLSX"

    return save


def codes(done):
    return [notice["code"] for notice in done["notices"]]


def test_a_sheet_keeps_its_types_and_loses_its_title_and_total(db, load, workbook):
    def as_people_keep_it(book):
        book["loans"]["B4"], book["loans"]["C5"] = 1234, 0.1 + 0.2
        book["loans"]["B4"].number_format = "00000"

    rows = [["Loans, all branches"], [], HEADER, *CELLS, ["Total", None, 1.53402]]
    for flags in ([], ["--decimal", ",", "--date-order", "mdy"], ["--skip-lines", 2, "--skip-footer", 1]):
        done = load(workbook(as_people_keep_it, loans=rows), *flags)
        assert db.rows("SELECT * FROM t ORDER BY id") == ROWS
        assert list(done["columns"].values()) == ["bigint", "text", "numeric", "date", "timestamp", "boolean"]
        assert set(codes(done)) == {"rows_left_out"}


def test_text_in_a_sheet_is_read_as_in_a_csv_file_unless_it_could_be_codes(db, load, workbook):
    path = workbook(loans=[["zip", "amount", "sum"], ["10001", 1.234, "=1+1"], ["94110", "2,5"], ["60614", "#DIV/0!"]])
    assert codes(load(path)) == ["loaded_as_text", "cells_converted", "empty_column"]
    assert db.rows("SELECT zip, amount::float8 FROM t") == [("10001", 1.234), ("94110", 2.5), ("60614", None)]
    assert load(path, "--numeric", "zip")["columns"]["zip"] == "numeric"


def test_the_sheet_is_the_only_table_or_must_be_named(load, workbook):
    done = load(workbook(notes=[["Exported in March"], ["Ask Ann"]], loans=[HEADER, *CELLS]))
    assert (done["rows"], codes(done)) == (3, ["rows_left_out"])
    sheets = {"old": [HEADER, CELLS[0]], "new": [HEADER, *CELLS]}
    assert load(workbook(lambda book: setattr(book["old"], "sheet_state", "hidden"), **sheets))["rows"] == 3
    path = workbook(**sheets)
    assert load(path, status=2)["code"] == "ambiguous_file"
    assert load(path, "--sheet", "newer", status=2)["code"] == "bad_argument"
    assert load(path, "--sheet", "OLD")["rows"] == 1
    assert load(workbook(), status=2)["code"] == "too_few_rows"


def test_parquet_keeps_its_types(db, load, tmp_path):
    columns = {
        "boolean": pa.array([True]),
        "bigint": pa.array([7], pa.int8()),
        "numeric": pa.array([2**64 - 1], pa.uint64()),
        "numeric 2": pa.array([Decimal("1.50")]),
        "double precision": pa.array([0.1 + 0.2]),
        "real": pa.array([0.5], pa.float32()),
        "date": pa.array([date(2024, 2, 1)]),
        "timestamp": pa.array([datetime(2024, 2, 1, 9)], pa.timestamp("ns")),
        "timestamptz": pa.array([datetime(2024, 2, 1, 9, tzinfo=UTC)], pa.timestamp("ms", "Asia/Tokyo")),
        "time without time zone": pa.array([time(9, 30)]),
        "interval": pa.array([timedelta(days=2, seconds=1)]),
        "text": pa.array([" 007\t\\N"]),
        "text 2": pa.array(["12"]).dictionary_encode(),
        "bytea": pa.array([b"\0\1"]),
        "uuid": pa.array([UUID(int=1).bytes], pa.uuid()),
        "jsonb": pa.array([{"a": [1.5, None]}]),
    }
    table = pa.table({name: pa.concat_arrays([one, pa.nulls(1, one.type)]) for name, one in columns.items()})
    pq.write_table(table, tmp_path / "t.parquet")
    assert load(tmp_path / "t.parquet")["columns"] == {name: name.removesuffix(" 2") for name in columns}
    assert db.rows("TABLE t") == [tuple(row.values()) for row in table.to_pylist()]
    db.run("CREATE VIEW kept AS TABLE t")
    assert load(tmp_path / "t.parquet")["rows"] == 2
    db.run("DROP VIEW kept")


def test_a_typed_file_that_cannot_be_loaded_is_bad_input(load, workbook, tmp_path):
    path = tmp_path / "t.parquet"
    for values, code in [(["\0"], "bad_file"), (pa.array([], pa.int8()), "too_few_rows")]:
        pq.write_table(pa.table({"a": values}), path)
        assert load(path, status=2)["code"] == code
    for file, flag in [(path, "--skip-lines"), (workbook(), "--delimiter"), (tmp_path / "t.csv", "--sheet")]:
        assert load(file, flag, 0, status=2)["code"] == "bad_argument"
        if file.exists():
            file.write_bytes(file.read_bytes()[:-30])
        assert load(file, status=2)["code"] == "cannot_read_file"


@pytest.mark.slow
def test_parquet_is_read_in_less_memory_than_one_row_group(tmp_path):
    noise = np.random.default_rng(0).bytes(100_000_000)
    blobs = pa.FixedSizeBinaryArray.from_buffers(pa.binary(100), 1_000_000, [None, pa.py_buffer(noise)])
    pq.write_table(pa.table({"blob": blobs}), tmp_path / "t.parquet", row_group_size=1_000_000)
    code = (
        "import pathlib, sys, pyarrow; from latentpre_db.files.parquet import read_parquet; "
        "rows = sum(1 for _ in read_parquet(pathlib.Path(sys.argv[1])).rows); "
        "print([rows, pyarrow.default_memory_pool().max_memory()])"
    )
    rows, peak = json.loads(subprocess.check_output([sys.executable, "-c", code, tmp_path / "t.parquet"]))
    assert rows == 1_000_000 and peak < len(noise) / 2
