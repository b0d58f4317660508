"""Money, percentages, placeholders, titles and footers, as spreadsheets and banks export them."""

import csv
import gzip
import io
import re
import shlex
import tracemalloc
from datetime import date
from decimal import Decimal
from pathlib import Path

import pytest

from latentpre_db import limits


@pytest.fixture(scope="module")
def db(cluster):
    with cluster.database() as made:
        made.connection.prepare_threshold = None  # The same query meets a table of other types in each test.
        yield made


@pytest.fixture
def load(db, tmp_path):
    def run(data, *flags, status=0):
        (tmp_path / "data.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
        command = ("load", tmp_path / "data.csv", "--table", "t", "--replace", *flags)
        return db.refused(*command, status=status) if status else db.json(*command)

    return run


def column(cells, delimiter=","):
    """Return a file whose column x has these cells, which are given with a bar between them."""
    file = io.StringIO()
    csv.writer(file, delimiter=delimiter).writerows([("id", "x"), *enumerate(cells.split("|"))])
    return file.getvalue()


def values(db):
    return [value for (value,) in db.rows("SELECT x FROM t ORDER BY id")]


def numbers(text):
    return [None if word == "NULL" else Decimal(word) for word in text.split()]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("$1,200.50|-$3.00|$-4|($300.00)|$.50", "1200.5 -3 -4 -300 0.5"),
        (" $ 1,200.50 | $ (300.00)| $ -   ", "1200.5 -300 0"),
        ("$1,200|$15", "1200 15"),
        ("$1,200|300|(45)", "1200 300 -45"),
        ("1.200,50 €|-3,00\u00a0€| -   € |(4,00 €)", "1200.5 -3 0 -4"),
        ("1\u202f200,50\u00a0€|1 000 000 €", "1200.5 1000000"),
        ("USD 1,200.50|-3 USD|USD -4|USD5.25", "1200.5 -3 -4 5.25"),
        ("CHF 1\u2019200.50|CHF-3.00", "1200.5 -3"),
        ("R$ 1.200,50|-R$ 3,00", "1200.5 -3"),
        ("1 200,50 kr|3 kr", "1200.5 3"),
        ("₹1,20,000.00|₹5", "120000 5"),
        ("300.00-|\u22124.50|\u20135|+6.25|7", "-300 -4.5 -5 6.25 7"),
        ("\uff11\uff12.\uff15\uff05|3%", "0.125 0.03"),
        ("1 200,5|12", "1200.5 12"),
        ("13.5%|100%|-2%|(0.5%)|+1%|0", "0.135 1 -0.02 -0.005 0.01 0"),
        ("13,5\u00a0%|7 %", "0.135 0.07"),
        ("100%|200%", "1 2"),
        ("n/a|1|#N/A|#DIV/0!|-|\u2014|NULL|NA|?|\\N|#VALUE!", "NULL 1" + " NULL" * 9),
        ("$5.00|N/A|", "5 NULL NULL"),
    ],
)
def test_a_column_with_one_reading_becomes_numbers_and_text_keeps_it(db, load, cells, expected):
    (warning,) = load(column(cells))["warnings"]
    assert values(db) == numbers(expected)
    assert "--text" in warning
    assert load(column(cells), "--text", "x")["warnings"] == []
    assert values(db) == [cell or None for cell in cells.split("|")]


def test_the_warning_counts_what_was_changed_over_all_batches(load):
    (warning,) = load(column("|".join(["$5", "n/a", "7"] * 2000)))["warnings"]
    assert '2,000 formatted cell(s) became numbers, such as "$5" to 5' in warning
    assert "only 2,000 of its 4,000 numbers name $" in warning
    assert '2,000 cell(s) became NULL ("n/a")' in warning


def test_a_placeholder_among_dates_or_booleans_is_null(db, load):
    load("a,b\n2024-01-31,#N/A\n-,TRUE\n")
    assert db.rows("SELECT * FROM t ORDER BY a") == [(date(2024, 1, 31), None), (None, True)]


