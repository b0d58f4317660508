"""Tables with so many combinations that they are sampled. Here the limits are lowered, so that 6,000 rows are many."""

import numpy as np
import pytest
from statsmodels.stats.contingency_tables import StratifiedTable

from latentpre_db import AuditError, LatentPreError, apply, audit, repair
from latentpre_db.commands.steps import source_audit
from latentpre_db.method import sample_design
from latentpre_db.postgres.counting.coded_counts import CodedCounts
from latentpre_db.postgres.counting.engine.source_counts import SourceCounts
from tests.integration.test_values import PRELUDE, TYPES, typed
from tests.support.sampling import sample_small_tables, stored_rows
from tests.support.tables import FLAGS, ROLES, create_loans, loans_frame

ROWS = 6000
QUICK = {**ROLES, "max_iterations": 5}


@pytest.fixture
def large(db, monkeypatch):
    sample_small_tables(monkeypatch)
    create_loans(db, rows=ROWS)
    return db


@pytest.fixture
def stored(monkeypatch):
    return stored_rows(monkeypatch)


@pytest.mark.parametrize("method", ["latent", "relabel", "reweigh"])
def test_only_the_output_is_as_long_as_the_source_and_both_engines_agree(large, stored, method):
    first = repair(large.dsn, "loans", method=method, **QUICK)
    assert sorted(stored)[-1] == ROWS > 3 * sorted(stored)[-2]
    second = repair(large.dsn, "loans", output="by_sql", method=method, engine="sql", **QUICK)
    assert large.content("by_sql") == large.content("loans_repaired")
    assert (first.engine, second.engine) == ("memory", "sql")
    assert first.to_dict()["audit"] == second.to_dict()["audit"]
    assert audit(large.dsn, "loans_repaired").entries == first.after.entries
    assert first.before.judged[0].ratio.high < 0.6 < first.after.judged[0].ratio.low


@pytest.mark.parametrize("change", ["ALTER TABLE loans DROP id", "UPDATE loans SET income = 1000 WHERE id % 5 < 2"])
def test_no_long_work_table_is_stored_without_a_key_or_where_only_some_rows_repeat(large, stored, change):
    large.run(change)
    assert audit(large.dsn, "loans", **ROLES).sampled_rows
    assert 3 * max(stored) < ROWS


@pytest.mark.parametrize("key", [["id"], ["note", "grade"], []], ids=["a number", "texts", "none"])
def test_the_sample_depends_on_the_rows_alone(large, key):
    large.run(
        """CREATE TABLE t AS TABLE loans; CREATE TABLE shuffled AS SELECT * FROM loans ORDER BY md5(note);
        CREATE VIEW v AS TABLE shuffled;
        CREATE TABLE more AS SELECT *, true AS wanted FROM loans UNION ALL SELECT *, false FROM loans"""
    )
    odd = large.connect()
    odd.execute("SET enable_hashagg = off; SET parallel_setup_cost = 0; SET min_parallel_table_scan_size = 0")
    options = {**QUICK, "key": key}
    expected = repair(large.dsn, "t", **options)
    for result in (repair(odd, "shuffled", **options), repair(large.dsn, "v", dry_run=True, **options)):
        assert (result.log_likelihood, result.before.entries) == (expected.log_likelihood, expected.before.entries)
        odd.commit()
    assert large.content("shuffled_repaired") == large.content("t_repaired")
    selected = repair(large.dsn, "more", only={"wanted": True}, dry_run=True, **options)
    assert selected.log_likelihood == expected.log_likelihood


@pytest.mark.parametrize("engine", ["memory", "sql"])
def test_the_audits_counts_of_all_rows_spare_the_fit_a_pass_and_change_no_row(large, monkeypatch, engine):
    large.run("UPDATE loans SET area = NULL WHERE id % 50 = 0; UPDATE loans SET approved = NULL WHERE id % 70 = 0")
    roles = {"inadmissible": ["area", "club", "income"], "admissible": ["grade"], "additional": [], "engine": engine}
    passes, one_pass = [], SourceCounts._in_one_pass
    monkeypatch.setattr(SourceCounts, "_in_one_pass", lambda *given: passes.append(1) or one_pass(*given))
    result = repair(large.dsn, "loans", **QUICK | roles)
    assert (bool(result.sampled_rows), result.before.sampled_rows, passes) == (True, None, [])
    monkeypatch.setattr(CodedCounts, "helped_by", lambda coded, _: coded)
    repair(large.dsn, "loans", output="by_a_pass", **QUICK | roles)
    assert (large.content("by_a_pass"), passes) == (large.content("loans_repaired"), [1])


