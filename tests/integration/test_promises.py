"""The design's first four promises: fair, the same table, repeatable, and never exported."""

import logging

import numpy as np
import pytest
from scipy.stats import chi2_contingency

from latentpre_db import Policy, Settings, repair
from latentpre_db.method.latent.fit import fit_latent
from latentpre_db.method.latent.structure import find_structure
from latentpre_db.postgres.connection import connect
from latentpre_db.postgres.counting.coded_counts import count_coded
from latentpre_db.postgres.counting.raw.raw_counts import count_raw
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.describe import describe
from latentpre_db.postgres.names import TableName
from latentpre_db.postgres.workspace import Workspace
from latentpre_db.progress import Stopwatch
from tests.support.tables import FLAGS, ROLES, create_loans, group_effect, loans_frame

POLICY = Policy(**{key: value for key, value in ROLES.items() if key != "latent_states"})


def test_the_bias_goes_and_the_hidden_factors_signal_stays(db):
    create_loans(db, rows=40_000)
    result = repair(db.dsn, "loans", **ROLES)
    before, after = (db.frame(f"SELECT * FROM {table} ORDER BY id") for table in ("loans", "loans_repaired"))

    def bias(frame):
        return group_effect(frame.approved, frame.sex == "f", frame.grade, frame.income / 1e4)

    def signal(frame):
        men = frame[frame.sex == "m"]
        return men.approved[men.area == "west"].mean() - men.approved[men.area == "north"].mean()

    assert bias(before) < -0.9
    assert abs(bias(after)) < 0.07
    assert signal(after) == pytest.approx(signal(before), abs=0.06)
    assert result.blocks == [["area"], ["club"]]
    assert result.changed == pytest.approx({c: (before[c] != after[c]).mean() for c in ("approved", "area", "club")})


def test_a_label_depends_on_nothing_but_the_allowed_columns_and_the_key(loans):
    repair(loans.dsn, "loans", kind="view", **ROLES)
    labels = loans.rows("SELECT id, approved FROM loans_repaired ORDER BY id")
    loans.run(
        "UPDATE loans SET sex = translate(sex, 'fm', 'mf'), area = 'west', club = 'golf', approved = NOT approved"
    )
    assert loans.rows("SELECT id, approved FROM loans_repaired ORDER BY id") == labels


def test_the_output_has_the_sources_shape_and_values_and_the_source_is_untouched(loans):
    source = loans.content("loans")
    repair(loans.dsn, "loans", **ROLES)
    assert loans.content("loans") == source
    assert loans.columns("loans_repaired") == loans.columns("loans")
    assert loans.primary_key("loans_repaired") == "PRIMARY KEY (id)"
    kept = "(SELECT id, sex, grade, income, note FROM {})"
    assert loans.content(kept.format("loans_repaired")) == loans.content(kept.format("loans"))
    for column in ("area", "club", "approved"):
        assert not loans.rows(f"SELECT {column} FROM loans_repaired EXCEPT SELECT {column} FROM loans")


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_engine_kind_row_order_plan_and_session_settings_do_not_change_the_output(loans, preset):
    options = {**ROLES, "preset": preset, "max_iterations": 40}
    first = repair(loans.dsn, "loans", output="memory", engine="memory", **options)
    second = repair(loans.dsn, "loans", output="by_sql", engine="sql", **options)
    repair(loans.dsn, "loans", output="a_view", kind="view", **options)
    loans.run(
        "CREATE TABLE shuffled AS SELECT * FROM loans ORDER BY md5(note); ALTER TABLE shuffled ADD PRIMARY KEY (id)"
    )
    odd = loans.connect(autocommit=True)
    odd.execute(
        "SET enable_hashagg = off; SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; "
        "SET min_parallel_table_scan_size = 0; SET extra_float_digits = -5"
    )
    repair(odd, "shuffled", **options)
    repair(loans.dsn, "loans", output="reseeded", seed=1, **options)
    expected = loans.content("memory")
    assert loans.content("by_sql") == loans.content("a_view") == loans.content("shuffled_repaired") == expected
    assert loans.content("reseeded") != expected
    assert (first.engine, second.engine) == ("memory", "sql")
    assert first.to_dict()["audit"] == second.to_dict()["audit"]