@pytest.mark.parametrize(
    ("cells", "said", "forced"),
    [
        ("$5.00|€6.00", "mixes currencies", "5 6"),
        ("US$5|C$6", "mixes currencies", "5 6"),
        ("13.5%|13.5", "mixes percentages", "0.135 13.5"),
        ("$5|5%", "mixes percentages", "5 0.05"),
        ("(212)|(415)|n/a", "could be codes", "-212 -415 NULL"),
        ("123 456 789|987 654 321", "could be codes", "123456789 987654321"),
        ("PHP 7|PHP 8", "could be codes", "7 8"),
        ("1.5|007.5", '"007.5"', "1.5 7.5"),
    ],
)
def test_a_doubtful_column_stays_text_until_numeric_is_given(db, load, cells, said, forced):
    (warning,) = load(column(cells))["warnings"]
    assert values(db) == cells.split("|")
    assert said in warning
    assert "--numeric" in warning
    assert load(column(cells), "--numeric", "x")["columns"]["x"] == "numeric"
    assert values(db) == numbers(forced)


@pytest.mark.parametrize(
    "cells",
    ["NA|FR|-", "NA|NULL", "01234|NA", "+4930123|+1555", "EUR-100|EUR-200", "$|$$", "5|-(5)", "$5|$1.2M", "5|5 CR"],
)
def test_text_stays_as_written(db, load, cells):
    load(column(cells))
    assert values(db) == cells.split("|")


def test_numeric_refuses_what_is_no_number(db, load):
    assert 'the value "soon"; if that means a missing value' in load(column("5|soon"), "--numeric", "x", status=2)
    assert "keep one" in load(column("5"), "--numeric", "x", "--text", "X", status=2)
    load(column("5|soon"), "--numeric", "x", "--null", "soon")
    assert values(db) == [5, None]


@pytest.mark.parametrize(("cell", "delimiter"), [("1.200 €", ","), ("$1.200", ","), ("1,200 €", ","), ("$1,200", ";")])
def test_money_with_three_digits_after_its_mark_asks_for_the_decimal_mark(db, load, cell, delimiter):
    assert "--decimal" in load(column(cell, delimiter), status=2)
    load(column(cell, delimiter), "--decimal", "," if "." in cell else ".")
    assert values(db) == [1200]


TABLE = "name,branch,amount\nAnn,north,10.5\nBo,south,20\nCy,north,30\n"
NUMBERED = "id,branch,amount\n1,north,10.5\n2,south,20\n3,north,30\n"
GERMAN = "name;amount\nAnn;10,50 €\nBo;20,00 €\nCy;30,00 €\n"


@pytest.mark.parametrize(
    ("title", "table"),
    [
        ("Loans, all branches\n", TABLE),
        ("Loans, all branches,\n", TABLE),
        ("Loans, all branches, 2024\n", TABLE),
        ("Loans, north, south, and abroad\n\n", TABLE),
        ("Account,12345\nPeriod,March\n\n", TABLE),
        ("Statement,,\nPrinted:,2024-03-01,\n", TABLE),
        ("Loans, all branches\n", "a,b,c\nx,y,z\nu,v,w\n"),
        ("Loans, all branches\nMarch, 2024\n", GERMAN),
    ],
)
def test_a_title_is_left_out_aloud(db, load, title, table):
    plain = load(table)["columns"], db.content("t")
    done = load(title + table)
    assert (done["columns"], db.content("t")) == plain
    assert f"{len(title.strip().splitlines())} line(s) above the header" in done["warnings"][0]


@pytest.mark.parametrize(
    ("data", "names"),
    [
        (",name,score\nr1,Ann,absent\nr2,Bo,3\n", ["column_1", "name", "score"]),
        ("name,score,\nAnn,absent,x\nBo,3,y\n", ["name", "score", "column_3"]),
        ("name, score\nAnn, absent\nBo, 3\n", ["name", "score"]),
        ("name, city, age\nBob,Paris,unknown\nAl,Rome,33\n", ["name", "city", "age"]),
        ("name,25%,75%\nAnn,1,2\n", ["name", "25%", "75%"]),
    ],
)
def test_an_odd_header_is_not_taken_for_a_title(load, data, names):
    assert list(load(data)["columns"]) == names