def test_a_table_with_every_type_is_sampled(large):
    columns = {f"c{at}": typed(kind, f"id % {3 + at % 9}") for at, kind in enumerate(TYPES)}
    columns["zoned"] = "timetz '00:00+02' + id % 5 * interval '1 hour'"
    items = ", ".join(f"{value} AS {name}" for name, value in columns.items())
    large.run(f"{PRELUDE}; CREATE TABLE t AS SELECT id, sex, grade, approved, {items} FROM loans")
    large.run("ALTER TABLE t ADD PRIMARY KEY (id)")
    assert audit(large.dsn, "t", label="approved", sensitive=["sex"], admissible=["grade", *columns]).sampled_rows


def test_equal_values_that_are_spelled_differently_do_not_make_a_table_large(large):
    large.run(
        """CREATE TABLE t AS SELECT id, sex, approved, round(grade::numeric, id::int % 40) AS a,
            justify_hours(interval '24 hours' * (id % 37)) + interval '24 hours' * (37 - id % 37) AS b FROM loans;
        ALTER TABLE t ADD PRIMARY KEY (id)"""
    )
    assert large.value("SELECT count(DISTINCT (sex, approved, a::text, b::text)) FROM t") > ROWS * 0.8
    assert audit(large.dsn, "t", label="approved", sensitive=["sex"], admissible=["a", "b"]).sampled_rows is None


def test_what_the_sample_lacks_is_still_known_to_the_model(large):
    large.run(
        """UPDATE loans SET income = NULL WHERE id = 1; UPDATE loans SET area = 'isle' WHERE id = 2;
        UPDATE loans SET grade = 9 WHERE id = 3; UPDATE loans SET sex = 'x' WHERE id = 4;
        UPDATE loans SET approved = NULL WHERE id = 5"""
    )
    result = repair(large.dsn, "loans", **QUICK)
    assert [entry.rows for entry in result.before.entries if entry.values == ("x",)] == [1]
    rows = large.content("loans_repaired")
    again = apply(large.dsn, "loans", max_drift=0)
    assert (again.unseen_rows, again.drift, large.content("loans_repaired")) == (0, {}, rows)
    assert large.rows("SELECT id FROM loans_repaired WHERE approved IS NULL") == [(5,)]


def test_apply_counts_every_unseen_value_and_group_with_no_long_work_table(large, stored):
    repair(large.dsn, "loans", **QUICK)
    large.run(
        """UPDATE loans SET area = 'isle' WHERE id <= 7; UPDATE loans SET grade = 9 WHERE id BETWEEN 6 AND 10;
        UPDATE loans SET sex = 'x' WHERE id BETWEEN 10 AND 12"""
    )
    stored.clear()
    result = apply(large.dsn, "loans")
    assert (result.unseen_rows, result.unseen) == (12, {"area": 7, "grade": 5, "sex": 3})
    assert sorted(stored)[-1] == ROWS > 3 * sorted(stored)[-2]


@pytest.mark.parametrize("weighted", [False, True])
def test_an_audits_figures_come_from_all_rows(large, monkeypatch, weighted):
    monkeypatch.setattr(sample_design, "MOST_COMBINATIONS", 3)
    large.run("ALTER TABLE loans ADD w float8; UPDATE loans SET w = 1 + id % 3")
    result = audit(
        large.dsn, "loans", label="approved", sensitive=["sex"], admissible=["grade"], weight="w" if weighted else None
    )
    frame = loans_frame(ROWS).eval("w = 1 + id % 3" if weighted else "w = 1")
    tables = [part.pivot_table("w", "sex", "approved", "sum").to_numpy()[:, ::-1] for _, part in frame.groupby("grade")]
    expected, found = StratifiedTable(tables), result.judged[0].ratio
    assert found.value == pytest.approx(expected.oddsratio_pooled, rel=0.002 if weighted else 1e-9)
    assert weighted or (found.low, found.high) == pytest.approx(expected.oddsratio_pooled_confint())