def test_the_engines_give_equal_counts_and_parameters(loans):
    with connect(loans.dsn) as db, db.transaction(keep=False):
        source = describe(db, TableName("public", "loans"))
        raw = count_raw(Workspace(db, source, "public"), source.name, POLICY.columns, POLICY.label)
        engines = [count_coded(raw, POLICY, Settings(engine=name)).counts for name in ("memory", "sql")]
        requests = [["sex"], ["area", "approved"], ["income", "grade", "club", "approved"], list(POLICY.columns)]
        answers = [
            [*counts.tables(requests), counts.table(["income", "area"], 80), counts.thinned(POLICY.columns, 300)]
            for counts in engines
        ]
        given = POLICY, Settings(latent_states=3)
        fits = [fit_latent(find_structure(counts, *given, Stopwatch()), *given).estimate for counts in engines]
    for ours, theirs in zip(*answers, strict=True):
        assert np.array_equal(ours.codes, theirs.codes)
        assert np.array_equal(ours.n, theirs.n)
    assert sorted(answers[1][1].n) == sorted(loans_frame().groupby(["area", "approved"]).size())
    np.testing.assert_allclose(fits[0].trace, fits[1].trace, rtol=0, atol=1e-12)
    assert np.array_equal(fits[0].parameters.prior, fits[1].parameters.prior)
    for cell, conditional in fits[0].parameters.conditionals.items():
        assert np.array_equal(conditional, fits[1].parameters.conditionals[cell])


def test_auto_takes_the_sql_engine_beyond_the_memory_limit_and_then_each_iteration_is_a_query(loans, caplog):
    assert repair(loans.dsn, "loans", dry_run=True, **ROLES).engine == "memory"
    with caplog.at_level(logging.DEBUG, "latentpre_db.sql"):
        result = repair(loans.dsn, "loans", dry_run=True, memory_limit="10kB", **ROLES)
    assert result.engine == "sql"
    assert sum('sum("share_0")' in line and "GROUP BY" in line for line in caplog.messages) > result.iterations


@pytest.mark.parametrize("engine", ["memory", "sql"])
def test_no_key_and_no_other_column_reaches_the_client(loans, monkeypatch, engine):
    loans.run("UPDATE loans SET id = id + 7770000000, note = 'secret ' || note")
    received, execute = [], Database.execute

    def listen(self, *arguments, **options):
        cursor = execute(self, *arguments, **options)
        result = cursor.pgresult
        received.extend(result.get_value(r, c) or b"" for r in range(result.ntuples) for c in range(result.nfields))
        return cursor

    monkeypatch.setattr(Database, "execute", listen)
    repair(loans.dsn, "loans", engine=engine, **ROLES)
    everything = b" ".join(received)
    assert b"golf" in everything
    assert b"secret" not in everything
    assert b"777000" not in everything
    # Of a binned column only edges arrive, and those lie between the rows' own values.
    assert not any(str(income).encode() in everything for income in loans_frame().income)


@pytest.mark.parametrize("kind", ["table", "view"])
def test_copies_repeat_each_row_with_independent_draws(loans, kind):
    repair(loans.dsn, "loans", output="once", **ROLES)
    result = repair(loans.dsn, "loans", copies=3, kind=kind, **ROLES)
    assert result.rows == 9000
    assert [column[:2] for column in loans.columns("loans_repaired")][-2:] == [
        ("approved", "boolean"),
        ("copy", "integer"),
    ]
    assert loans.primary_key("loans_repaired") == ("PRIMARY KEY (id, copy)" if kind == "table" else None)
    first = "(SELECT id, sex, area, club, grade, income, note, approved FROM loans_repaired WHERE copy = 1)"
    assert loans.content(first) == loans.content("once")
    areas = loans.frame("SELECT id, copy, area FROM loans_repaired WHERE sex = 'm'").pivot(index="id", columns="copy")
    assert chi2_contingency(areas.area.groupby([1, 2]).size().unstack()).pvalue > 1e-4


def test_identical_rows_without_a_key_draw_independently_and_repeatably(db):
    db.run(
        "CREATE TABLE t AS SELECT i % 2 AS s, i / 2 % 2 AS a, (i / 4 % 4 = 0)::int AS y, '{}'::json AS j "
        "FROM generate_series(0, 7999) i; CREATE TABLE u AS SELECT * FROM t ORDER BY y, a DESC"
    )
    for table in "tu":
        repair(db.dsn, table, label="y", sensitive=["s"], admissible=["a"])
    assert db.content("t_repaired") == db.content("u_repaired")
    rates = [float(rate) for (rate,) in db.rows("SELECT avg(y) FROM t_repaired GROUP BY s, a")]
    assert rates == pytest.approx([0.25] * 4, abs=0.04)
    assert len(set(rates)) > 1


def test_a_dry_run_prints_the_plan_and_the_sql_and_writes_nothing(loans):
    printed = loans.cli("repair", "--table", "loans", "--dry-run", *FLAGS).stdout
    assert "Would write the table public.loans_repaired" in printed
    assert "area: redrawn" in printed
    assert 'FROM "public"."loans"' in printed
    assert loans.relations() == {"public.loans"}