def test_a_header_that_lacks_a_name_or_is_missing_is_refused(load):
    assert "has 3 cells, not 2" in load("name,score\n1,Ann,5\n2,Bo,3\n", status=2)
    assert "looks like data" in load("2020,\n,y\n5,12\n6,x\n", status=2)
    assert "looks like data" in load("Ann,$5.00\nBo,$6.00\n", status=2)


@pytest.mark.parametrize(
    ("table", "footer"),
    [
        (TABLE, "Total,,60.5\n"),
        (TABLE, ",Grand Total,$60.50\n"),
        (TABLE, ",,60.5\n"),
        (TABLE.replace("30", "3000"), "Total,,3031\n"),
        (TABLE, "Total,,60.5\nAverage,,20.17\n\nGenerated on March 3, 2024\n"),
        (TABLE, "Generated on 2024-03-01\n"),
        (TABLE, "Source: head office,,\n"),
        (TABLE, "(3 rows)\n"),
        (TABLE + ",,\n", "Figures are provisional,,\nAsk Ann,,\n"),
        (TABLE + "\n", "Notes\n1. Gross of tax\n"),
        (NUMBERED, "Total,3 loans,99\n"),
        (NUMBERED, "Figures are not final\n"),
        (GERMAN, "Summe;60,50 €\nErstellt am 1. März, 10 Uhr\n"),
    ],
)
def test_a_footer_is_left_out_aloud(db, load, table, footer):
    plain = load(table)["columns"], db.content("t")
    done = load(table + footer)
    assert (done["columns"], db.content("t")) == plain
    assert done["warnings"][0].startswith(f"{len(footer.splitlines())} line(s) below the table were left out")


def test_a_footer_is_found_across_the_end_of_a_batch(load):
    rows = "".join(f"n{row},2\n" for row in range(4999))
    assert load(f"name,x\n{rows}Total,9998\nGenerated on 2024-03-01\n")["rows"] == 4999


@pytest.mark.parametrize(
    ("data", "warned"),
    [
        (TABLE + "Total,,45\n", True),
        (TABLE + "Total,north,60.5\n", True),
        ("name,rank\nShell,1\nBP,2\nTotal,3\n", True),
        (TABLE + "Ask the branch first,,\n", True),
        (TABLE + "Zoe,,\n", False),
        (TABLE + ",,1\n,,61.5\n", False),
        (TABLE + ",,45\n", False),
        ("remark,n\nfine,\ngood,2\nNote: call back,\n", False),
        (NUMBERED + "4b,,\n", False),
    ],
)
def test_a_last_row_that_could_be_data_is_kept(load, data, warned):
    rows, done = data.count("\n") - 1, load(data)
    assert done["rows"] == rows
    assert any("--skip-footer 1 " in warning for warning in done["warnings"]) == warned
    assert load(data, "--skip-footer", "1")["rows"] == rows - 1


def test_an_empty_line_alone_does_not_end_the_table(load):
    done = load(TABLE + "\nZoe,,\n")
    assert done["rows"] == 4
    assert "--skip-footer 1 " in done["warnings"][0]


@pytest.mark.parametrize("cell", ["true", "31 March 2024 1:05 PM UTC", "not yet known"])
def test_a_value_in_words_is_no_note(load, cell):
    first = "5" if "known" in cell else cell
    assert load(f"a,b,c\n{first},1,2\n\n{cell},,\n", "--null", "not yet known")["rows"] == 2


def test_skip_footer_0_keeps_a_row_that_adds_up(load):
    done = load(TABLE + "Total,,60.5\n", "--skip-footer", "0")
    assert (done["rows"], done["warnings"]) == (4, [])
    assert load(NUMBERED + "Not yet in the books,,\n4,east,1\n", "--skip-footer", "0")["rows"] == 5


