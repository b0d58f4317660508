"""Repaired rows still make sense, or the run says where they do not."""

import psycopg
import pytest

from latentpre_db import apply, audit, evaluate, repair
from latentpre_db.postgres import rules
from latentpre_db.postgres.connection import connect
from latentpre_db.postgres.describe import describe
from latentpre_db.postgres.names import TableName
from tests.support.catalog import notices
from tests.support.tables import ROLES, other_warnings

REFRESH = "CALL latentpre.refresh('loans_repaired')"


@pytest.mark.parametrize("kind", ["table", "view"])
def test_generated_columns_are_recomputed_and_each_broken_check_is_counted(loans, kind):
    loans.run(
        """DELETE FROM loans WHERE area = 'north' AND approved AND grade = 3;
        ALTER TABLE loans ADD status varchar(9)
                GENERATED ALWAYS AS (CASE WHEN approved THEN 'yes' ELSE 'no' END) STORED,
            ADD both_of text GENERATED ALWAYS AS (area || '%' || club) STORED,
            ADD CONSTRAINT "not there" CHECK (area <> 'north' OR NOT approved OR grade < 3),
            ADD CHECK (area <> '')"""
    )
    result = repair(loans.dsn, "loans", kind=kind, **ROLES)
    assert loans.columns("loans_repaired") == loans.columns("loans")
    broken = loans.value("SELECT count(*) FROM loans_repaired WHERE area = 'north' AND approved AND grade = 3")
    (warning,) = other_warnings(result)
    assert warning.startswith(f'{broken} repaired rows break the source\'s CHECK constraint "not there"')
    expected = loans.content("loans_repaired")
    assert notices(loans, REFRESH) == [warning]
    assert loans.content("loans_repaired") == expected
    assert not loans.rows(
        "SELECT FROM loans_repaired WHERE (status = 'yes') <> approved OR both_of <> area || '%' || club"
    )


def test_a_generated_label_stays_drawn_and_a_generated_allowed_column_stays_as_it_was(loans):
    loans.run(
        """ALTER TABLE loans RENAME approved TO decided;
        ALTER TABLE loans ADD approved boolean GENERATED ALWAYS AS (decided) STORED,
            ADD pay float8 GENERATED ALWAYS AS (income + length(club)) STORED"""
    )
    result = repair(loans.dsn, "loans", **{**ROLES, "additional": ["pay"], "keep": ["decided"]})
    assert loans.value("SELECT avg((approved <> decided)::int) FROM loans_repaired") > 0.2
    assert loans.content("(SELECT id, pay FROM loans_repaired)") == loans.content("(SELECT id, pay FROM loans)")
    assert [warning.partition(",")[0] for warning in other_warnings(result)] == [
        '"approved" is redrawn',
        '"pay" is generated from "club"',
    ]


@pytest.mark.parametrize("kind", ["float8", "numeric"])
def test_a_nan_label_is_missing_like_null(loans, kind):
    loans.run(f"ALTER TABLE loans ALTER approved TYPE {kind} USING approved::int; CREATE TABLE nulls AS TABLE loans")
    loans.run("UPDATE loans SET approved = 'NaN' WHERE id % 9 = 0; UPDATE nulls SET approved = NULL WHERE id % 9 = 0")
    with_nan, with_null = (repair(loans.dsn, table, key="id", **ROLES) for table in ("loans", "nulls"))
    assert with_nan.after.entries == with_null.after.entries == audit(loans.dsn, "loans_repaired").entries
    expected = loans.content("(SELECT id, area, club, coalesce(approved, 'NaN') FROM nulls_repaired)")
    for again in (lambda: None, lambda: apply(loans.dsn, "loans"), lambda: loans.run(REFRESH)):
        again()
        assert loans.content("(SELECT id, area, club, approved FROM loans_repaired)") == expected
    scores = evaluate(loans.dsn, "loans", methods=["latentpre"], models=["rf"], first_folds=1, trees=2, **ROLES)
    assert scores.rows == scores.source_rows == 2667


@pytest.mark.parametrize("key", ["id", "note"])
def test_a_view_stops_at_a_row_whose_key_is_null(loans, key):
    loans.run("ALTER TABLE loans DROP CONSTRAINT loans_pkey, ALTER id DROP NOT NULL")
    repair(loans.dsn, "loans", kind="view", key=key, **ROLES)
    loans.run(f"UPDATE loans SET {key} = NULL WHERE id = 7")
    with pytest.raises(psycopg.Error, match=f"has NULL in its key, {key}; give every row a key"):
        loans.rows("SELECT avg(approved::int) FROM loans_repaired")


@pytest.mark.slow
def test_the_widest_table_with_the_most_redrawn_columns_can_be_drawn(db):
    proxies = [f"p{number}" for number in range(197)]
    columns = [f"(y + abs(hashint4(id * 1000 + {number})) % 2)::int2 AS {name}" for number, name in enumerate(proxies)]
    columns += [f"1::int2 AS x{number}" for number in range(799)]
    db.run(
        f"CREATE TABLE t AS SELECT *, {', '.join(columns)} FROM "
        "(SELECT i AS id, i % 2 AS s, i % 3 AS a, abs(hashint4(i)) % 2 AS y FROM generate_series(1, 100) AS i) AS r"
    )
    roles = {"label": "y", "sensitive": "s", "admissible": "a", "inadmissible": proxies, "key": "id"}
    result = repair(db.dsn, "t", max_conditioning=0, max_iterations=1, **roles)
    assert (len(result.changed), len(db.columns("t_repaired"))) == (198, 1000)


def test_python_and_sql_compare_each_type_in_the_same_way(db):
    db.run("CREATE TYPE mood AS ENUM ('ok'); CREATE DOMAIN whole AS int2; CREATE DOMAIN small AS whole")
    types = db.rows(
        "SELECT format_type(oid, NULL) FROM pg_type "
        "WHERE typtype IN ('b', 'd', 'e', 'r') AND (typelem = 0 OR typlen > 0)"
    )
    db.run(f"CREATE TABLE t ({', '.join(f'c{i} {name}' for i, (name,) in enumerate([*types, ('int[]',)]))})")
    with connect(db.dsn) as server, server.transaction(keep=False), rules.loaded(server):
        in_python = [column.value_type for column in describe(server, TableName("public", "t")).columns.values()]
        assert [kind for (kind,) in server.rows("SELECT value_type FROM pg_temp.columns_of('t')")] == in_python
    assert len(set(in_python)) == 13
