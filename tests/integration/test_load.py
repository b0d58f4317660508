import gzip
from datetime import date, datetime
from decimal import Decimal

import pytest

CLEAN = """id,zip,name,country,amount,day,seen,active
1,01234,"Müller, Zoë",NA,1234.5,2024-01-31,2024-01-31 13:05:00,true
2,99501,"Say ""hi"" twice",,-0.25,2024-02-01,2024-02-01 00:00:00,false
3,00501,Peña,FR,,2024-12-03,,true
"""
ROWS = [
    (1, "01234", "Müller, Zoë", "NA", Decimal("1234.5"), date(2024, 1, 31), datetime(2024, 1, 31, 13, 5), True),
    (2, "99501", 'Say "hi" twice', None, Decimal("-0.25"), date(2024, 2, 1), datetime(2024, 2, 1), False),
    (3, "00501", "Peña", "FR", None, date(2024, 12, 3), None, True),
]
GERMAN = """id;zip;name;country;amount;day;seen;active
1;01234;Müller, Zoë;NA;1.234,5;31.01.2024;31.01.2024 13:05;TRUE
2;99501;"Say ""hi"" twice";;-0,25;01.02.2024;01.02.2024 00:00;FALSE
3;00501;Peña;FR;;03.12.2024;;TRUE
"""
AMERICAN = CLEAN.replace("1234.5,2024-01-31,2024-01-31 13:05:00", '"1,234.5",1/31/2024,1/31/2024 1:05 PM')
SAVED = {
    "clean": CLEAN.encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "tabs": GERMAN.replace(";", "\t").encode(),
    "german": GERMAN.encode("cp1252"),
    "declared": ("sep=;\n" + GERMAN).encode(),
    "american": AMERICAN.replace("2024-02-01", "2/1/2024").encode(),
    "title": ("Loans, all branches\n\n" + CLEAN).encode(),
    "padded title": ("Loans,,,,,,,\n,,,,,,,\n" + CLEAN).encode(),
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,,,\n").encode(),
    "spaced": CLEAN.replace(',"', ', "').encode(),
    "units": CLEAN.replace("active\n", "active\n,,,,$,(UTC),-,\n").encode(),
    "trailing delimiter": CLEAN.replace("\n", ",\n").encode(),
}