@pytest.mark.parametrize("footer", ["Zoe\n", "Zoe,north\n\nchecked\n\n,,\n", '"Loans" are gross\n', "a,b,c,d\n"])
def test_a_refusal_near_the_end_names_the_number_that_settles_it(load, footer):
    flag = re.search(r"--skip-footer \d+", load(TABLE + footer, status=2))[0]
    assert load(TABLE + footer, *flag.split())["rows"] == 3


def test_skip_footer_cannot_take_the_whole_table(load):
    assert "smaller number" in load(TABLE, "--skip-footer", "3", status=2)


def test_subtotals_and_repeated_headers_are_counted(load):
    done = load(TABLE + "North Total,,40.5\nname,branch,amount\nDi,east,1\nGrand Total,,61.5\n")
    assert done["rows"] == 6
    assert [notice["code"] for notice in done["notices"]] == ["rows_left_out", "possible_totals", "possible_totals"]


@pytest.mark.parametrize("aside", ["Loans outside the usual rules\n", "\nNorth\n", "Total lent in March: 60.5,,\n"])
def test_a_heading_inside_the_table_is_left_out_aloud(db, load, aside):
    plain = load(NUMBERED + "4,east,1\n")["columns"], db.content("t")
    done = load(NUMBERED + aside + "4,east,1\n")
    assert (done["columns"], db.content("t")) == plain
    assert [notice["code"] for notice in done["notices"]] == ["rows_left_out"]


@pytest.mark.parametrize("data", [TABLE + "Note: Ann Marie Li,,\nDi,east,1\n", "n\n1\nnot known at all\n2\n"])
def test_a_lone_cell_inside_the_table_that_could_be_data_is_kept(load, data):
    assert load(data)["rows"] == data.count("\n") - 1


@pytest.mark.parametrize(
    ("start", "piece", "said"),
    [
        (b"", b"x", "line 1 of"),
        (b"a,b\n" + b"1,2\n" * 400, b"x", "line 402 of"),
        (b"a,b\n\xe9,2\n", b"\xe9", "line 3 of"),
        (b'a,b\n1,2\n3,"', b"x" * 9999 + b"\n", "the row that starts on line 3 of"),
    ],
    ids=["first line", "later line", "not UTF-8", "quoted lines"],
)
def test_an_endless_line_or_row_is_refused_in_bounded_memory(load, start, piece, said):
    data = gzip.compress(start) + gzip.compress(piece * (10**6 // len(piece))) * 150
    tracemalloc.start()
    try:
        message = load(data, status=2)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert said in message
    assert "limit of 10,000,000 characters" in message
    assert peak < 100e6


def test_the_limit_is_on_each_row_and_not_on_the_file(db, load, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROW_CHARACTERS", 100)
    row = "é," + "x" * 97 + "\r"
    assert load(("a,b\r" + row * 20).encode("cp1252"))["rows"] == 20
    assert "line 2 of" in load("a,b\rx" + row, status=2)


def test_the_manual_shows_what_its_examples_print(db, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[2] / "docs" / "how-to/load-files.md").read_text()
    steps = re.findall(r"^\$ (.*)\n((?:(?!\$ |```).*\n)*)", page, re.MULTILINE)
    assert len(steps) > 8
    for command, shown in steps:
        program, *words = shlex.split(command)
        if program == "cat":
            Path(words[0]).write_text(shown)
        elif program == "psql":
            rows = db.rows(f"SELECT r::text FROM ({words[-1]}) AS r")
            assert [row[1:-1].replace(",", "|") for (row,) in rows] == shown.splitlines()
        else:
            result = db.cli(*words, status=2 if shown.startswith("error") else 0)
            said = [line for line in result.stderr.splitlines() if line.startswith(("warning", "error"))]
            assert " ".join([*said, result.stdout]).split() == shown.split()
