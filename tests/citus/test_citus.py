"""On a Citus cluster with two workers or more, given by LATENTPRE_TEST_CITUS_DSN. Its catalog is removed afterwards."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from psycopg import sql

from latentpre_db import InputError, apply, audit, evaluate, repair
from latentpre_db.postgres.database import Database
from tests.support.catalog import saved_models
from tests.support.pay import PAY, payroll
from tests.support.sampling import sample_small_tables, stored_rows
from tests.support.servers import Cluster, Session
from tests.support.tables import FLAGS, ROLES, create_loans, with_an_outlying_group, with_opposite_effects

QUICK = {**ROLES, "max_iterations": 8}


@pytest.fixture
def citus():
    """A new ordinary role with a schema of its own, in which `loans` is distributed."""
    assert os.environ.get("LATENTPRE_TEST_CITUS_DSN"), "set LATENTPRE_TEST_CITUS_DSN to a superuser on the coordinator"
    with Cluster(os.environ["LATENTPRE_TEST_CITUS_DSN"]) as cluster:
        admin, role, database = cluster.admin, cluster.owner, cluster.admin.info.dbname
        assert len(admin.execute("SELECT FROM citus_get_active_worker_nodes()").fetchall()) >= 2
        assert not admin.execute("SELECT FROM pg_namespace WHERE nspname = 'latentpre'").fetchall(), (
            "use an empty cluster"
        )
        admin.execute(sql.SQL("GRANT CREATE ON DATABASE {} TO {}").format(*map(sql.Identifier, (database, role))))
        db = Session(cluster, database, role, [])
        try:
            db.run(f"CREATE SCHEMA {role}")
            create_loans(db)
            db.run("SELECT create_distributed_table('loans', 'id', shard_count => 4)")
            yield db
            db.cli("uninstall", "--yes")
        finally:
            for connection in db.opened:
                connection.close()
            admin.execute(f"DROP OWNED BY {role} CASCADE")


def placement(db, table):
    return db.rows("SELECT partmethod, colocationid FROM pg_dist_partition WHERE logicalrelid = %s::regclass", [table])[
        0
    ]


@pytest.mark.parametrize("engine", ["memory", "sql"])
@pytest.mark.parametrize("copies", [1, 2])
def test_the_output_equals_a_single_servers_and_lies_beside_the_source(citus, loans, engine, copies):
    single, sharded = (repair(db.dsn, "loans", engine=engine, copies=copies, **QUICK) for db in (loans, citus))
    assert citus.content("loans_repaired") == loans.content("loans_repaired")
    assert sharded.to_dict()["audit"] == single.to_dict()["audit"]
    assert citus.primary_key("loans_repaired") == loans.primary_key("loans_repaired")
    assert placement(citus, "loans_repaired") == placement(citus, "loans")
    assert placement(citus, citus.models()[0])[0] == "n"
    assert not [name for name in citus.relations() if "latentpre_work" in name]


@pytest.mark.parametrize("method", ["latent", "reweigh"])
@pytest.mark.parametrize("engine", ["memory", "sql"])
def test_distinct_rows_are_counted_on_the_shards_with_no_long_work_table(citus, loans, monkeypatch, engine, method):
    sample_small_tables(monkeypatch)
    single = repair(loans.dsn, "loans", method=method, **QUICK)
    stored = stored_rows(monkeypatch)
    sharded = repair(citus.dsn, "loans", method=method, engine=engine, **QUICK)
    assert sorted(stored)[-1] == 3000 > 2 * sorted(stored)[-2]
    assert citus.content("loans_repaired") == loans.content("loans_repaired")
    assert sharded.to_dict()["audit"] == single.to_dict()["audit"]
    stored.clear()
    apply(citus.dsn, "loans")
    assert sorted(stored)[-1] == 3000 > 2 * sorted(stored)[-2]
    assert citus.content("loans_repaired") == loans.content("loans_repaired")


@pytest.mark.parametrize("office", ["id % 80", "least(id % 100, 1)"], ids=["many small levels", "one"])
def test_small_levels_are_sampled_and_searched_as_on_a_single_server(citus, loans, monkeypatch, office):
    sample_small_tables(monkeypatch)
    for db in (citus, loans):
        db.run(f"ALTER TABLE loans ADD office text; UPDATE loans SET office = ({office})::text")
    options = {**ROLES, "admissible": ["grade", "office"], "method": "relabel"}
    single, sharded = (repair(db.dsn, "loans", **options) for db in (loans, citus))
    assert (sharded.sampled_rows is None) == (office == "id % 80")
    assert (sharded.after.entries, sharded.after.segments) == (single.after.entries, single.after.segments)
    assert citus.content("loans_repaired") == loans.content("loans_repaired")


def test_the_values_that_bins_hide_are_counted_as_on_a_single_server(citus, loans):
    for db in (citus, loans):
        db.run("ALTER TABLE loans ADD office int; UPDATE loans SET office = id % 100 * 2 + (sex = 'f')::int")
        db.run("UPDATE loans SET office = office # 1 WHERE approved AND id % 3 = 0 AND sex = 'f'")
        db.run("UPDATE loans SET office = office # 1 WHERE NOT approved AND id % 3 = 0 AND sex = 'm'")
        db.run("ALTER TABLE loans ALTER office TYPE numeric USING office + 0.5")
    options = {**ROLES, "admissible": ["grade", "office"]}
    single, sharded = (audit(db.dsn, "loans", **options) for db in (loans, citus))
    assert sharded.warnings == single.warnings
    assert any('one bin of "office"' in warning for warning in sharded.warnings)


@pytest.mark.parametrize("sampled", [False, True])
def test_times_and_their_difference_are_read_as_on_a_single_server(citus, loans, monkeypatch, sampled):
    sample_small_tables(monkeypatch, 1000 if sampled else 3000)
    for db in (citus, loans):
        db.run("ALTER TABLE loans ADD asked timestamp, ADD decided timestamp, ADD called timetz")
        db.run(
            """UPDATE loans SET called = timetz '00:00+02' + id * 7 % 1440 * interval '1 minute',
            asked = timestamp '2020-01-01' + id * interval '31 hours', decided = timestamp '2020-01-01'
            + (31 * id + id * 13 % 50 + 20 * (sex = 'f')::int - 10 * approved::int) * interval '1 hour'"""
        )
    options = {**QUICK, "admissible": ["grade", "asked", "decided", "called"], "kind": "view"}
    single, sharded = (repair(db.dsn, "loans", **options) for db in (loans, citus))
    assert (bool(sharded.sampled_rows), sharded.before.warnings) == (sampled, single.before.warnings)
    assert any("hide their difference" in warning for warning in sharded.before.warnings)
    assert citus.content("loans_repaired") == loans.content("loans_repaired")
    assert apply(citus.dsn, "loans").drift == {}


@pytest.mark.parametrize("sampled", [False, True])
def test_an_outlying_groups_bins_are_cut_as_on_a_single_server(citus, loans, monkeypatch, sampled):
    sample_small_tables(monkeypatch, 4000 if sampled else 12_000)
    frame, roles, _ = with_an_outlying_group(12_000, -0.4)
    for db in (loans, citus):
        db.put("t", frame)
    citus.run("SELECT create_distributed_table('t', 'id', shard_count => 4)")
    single, sharded = (repair(db.dsn, "t", **roles) for db in (loans, citus))
    assert (bool(sharded.sampled_rows), sharded.before.entries) == (sampled, single.before.entries)
    assert citus.content("t_repaired") == loans.content("t_repaired")


def test_the_rates_come_from_the_audits_count_as_on_a_single_server(citus, loans, monkeypatch):
    sample_small_tables(monkeypatch, 500)
    roles = {**QUICK, "inadmissible": ["area", "club", "income"], "additional": []}
    for db in (citus, loans):
        result = repair(db.dsn, "loans", **roles)
        assert (bool(result.sampled_rows), result.before.sampled_rows) == (True, None)
    assert citus.content("loans_repaired") == loans.content("loans_repaired")


@pytest.mark.parametrize("sampled", [False, True])
def test_a_group_without_labels_is_named(citus, monkeypatch, sampled):
    if sampled:
        sample_small_tables(monkeypatch)
    citus.run("UPDATE loans SET sex = 'x', approved = NULL WHERE id % 30 = 0")
    assert any("100% of those with sex = x" in warning for warning in repair(citus.dsn, "loans", **QUICK).warnings)


@pytest.mark.parametrize(
    ("change", "sampled"),
    [
        ("ALTER TABLE loans DROP CONSTRAINT loans_pkey", True),
        ("UPDATE loans SET income = 1000 WHERE id <= 1500", True),
        ("UPDATE loans SET income = 1000", False),
        ("UPDATE loans SET income = 1000; ALTER TABLE loans DROP CONSTRAINT loans_pkey", False),
        ("UPDATE loans SET approved = NULL WHERE id > 700", False),
    ],
    ids=["no key", "half repeat", "all repeat", "all repeat with no key", "few labels"],
)
def test_other_kinds_of_rows_get_no_long_work_table_either(citus, loans, monkeypatch, change, sampled):
    sample_small_tables(monkeypatch, 400)
    for db in (citus, loans):
        db.run(change)
    single = repair(loans.dsn, "loans", **QUICK)
    stored = stored_rows(monkeypatch)
    sharded = repair(citus.dsn, "loans", **QUICK)
    assert (bool(sharded.sampled_rows), sharded.warnings) == (sampled, single.warnings)
    assert sorted(stored)[-1] == 3000 > 3 * sorted(stored)[-2]
    assert citus.content("loans_repaired") == loans.content("loans_repaired")


@pytest.mark.parametrize("engine", ["memory", "sql"])
@pytest.mark.parametrize("method", ["relabel", "reweigh"])
def test_the_other_methods_equal_a_single_servers_as_a_table_a_view_and_refreshed(citus, loans, method, engine):
    single, sharded = (repair(db.dsn, "loans", method=method, engine=engine, **ROLES) for db in (loans, citus))
    assert (sharded.after.entries, sharded.model_gaps) == (single.after.entries, single.model_gaps)
    assert audit(citus.dsn, "loans_repaired", engine=engine).entries == single.after.entries
    apply(citus.dsn, "loans", output="v", model="loans_repaired", kind="view", no_bound=True)
    assert citus.content("loans_repaired") == citus.content("v") == loans.content("loans_repaired")
    citus.run("CALL latentpre.refresh('loans_repaired')")
    assert citus.content("loans_repaired") == loans.content("loans_repaired")


@pytest.mark.parametrize("kind", ["table", "view"])
def test_some_of_the_rows_are_repaired_as_on_a_single_server(citus, loans, kind):
    for db in (loans, citus):
        repair(db.dsn, "loans", only={"grade": [1, 2]}, kind=kind, **QUICK)
        db.run("CALL latentpre.refresh('loans_repaired')")
    assert citus.content("loans_repaired") == loans.content("loans_repaired")
    assert apply(citus.dsn, "loans").rows == loans.value("SELECT count(*) FROM loans WHERE grade IN (1, 2)")


def test_a_fit_that_needs_every_row_counts_them_on_the_shards_and_draws_there(citus, loans, monkeypatch):
    sample_small_tables(monkeypatch)
    options = {**QUICK, "preset": "paper"}
    repair(loans.dsn, "loans", **options)
    repair(citus.dsn, "loans", output="in_memory", **options)
    plans, execute = {}, Database.execute

    def explain(self, query, *parameters, **options):
        text = self.text(query)
        if (text.startswith("INSERT INTO") and "SELECT" in text) or "AS which" in text:
            plans[text] = "\n".join(line for (line,) in execute(self, f"EXPLAIN {text}", *parameters))
        return execute(self, query, *parameters, **options)

    # With an EXPLAIN in it, a later run fails on Citus 13.2 with "cannot switch local execution status".
    with monkeypatch.context() as patched:
        patched.setattr(Database, "execute", explain)
        repair(citus.dsn, "loans", engine="sql", **options)
    repair(citus.dsn, "loans", engine="sql", **options)
    assert citus.content("loans_repaired") == citus.content("in_memory") == loans.content("loans_repaired")
    for statement, plan in plans.items():
        assert "Task Count: 4" in plan
        if statement.startswith("INSERT"):
            assert not re.search("pull to coordinator|repartition|Subplan", plan), plan
            assert re.search(r"Node: .*\n\s+->  Insert on \w+_\d+", plan), plan
        else:
            assert re.search(r"Node: .*\n\s+->  (Hash|Group)Aggregate", plan), plan
    for part in ("count(*)::float8", "sha256", "AS which"):
        assert any(part in statement for statement in plans)


def test_a_night_compares_its_rows_on_the_shards_and_a_new_fit_writes_them_there(citus):
    repair(citus.dsn, "loans", **QUICK)
    citus.run("UPDATE loans SET note = 'new' WHERE id <= 5; DELETE FROM loans WHERE id = 6")
    sent = []
    citus.connection.add_notice_handler(lambda notice: sent.append(notice.message_primary))
    citus.run("SET citus.log_remote_commands = on")
    assert apply(citus.connection, "loans").written == {"inserted": 0, "updated": 5, "deleted": 1}
    citus.run("CALL latentpre.refresh('loans_repaired')")
    compared = [line for line in sent if re.search(r"FULL JOIN ONLY \S+loans_repaired_\d+", line)]
    assert ["intermediate_result" in line for line in compared] == [False] * 8
    sent.clear()
    repair(citus.connection, "loans", seed=1, **QUICK)
    writes = [line for line in sent if re.match(r"issuing (INSERT INTO|COPY) \S+loans_repaired_\d+", line)]
    assert [("SELECT" in line, "intermediate_result" in line) for line in writes] == [(True, False)] * 4


def test_views_apply_and_refresh_agree_with_a_single_server(citus, loans):
    for db in (loans, citus):
        repair(db.dsn, "loans", **QUICK)
        apply(db.dsn, "loans", output="a_view", model="loans_repaired", kind="view")
        db.run("UPDATE loans SET grade = 9 WHERE id <= 10")
        assert apply(db.dsn, "loans").unseen == {"grade": 10}
        repair(db.dsn, "loans", output="a_view", seed=1, **QUICK)
        db.run("DELETE FROM loans WHERE id > 2900")
        db.run("CALL latentpre.refresh('loans_repaired')")
    for output in ("loans_repaired", "a_view"):
        assert citus.content(output) == loans.content(output)
    assert "Subplan" not in str(citus.rows("EXPLAIN TABLE a_view"))
    assert audit(citus.dsn, "a_view").entries == audit(loans.dsn, "a_view").entries
    assert (len(citus.models()), len(saved_models(citus))) == (1, 3)
    citus.cli("drop", "--output", "a_view")


def test_a_table_without_a_key_and_the_other_commands_agree_too(citus, loans):
    citus.run("CREATE TABLE t (LIKE loans); SELECT create_distributed_table('t', 'grade', shard_count => 4)")
    loans.run("CREATE TABLE t (LIKE loans)")
    answers = []
    for db in (loans, citus):
        db.run("INSERT INTO t SELECT 1, sex, area, club, grade, round(income / 5000), '', approved FROM loans")
        repair(
            db.dsn,
            "t",
            label="club",
            sensitive="sex",
            admissible=["grade", "income"],
            additional="approved",
            min_stratum=100,
        )
        scores = evaluate(db.dsn, "loans", methods=["latentpre"], models=["rf"], first_folds=1, **QUICK).records[0]
        suggested = db.json("policy", "suggest", "--table", "loans", *FLAGS)["columns"]
        answers.append([db.content("t_repaired"), audit(db.dsn, "t", **ROLES).entries, scores["auc"], suggested])
    assert answers[0] == answers[1]


@pytest.mark.parametrize("place", ["ARRAY[id]", "id"], ids=["an array", "newer than the fit"])
def test_rows_without_a_key_are_refused_where_they_would_share_their_draws(citus, place):
    citus.run("CREATE TABLE fitted AS SELECT sex, grade, approved FROM loans")
    citus.run(f"CREATE TABLE t AS SELECT {place} AS place, id AS number, sex, grade, approved FROM loans")
    citus.run("SELECT create_distributed_table('t', 'place', shard_count => 4)")
    roles = {"label": "approved", "sensitive": "sex", "admissible": "grade"}
    repair(citus.dsn, "fitted", **roles)
    with pytest.raises(InputError, match='is distributed by "place"'):
        apply(citus.dsn, "t", model="fitted_repaired") if place == "id" else repair(citus.dsn, "t", **roles)
    assert "t_repaired" not in citus.relations()
    assert repair(citus.dsn, "t", key="number", max_odds_ratio=1.25, **roles).verdict == "pass"


def test_roles_are_suggested_for_a_large_table_as_on_a_single_server(citus, loans, monkeypatch):
    sample_small_tables(monkeypatch)
    single, sharded = (db.json("policy", "suggest", "--table", "loans", *FLAGS)["columns"] for db in (loans, citus))
    assert sharded == single != []


@pytest.mark.parametrize("engine", ["memory", "sql"])
def test_segments_and_the_audit_of_a_score_agree_with_a_single_server(citus, loans, engine):
    frame, roles, score = with_opposite_effects(8000, "region", proxy=True)
    for db in (loans, citus):
        db.put("t", frame.assign(chance=score - 0.3 * frame.s))
    citus.run("SELECT create_distributed_table('t', 'id', shard_count => 4)")
    answers = []
    for db in (loans, citus):
        result = repair(db.dsn, "t", **roles, engine=engine)
        scores = audit(db.dsn, "t", **roles, score="chance", truth="y", engine=engine)
        assert result.before.segments
        assert scores.entries[1].scores.gap == pytest.approx(-0.3, abs=0.05)
        answers.append([result.before.segments, db.content("t_repaired"), scores.median, scores.entries])
    assert answers[0] == answers[1]


def test_a_role_can_have_models_of_distributed_and_of_local_sources(citus):
    create_loans(citus, "local")
    for table in ("loans", "local"):
        repair(citus.dsn, table, kind="view", **QUICK)
        repair(citus.dsn, table, kind="view", seed=1, **QUICK)
        apply(citus.dsn, table, run=citus.value("SELECT max(id) - 1 FROM latentpre.runs"))
    apply(citus.dsn, "local", output="borrowed", model="loans_repaired")
    citus.run("CALL latentpre.refresh('loans_repaired')")
    assert citus.content("loans_repaired") == citus.content("local_repaired") == citus.content("borrowed")


def test_what_the_first_release_stored_on_a_cluster_gives_the_same_rows(citus, tmp_path):
    archive = subprocess.check_output(["git", "archive", "c8a38a6"], cwd=Path(__file__).parents[2])
    subprocess.run(["tar", "-x"], input=archive, cwd=tmp_path, check=True)
    for output, kind in (("a_table", "table"), ("a_view", "view")):
        words = ["repair", "--table", "loans", "--output", output, "--as", kind, *FLAGS, "--dsn", citus.dsn]
        subprocess.run([sys.executable, "-m", "latentpre_db", *words], cwd=tmp_path, check=True)
    expected = citus.content("a_table")
    assert citus.json("install")["applied"] == ["0002_shared_rules", "0003_safe_defaults"]
    for output in ("a_table", "a_view"):
        for again in (
            lambda output: citus.run("CALL latentpre.refresh(%s)", [output]),
            lambda output: apply(citus.dsn, "loans", output=output),
            lambda output: citus.run("CALL latentpre.refresh(%s)", [output]),
        ):
            again(output)
            assert citus.content(output) == expected
    assert "Subplan" not in str(citus.rows("EXPLAIN TABLE a_view"))
    assert [re.sub(r".*\.|_[0-9a-f]+$", "", name) for name in citus.models()] == ["citus_models", "models"]
    citus.run("ALTER TABLE loans ADD branch int DEFAULT 3")
    citus.run("CALL latentpre.refresh('a_table')")
    assert citus.value("SELECT sum(branch) FROM a_table") == 9000


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("method", ["latent", "relabel"])
def test_a_continuous_label_gives_a_single_servers_rows(citus, db, monkeypatch, method, sampled):
    if sampled:
        sample_small_tables(monkeypatch)
    for each in (citus, db):
        each.put("t", payroll())
    citus.run("SELECT create_distributed_table('t', 'id', shard_count => 4)")
    single, sharded = (repair(each.dsn, "t", method=method, **PAY) for each in (db, citus))
    assert sharded.to_dict()["audit"] == single.to_dict()["audit"]
    apply(citus.dsn, "t", output="v", model="t_repaired", kind="view", no_bound=True)
    citus.run("CALL latentpre.refresh('t_repaired')")
    assert citus.content("t_repaired") == citus.content("v") == db.content("t_repaired")
    assert "Subplan" not in str(citus.rows("EXPLAIN TABLE v"))


@pytest.mark.parametrize("sampled", [False, True])
def test_probabilities_are_read_on_the_shards_as_on_a_single_server(citus, loans, monkeypatch, sampled):
    if sampled:
        sample_small_tables(monkeypatch)
    for db in (loans, citus):
        db.run("ALTER TABLE loans ADD p numeric, ADD q numeric")
        db.run("UPDATE loans SET p = id % 11 / 10.0, q = 1 - id % 11 / 10.0")
    single, sharded = (repair(db.dsn, "loans", sensitive_probabilities="race=p,q", **QUICK) for db in (loans, citus))
    assert sharded.to_dict()["audit"] == single.to_dict()["audit"]
    citus.run("CALL latentpre.refresh('loans_repaired')")
    assert citus.content("loans_repaired") == loans.content("loans_repaired")


@pytest.mark.parametrize("sampled", [False, True])
def test_weights_clusters_and_a_truth_are_counted_as_on_a_single_server(citus, loans, monkeypatch, sampled):
    if sampled:
        sample_small_tables(monkeypatch)
    for db in (loans, citus):
        db.run("ALTER TABLE loans ADD w numeric, ADD person int, ADD chance float8")
        db.run("UPDATE loans SET w = 1 + id % 7, person = id / 3, chance = (id % 97 + 3 * grade) / 120.0")
    design = {"weight": "w", "cluster": "person"}
    single, sharded = (repair(db.dsn, "loans", method="reweigh", **design, **ROLES) for db in (loans, citus))
    assert sharded.to_dict()["audit"] == single.to_dict()["audit"]
    citus.run("CALL latentpre.refresh('loans_repaired')")
    assert citus.content("loans_repaired") == loans.content("loans_repaired")
    options = {"score": "chance", "truth": "approved", "sensitive": "sex", **design}
    single, sharded = (audit(db.dsn, "loans", **options).entries[1].errors for db in (loans, citus))
    assert sharded.auc.value == pytest.approx(single.auc.value)
    assert sharded.false_positive_rate.high == pytest.approx(single.false_positive_rate.high)