@pytest.fixture
def load(db, tmp_path):
    def run(data, *flags, status=0):
        (tmp_path / "data.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
        command = ("load", tmp_path / "data.csv", "--table", "t", *flags)
        return db.refused(*command, status=status) if status else db.json(*command)

    return run


@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them_give_the_same_table(db, load, form):
    done = load(SAVED[form], "--key", "ID")
    assert db.rows("SELECT * FROM t ORDER BY id") == ROWS
    assert list(done["columns"]) == CLEAN.splitlines()[0].split(",")
    assert list(done["columns"].values()) == [
        "bigint",
        "text",
        "text",
        "text",
        "numeric",
        "date",
        "timestamp",
        "boolean",
    ]
    assert db.primary_key("t") == "PRIMARY KEY (id)"
    assert bool(done["warnings"]) == (form in ("cp1252", "german", "title", "padded title", "units"))


@pytest.mark.parametrize(
    ("data", "flag", "setting", "value"),
    [
        (b"a,b\n01/02/2024,x\n", "--date-order", "dmy", date(2024, 2, 1)),
        (b"a,b\n01/02/2024,x\n", "--date-order", "mdy", date(2024, 1, 2)),
        (b"a;b\n1.234;x\n", "--decimal", ",", 1234),
        (b"a;b\n1.234;x\n", "--decimal", ".", Decimal("1.234")),
        (b'a,b\n"1,234",x\n', "--decimal", ".", 1234),
        (b'a,b\n3.125,"1,2"\n4.250,3\n', "--decimal", ".", Decimal("3.125")),
        (b"a;b\n3.125;1,2\n", "--decimal", ".", Decimal("3.125")),
        (b"a;b\n3,125;1.2\n", "--decimal", ",", Decimal("3.125")),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(db, load, data, flag, setting, value):
    assert flag in load(data, status=2)
    load(data, flag, setting)
    assert db.value("SELECT a FROM t") == value


@pytest.mark.parametrize(
    ("data", "said"),
    [
        ("", "has no header"),
        ("a,b\n", "a header and 0 rows"),
        ("a,b\n1,\0\n", "line 2 of"),
        ("1,x\n2,y\n3,z\n", "looks like data"),
        ("a,b\n1,2\n3,4\n5,6,7\n", "line 4 of"),
        ("a,b\n1,2\n3,4\n5\n", "line 4 of"),
        ('a,b\n1,"x\n2,y\n', "unclosed quote"),
        ("a," * 1000 + "a\n1\n", "the limit is 1,000"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500), "saved as .xlsx"),
        (gzip.compress(CLEAN.encode())[:-20], "that the file is whole"),
        (gzip.compress(CLEAN.encode())[:10] + b"\xff" * 200, "that the file is whole"),
        (CLEAN + "3,1,x,x,1,,,true\n", "(id)=(3) is duplicated"),
    ],
    ids=range(12),
)
def test_a_broken_file_is_refused_and_loads_nothing(load, data, said):
    assert said in load(data, *(["--key", "id"] if "duplicated" in said else []), status=2)


def codes(done):
    return [notice["code"] for notice in done["notices"]]


@pytest.mark.parametrize(
    ("word", "encoding"),
    [("жилищный", "cp1251"), ("東京都の女性", "cp932"), ("£5 a week", "cp1252"), ("José", "utf-8")],
)
def test_an_encoding_is_found_far_down_the_file_and_named(db, load, word, encoding):
    done = load(("a,b\n" + "north,1\n" * 40_000 + f"{word},2\n" * 1000).encode(encoding))
    assert (done["encoding"], db.value("SELECT a FROM t WHERE b = 2")) == (encoding, word)
    assert codes(done) == ["encoding_guessed"] * (encoding != "utf-8")


def test_a_given_encoding_is_used(db, load):
    data = "a,b\nŁódź,x\n".encode("cp1250")
    assert codes(load(data, "--encoding", "cp1250")) == []
    assert db.value("SELECT a FROM t") == "Łódź"
    for wrong in ("utf-8", "latin-0x", "hex"):
        load(data, "--replace", "--encoding", wrong, status=2)


@pytest.mark.parametrize(
    ("data", "value", "inferred"),
    [
        ("a,b\n01/02/2024,31/01/2024\n", date(2024, 2, 1), True),
        ("a,b\n01.02.2024,1/31/2024\n", date(2024, 2, 1), False),
        ('a,b\n"45,000",12.5\n', 45000, True),
        ("a;b\n3,125;12,5\n", Decimal("3.125"), True),
        ("a,b\n3.125,12.5\n", Decimal("3.125"), False),
    ],
)
def test_one_column_settles_another_only_aloud(db, load, data, value, inferred):
    assert codes(load(data)) == ["style_inferred"] * inferred
    assert db.value("SELECT a FROM t") == value


def test_text_is_as_written_and_other_columns_are_trimmed(db, load):
    load(b'a,b,c\r\n  x ,  x , 1\r\n"y\r\nz","y\r\nz",2\r\n ,,3\r\n', "--text", "a")
    assert db.rows("SELECT * FROM t ORDER BY c") == [("  x ", "x", 1), ("y\r\nz", "y\nz", 2), (" ", None, 3)]


def test_names_that_no_table_can_have_are_changed_aloud(db, load):
    done = load(f"a,a,a_2,xmin,{'é' * 40},{'é' * 41}\n1,2,3,4,5,6\n", "--key", "a_3")
    names = ["a", "a_3", "a_2", "xmin_2", "é" * 31, "é" * 30 + "_2"]
    assert db.frame("TABLE t").iloc[0].to_dict() == dict(zip(names, range(1, 7), strict=True))
    assert [(n["code"], n["columns"]) for n in done["notices"]] == [("columns_renamed", [names[1], *names[3:]])]


def test_quotes_with_a_backslash_need_their_flag(db, load):
    data = 'id,note,n\n1,"said \\"no\\" twice",\\N\n2,"C:\\\\",6\n'
    assert "--escaped-quotes" in load(data, status=2)
    load(data, "--escaped-quotes")
    assert db.rows("SELECT * FROM t ORDER BY id") == [(1, 'said "no" twice', None), (2, "C:\\", 6)]


def test_a_late_cell_decides_the_type_and_the_warning_names_it(db, load):
    data = "n,big\n" + "".join(f"{row},{row}\n" for row in range(12_000)) + f"refused,{2**70}\n"
    done = load(data)
    assert done["columns"] == {"n": "text", "big": "numeric"}
    assert 'because of the value "refused"' in done["warnings"][0]
    assert load(data, "--replace", "--null", "refused", "--text", "big")["columns"] == {"n": "bigint", "big": "text"}
    assert db.rows("SELECT count(*), count(n) FROM t") == [(12_001, 12_000)]


def test_an_existing_table_needs_replace_and_keeps_its_views_if_the_columns_match(db, load):
    load(CLEAN, "--key", "id")
    db.run("CREATE VIEW v AS TABLE t")
    assert "--replace" in load(CLEAN, status=2)
    assert "must be unique" in load(CLEAN + "3,1,x,x,1,,,true\n", "--replace", status=2)
    assert "view public.v depends on" in load("id,b\n1,2\n", "--replace", status=1)
    assert db.rows("SELECT * FROM v ORDER BY id") == ROWS
    load(CLEAN + "4,1,x,x,1,,,true\n", "--replace")
    assert db.value("SELECT count(*) FROM v") == 4