def test_the_gap_in_a_score_comes_from_all_rows(large):
    result = audit(large.dsn, "loans", score="income", sensitive=["sex"])
    means = loans_frame(ROWS).groupby("sex").income.mean()
    assert result.entries[1].scores.gap == pytest.approx(means.f - means.m, abs=0.01)


def test_the_papers_preset_reads_every_row(large, monkeypatch):
    options = {**QUICK, "preset": "paper", "dry_run": True}
    sampled = repair(large.dsn, "loans", **options)
    monkeypatch.undo()
    assert repair(large.dsn, "loans", **options).log_likelihood == sampled.log_likelihood


def test_rows_that_change_between_two_passes_stop_the_run(large, monkeypatch):
    """Only Citus lacks a snapshot. Here the run's own connection deletes a row."""
    task = source_audit.audit_task

    def delete_first(coded, *arguments, **options):
        coded.counts.raw.space.db.execute("DELETE FROM loans WHERE id = 1")
        return task(coded, *arguments, **options)

    monkeypatch.setattr(source_audit, "audit_task", delete_first)
    with pytest.raises(LatentPreError, match="changed between two reads"):
        repair(large.dsn, "loans", **QUICK)
    assert large.value("SELECT count(*) FROM loans") == ROWS


@pytest.mark.parametrize("key", ["id", "id * 1024", "-id * 1000000007", "'row ' || id"])
def test_the_sample_is_a_fair_one_however_the_keys_are_spaced(db, monkeypatch, stored, key):
    sample_small_tables(monkeypatch)
    db.run(
        f"""CREATE TABLE t AS SELECT {key} AS id, id % 2 AS s, id / 2 % 2 AS y, id + 0.5 AS a
        FROM generate_series(1::int8, 20000) AS id"""
    )
    repair(db.dsn, "t", label="y", sensitive=["s"], admissible=["a"], key="id", bins=4)
    model = db.value(f"SELECT value::jsonb FROM {db.models()[0]} WHERE name = 'model'")
    assert np.array(model["codings"][1]["edges"], float) == pytest.approx([5000, 10_000, 15_000], abs=1800)
    assert sorted(stored)[-2] == pytest.approx(sample_design.SAMPLE, rel=0.1)


def test_a_run_says_that_it_sampled(large, tmp_path):
    result = audit(large.dsn, "loans", report=tmp_path / "page.html", **ROLES)
    said = f"A sample of {result.sampled_rows:,} rows"
    assert 900 < result.to_dict()["sampled_rows"] < ROWS / 3
    assert said in (tmp_path / "page.html").read_text()
    assert said in large.cli("audit", "--table", "loans", *FLAGS).stdout
    assert "fitted to a sample" in large.cli("repair", "--table", "loans", "--method", "relabel", *FLAGS).stdout


@pytest.mark.parametrize("engine", ["memory", "sql"])
def test_a_group_in_small_levels_gets_a_denser_sample_or_no_pass(large, monkeypatch, engine):
    large.run(
        "ALTER TABLE loans ADD office text; UPDATE loans SET office = CASE sex WHEN 'f' THEN id % 80 ELSE id % 160 END"
    )
    options = {"label": "approved", "sensitive": ["sex"], "admissible": ["income", "office"], "engine": engine}
    dense = audit(large.dsn, "loans", max_odds_ratio=100, **options)
    assert (dense.verdict, dense.sampled_rows) == ("pass", None)
    monkeypatch.setattr(sample_design, "_MOST_SAMPLES", 2)
    assert any('small levels of "office"' in warning for warning in audit(large.dsn, "loans", **options).warnings)
    with pytest.raises(AuditError, match='small levels of "office"'):
        repair(large.dsn, "loans", method="relabel", max_odds_ratio=100, **options)
