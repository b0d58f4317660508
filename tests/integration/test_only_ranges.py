"""`--only` with ranges."""

from datetime import date

import pytest

from latentpre_db import InputError, apply, audit, audit_frame, repair, repair_frame
from latentpre_db.selection import only_flags
from tests.support.tables import SMALL, SMALL_FLAGS, create_small

HOSTILE = "b'\\\"); DROP TABLE t; -- $1 %s {x}>="


@pytest.fixture
def dated(db):
    create_small(db)
    db.run(
        """CREATE TYPE size AS ENUM ('small', 'medium', 'large');
        ALTER TABLE t ADD day date, ADD part float8, ADD word text, ADD size size DEFAULT 'small', ADD "id>" int;
        UPDATE t SET day = date '2024-01-01' + id, "id>" = id % 5 / 2,
            part = CASE WHEN id > 280 THEN 'NaN' WHEN id > 10 THEN id / 100.0::float8 END,
            word = (ARRAY['B', 'a', 'c', NULL, 'a'])[1 + id % 5]"""
    )
    return db


def test_each_range_selects_the_rows_that_plain_sql_does(dated):
    for only, where in [
        (["day>=1 March 2024", "DAY<2024-09-01"], "day >= '2024-03-01' AND day < '2024-09-01'"),
        (["id>9", "id<=100", "id > 20"], "id BETWEEN 21 AND 100"),
        (["grade=0", "grade=3", "grade=2", "grade<3"], "grade IN (0, 2)"),
        ("word>=a", "word IN ('a', 'c')"),
        ("word >= a", "word IN ('a', 'c')"),
        ("word!=a", "word IS DISTINCT FROM 'a'"),
        (["word<>a", "word!=NULL"], "word IN ('B', 'c')"),
        ("day!=NULL", "true"),
        ("part!=NULL", "id BETWEEN 11 AND 280"),
        ("part>1", "id BETWEEN 101 AND 280"),
        ("id>=1", "id % 5 IN (2, 3)"),
        ({"day": {">": date(2024, 2, 1)}, "word": {"!=": ["B", None]}}, "id > 31 AND word IN ('a', 'c')"),
    ]:
        found = audit(dated.dsn, "t", only=only, **SMALL)
        assert found.rows == dated.value(f"SELECT count(*) FROM t WHERE {where}"), only
    assert found.only == {"day": [{">": "2024-02-01"}], "word": [{"!=": "B"}, {"!=": None}]}
    for again in (found.only, only_flags(found.only)[1::2]):
        assert audit(dated.dsn, "t", only=again, **SMALL).only == found.only


@pytest.mark.parametrize("kind", ["table", "view"])
def test_an_output_keeps_to_its_range(dated, kind):
    only = ["day>=2024-01-21", f"word<{HOSTILE}", "area!=a0"]
    first = repair(dated.dsn, "t", only=only, kind=kind, no_bound=True, **SMALL)
    wanted = "SELECT id FROM t WHERE day >= '2024-01-21' AND word IN ('B', 'a') AND area <> 'a0' ORDER BY 1"
    for step in (lambda: apply(dated.dsn, "t"), lambda: dated.run("CALL latentpre.refresh('t_repaired')")):
        dated.run("INSERT INTO t SELECT id + (SELECT max(id) FROM t), sex, area, grade, ok, day, part, word FROM t")
        step()
        assert dated.rows("SELECT id FROM t_repaired ORDER BY 1") == dated.rows(wanted)
    assert first.only == {"day": [{">=": "2024-01-21"}], "word": [{"<": HOSTILE}], "area": [{"!=": "a0"}]}
    assert dated.rows("SELECT only_rows FROM latentpre.runs") == [(first.only,)] * 3
    if kind == "view":
        text = dated.value("SELECT pg_get_viewdef('t_repaired')")
        assert [value for value in ("DROP", "2024", "'a0") if value in text] == []


def test_a_bad_range_is_refused_and_nothing_is_written(dated):
    before = dated.relations()
    for only, code in [
        (["day"], "bad_argument"),
        (["day>=soon"], "bad_argument"),
        (["word>="], "bad_argument"),
        (["grade<NULL"], "bad_argument"),
        (["grade>1 OR true"], "bad_argument"),
        (["size>=medium"], "bad_argument"),
        (["dya>=2024-01-01"], "no_such_column"),
        (["grade>2", "grade<1"], "no_such_value"),
        (["word!=A"], "no_such_value"),
    ]:
        assert dated.failure("repair", "--table", "t", *SMALL_FLAGS, *(f"--only={text}" for text in only)) == code
    assert dated.relations() == before
    with pytest.raises(InputError) as caught:
        audit(dated.dsn, "t", only={"grade": {"> 0 OR 1 >": 1}}, **SMALL)
    assert caught.value.code == "bad_argument"


def test_a_frame_takes_a_range(dated):
    frame, options = dated.frame("SELECT * FROM t ORDER BY id"), {"connection": dated.dsn, **SMALL}
    assert audit_frame(frame, only="day<2024-04-11", **options).rows == 100
    done = repair_frame(frame, only={"id": {">": 100}}, no_bound=True, **options)
    assert done.frame["id"].tolist() == list(range(101, 301))
