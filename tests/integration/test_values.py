"""Real columns, and the values that have broken other tools."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from latentpre_db import audit, repair
from tests.support.ratios import widest_ratio
from tests.support.tables import FLAGS, ROLES, generator, loans_frame

# Each turns a whole number n into a value of some type.
TYPES = {
    "smallint": "n::smallint",
    "bigint": "n * 90000000000000::bigint",
    "real": "(n / 7.0)::real",
    "double": "n / 7.0::float8",
    "numeric": "round(n / 4.0, n % 3 + 2)",
    "numeric(8,2)": "(n / 7.0)::numeric(8,2)",
    "money": "n::money",
    "date": "date '2020-01-01' + n",
    "timestamp": "timestamp '2020-01-01' + n * interval '7.5 hours'",
    "timestamptz": "timestamptz '2020-01-01 00:00+00' + n * interval '7.5 hours'",
    "time": "time '00:00' + n * interval '61.5 seconds'",
    "interval": "n * interval '-1 day 2 hours'",
    "text": "('v' || n) COLLATE \"POSIX\"",
    "char(6)": "n::char(6)",
    "varchar(9)": "n::varchar(9)",
    "boolean": "n > 150",
    "enum": "(enum_range(NULL::mood))[least(n / 100, 2) + 1]",
    "domain": "n::positive",
    "uuid": "md5(n::text)::uuid",
    "bytea": "int4send(n)",
    "inet": "inet '10.0.0.0' + n",
    "jsonb": "jsonb_build_object('n', n)",
}
PRELUDE = """CREATE TYPE mood AS ENUM ('sad', 'ok', 'glad');
CREATE DOMAIN whole AS integer; CREATE DOMAIN positive AS whole CHECK (VALUE >= 0)"""


def typed(kind, number):
    return f"(SELECT {TYPES[kind]} FROM (SELECT ({number})::int) AS s (n))"


def assert_same_table(db, source, output, redrawn):
    assert db.columns(output) == db.columns(source)
    kept = ", ".join(f'"{name}"' for name, *_ in db.columns(source) if name not in redrawn)
    assert db.content(f"(SELECT {kept} FROM {output})") == db.content(f"(SELECT {kept} FROM {source})")
    for name in redrawn:
        assert not db.rows(f"SELECT {name}::text FROM {output} EXCEPT SELECT {name}::text FROM {source}")


@pytest.mark.parametrize("kind", TYPES)
def test_every_type_can_be_redrawn_and_a_view_gives_the_same_under_any_settings(loans, kind):
    area = "array_position('{north,east,south,west}', area) * 80 - 80 + id % 30"
    loans.run(
        f"{PRELUDE}; CREATE TABLE t AS SELECT id, sex, club, grade, approved, "
        f"CASE WHEN id % 50 > 0 THEN {typed(kind, area)} END AS area, {typed(kind, 'id % 300')} AS income FROM loans; "
        "ALTER TABLE t ADD PRIMARY KEY (id)"
    )
    result = repair(loans.dsn, "t", **ROLES)
    repair(loans.dsn, "t", output="v", kind="view", **ROLES)
    assert 0.1 < result.changed["area"] < 1
    assert_same_table(loans, "t", "t_repaired", result.changed)
    differ = "SELECT avg((t.area IS DISTINCT FROM r.area)::int) FROM t JOIN t_repaired r USING (id)"
    assert float(loans.value(differ)) == pytest.approx(result.changed["area"])
    loans.run(
        "SET DateStyle = 'SQL, DMY'; SET TimeZone = 'Asia/Kolkata'; SET extra_float_digits = -3; "
        "SET IntervalStyle = sql_standard; SET bytea_output = escape"
    )
    repair(loans.connection, "t", output="again", **ROLES)
    assert loans.content("v") == loans.content("again") == loans.content("t_repaired")


@pytest.mark.slow
@settings(max_examples=20)
@given(
    kinds=st.lists(st.sampled_from(sorted(TYPES)), min_size=5, max_size=5),
    spreads=st.lists(st.sampled_from([1, 2, 7, 150]), min_size=4, max_size=4),
    rows=st.integers(60, 400),
    classes=st.integers(2, 4),
    keyed=st.booleans(),
    options=st.fixed_dictionaries(
        {
            "seed": st.integers(0, 2**63 - 1),
            "min_stratum": st.sampled_from([1, 5, 30]),
            "proxy_correction": st.booleans(),
        }
    ),
)
def test_the_promises_hold_on_small_tables_of_mixed_types(cluster, kinds, spreads, rows, classes, keyed, options):
    columns = [
        f"CASE WHEN hashint4(i + {position}) % 9 <> 0 THEN "
        f"{typed(kind, f'i % {classes} * 60 + abs(hashint4(i * {position + 2})) % {spread}')} END AS {name}"
        for position, (name, kind, spread) in enumerate(zip(["i1", "i2", "a", "w"], kinds, spreads, strict=False))
    ]
    roles = {"label": "y", "sensitive": "s", "inadmissible": ["i1", "i2"], "admissible": "a", "additional": "w"}
    with cluster.database() as db:
        db.run(
            f"{PRELUDE}; CREATE TABLE t AS SELECT i / {1 if keyed else 50} AS id, {', '.join(columns)}, "
            f"{typed(kinds[4], 'i % 5 * 70')} AS s, "
            f"CASE WHEN i % 17 > 0 THEN (i + (i % 7 = 0)::int) % {classes} END AS y, "
            f"point(i % 3, 1) AS other FROM generate_series(1, {rows}) i; "
            "CREATE TABLE u AS SELECT * FROM t ORDER BY y, a"
        )
        common = {**roles, **options, "max_iterations": 15, "key": ["id"] * keyed}
        result = repair(db.dsn, "t", engine="memory", **common)
        repair(db.dsn, "u", engine="sql", kind="view" if keyed else "table", **common)
        assert_same_table(db, "t", "t_repaired", result.changed)
        assert db.content("t_repaired") == db.content("u_repaired")
        assert db.content("(SELECT * FROM t WHERE y IS NULL)") == db.content(
            "(SELECT * FROM t_repaired WHERE y IS NULL)"
        )
        assert np.isfinite(result.log_likelihood).all()
        json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("yes", "no", "positive"),
    [("1", "2", "2"), ("'good'", "'bad'", "good"), ("'sad'::mood", "'glad'::mood", "glad")],
)
def test_a_label_gives_the_same_fit_in_each_spelling(loans, yes, no, positive):
    loans.run(
        f"{PRELUDE}; CREATE TABLE t AS SELECT id, sex, area, club, grade, income, "
        f"CASE WHEN approved THEN {yes} ELSE {no} END AS approved FROM loans"
    )
    plain, spelt = (repair(loans.dsn, table, key="id", **ROLES) for table in ("loans", "t"))
    assert spelt.log_likelihood == plain.log_likelihood
    assert spelt.after.entries[0].outcome == positive
    assert loans.columns("t_repaired") == loans.columns("t")
    assert loans.content(f"(SELECT id, area, approved = {yes} FROM t_repaired)") == loans.content(
        "(SELECT id, area, approved FROM loans_repaired)"
    )


def test_a_redrawn_binned_value_stays_if_its_bin_does_and_is_otherwise_beside_an_observed_one(loans):
    loans.run(
        "ALTER TABLE loans ALTER area TYPE float8 USING array_position('{north,east,south,west}', area) + id / 4e3"
    )
    result = repair(loans.dsn, "loans", edges={"area": [2, 3, 4]}, **ROLES)
    pairs = loans.frame("SELECT l.area AS old, r.area AS new FROM loans l JOIN loans_repaired r USING (id)")
    assert ((pairs.old // 1 == pairs.new // 1) == (pairs.old == pairs.new)).all()
    assert pairs.old.min() <= pairs.new.min() and pairs.new.max() <= pairs.old.max()
    assert np.abs(pairs.new.to_numpy()[:, None] - pairs.old.to_numpy()).min(axis=1).max() < 0.01
    assert pairs.new[pairs.old != pairs.new].nunique() > 500
    assert pairs.new.mean() == pytest.approx(pairs.old.mean(), abs=0.08)
    assert "2 to under 3" in {item["value"] for state in result.states for item in state["columns"]["area"]}


def test_a_numeric_sensitive_column_is_binned_with_its_common_value_alone_unless_marked_categorical(loans):
    loans.run("ALTER TABLE loans ADD age int; UPDATE loans SET age = CASE WHEN id % 2 = 0 THEN 0 ELSE id / 30 + 1 END")
    options = {"label": "approved", "sensitive": "age", "admissible": "grade", "bins": 4}
    binned = audit(loans.dsn, "loans", **options).entries
    assert [(entry.values, entry.rows) for entry in binned][:2] == [(("under 1",), 1500), (("1 to under 26",), 375)]
    assert len(binned) == 5
    assert len(audit(loans.dsn, "loans", categorical="age", **options).entries) == 101


def test_null_empty_and_the_text_null_are_three_groups_and_no_row_is_lost(loans):
    loans.run("UPDATE loans SET sex = (ARRAY[NULL, '', 'NULL'])[id % 3 + 1]")
    result = repair(loans.dsn, "loans", **ROLES)
    assert {entry.values: entry.rows for entry in result.after.entries} == {(None,): 1000, ("",): 1000, ("NULL",): 1000}
    assert len({entry.name for entry in result.after.entries}) == 3
    assert_same_table(loans, "loans", "loans_repaired", result.changed)


def test_sensitive_pairs_that_read_alike_are_two_groups(loans):
    loans.run(
        "UPDATE loans SET note = CASE sex WHEN 'f' THEN 'c' ELSE 'b,c' END, "
        "sex = CASE sex WHEN 'f' THEN 'a,b' ELSE 'a' END"
    )
    result = repair(loans.dsn, "loans", **{**ROLES, "sensitive": ["sex", "note"]})
    assert {entry.values for entry in result.before.entries if len(entry.values) == 2} == {("a,b", "c"), ("a", "b,c")}


def test_awkward_text_comes_back_byte_for_byte_and_reaches_the_terminal_as_text(db):
    awkward = ['it\'s "x" \\ %s $1', "{a,b} NULL", "two\nlines\t🙂", "\x1b[31m[bold] "]
    frame = loans_frame()
    frame["area"] = frame.area.map(dict(zip(["north", "east", "south", "west"], awkward, strict=True)))
    frame["sex"] = frame.sex.map({"f": awkward[3], "m": awkward[2]})
    db.put("loans", frame)
    printed = db.cli("repair", "--table", "loans", "--as", "view", "--verbose", *FLAGS)
    assert set(db.frame("SELECT area FROM loans_repaired").area) == set(awkward)
    assert "\x1b" not in printed.output
    assert "sex = \\x1b[31m[bold]" in printed.stdout


@pytest.mark.parametrize("kind", ["float8", "numeric"])
def test_nan_and_infinity_pass_through(loans, kind):
    loans.run(
        f"ALTER TABLE loans ALTER income TYPE {kind}; "
        f"UPDATE loans SET income = ('{{NaN,Infinity,-Infinity}}'::{kind}[])[id % 3 + 1] WHERE id % 20 = 0"
    )
    result = repair(loans.dsn, "loans", **ROLES)
    assert_same_table(loans, "loans", "loans_repaired", result.changed)
    assert widest_ratio(result.after) < 1.25


def test_constant_and_empty_columns_and_one_outcome_strata_give_no_nan(loans):
    loans.run(
        "ALTER TABLE loans ADD same int DEFAULT 1, ADD empty text; UPDATE loans SET approved = true WHERE grade = 3"
    )
    roles = {**ROLES, "inadmissible": ["area", "club", "same"], "additional": ["empty"]}
    result = repair(loans.dsn, "loans", **roles)
    assert result.blocks == [["area"], ["club"]]
    assert loans.value("SELECT bool_and(approved) FROM loans_repaired WHERE grade = 3")
    numbers = [*result.log_likelihood, *(check["nmi"] for check in result.latent_checks)]
    assert np.isfinite([*numbers, *vars(result.after.judged[0].ratio).values()]).all()


@pytest.mark.parametrize("engine", ["memory", "sql"])
def test_forty_columns_of_ten_levels_do_not_overflow(db, engine):
    random = generator(15)
    wide = pd.DataFrame(np.repeat(random.integers(0, 10, (60, 40)), 40, axis=0)).add_prefix("c")
    db.put("t", wide.assign(id=range(2400), s=random.integers(0, 2, 2400), y=wide.c39 % 2))
    result = repair(db.dsn, "t", label="y", sensitive="s", admissible=list(wide), engine=engine, no_bound=True)
    assert result.changed == {"y": 0}
    assert any("settle them" in warning for warning in result.warnings)


def test_rare_levels_are_merged_for_the_model_but_come_back_real(loans):
    loans.run("UPDATE loans SET area = area || id WHERE id % 6 = 0")
    result = repair(loans.dsn, "loans", **ROLES)
    assert "(rare values)" in {item["value"] for state in result.states for item in state["columns"]["area"]}
    assert_same_table(loans, "loans", "loans_repaired", result.changed)
    assert loans.value("SELECT count(DISTINCT area) FROM loans_repaired") > 200


def test_small_sensitive_groups_are_never_merged_and_show_as_too_small(loans):
    loans.run("UPDATE loans SET sex = 'g' || id WHERE id <= 150")
    result = audit(loans.dsn, "loans", **ROLES)
    assert (len(result.entries), len(result.judged)) == (152, 1)
    assert "too few to judge" in loans.cli("audit", "--table", "loans", *FLAGS).stdout


@pytest.mark.parametrize("column", ["id", "note"])
def test_a_unique_id_with_a_role_is_named_and_the_labels_still_change(loans, column):
    result = repair(loans.dsn, "loans", **{**ROLES, "additional": [column]})
    assert any(f'"{column}" is different in every row' in warning for warning in result.warnings)
    assert result.changed["approved"] > 0.3


def test_columns_without_a_role_pass_through_and_are_named(loans):
    loans.run(
        "ALTER TABLE loans ADD j json DEFAULT '{\"a\":  1}', ADD p point DEFAULT '(1,2)', ADD l int[] DEFAULT '{1}'"
    )
    printed = loans.cli("repair", "--table", "loans", *FLAGS).stdout
    assert "No role, so the new labels ignore them: note, j, p, l" in printed
    assert_same_table(loans, "loans", "loans_repaired", ["approved", "area", "club"])


def test_a_source_view_is_read_in_the_callers_time_zone(loans):
    loans.run("CREATE VIEW v AS SELECT *, timestamptz '2020-01-01 23:00+00'::date AS day FROM loans")
    loans.run("SET TimeZone = 'Asia/Tokyo'")
    repair(loans.connection, "v", **ROLES)
    assert loans.rows("SELECT DISTINCT day FROM v_repaired") == [(datetime.date(2020, 1, 2),)]


def test_too_many_states_are_lowered_and_said(loans):
    lowered = repair(loans.dsn, "loans", **{**ROLES, "latent_states": 6, "max_iterations": 2})
    assert (lowered.latent_states, lowered.converged) == (3, False)
    assert "can identify 3 latent states, not 6" in lowered.warnings[0]
    assert "did not converge in 2 iterations" in lowered.warnings[1]


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_a_database_in_another_encoding_gives_the_same_rows(cluster, db, encoding):
    frame = loans_frame().assign(sex=lambda rows: rows.sex + "é", area=lambda rows: rows.area + "ß")
    with cluster.database(f"ENCODING '{encoding}' LOCALE 'C'") as other:
        for each in (db, other):
            each.run("SET client_encoding = UTF8")
            each.put("loans", frame)
            repair(each.dsn, "loans", key="note", **ROLES)
            each.run("CALL latentpre.refresh('loans_repaired')")
        assert other.content("loans_repaired") == db.content("loans_repaired")
