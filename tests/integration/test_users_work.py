"""A run destroys nothing that a user wrote, writes only what differs, and keeps what an output was given."""

import signal

import pytest

from latentpre_db import AuditError, LatentPreError, apply, repair
from tests.support.servers import until
from tests.support.tables import SMALL, SMALL_FLAGS, create_small

REPAIR, APPLY = ("repair", "--table", "t", *SMALL_FLAGS), ("apply", "--table", "t")
REFRESH = "CALL latentpre.refresh('t_repaired')"


@pytest.fixture
def small(db):
    create_small(db)
    return db


def test_values_in_a_users_own_columns_stay_with_their_rows(small):
    small.cli(*REPAIR)
    small.run(
        """ALTER TABLE t_repaired ADD note text, ADD cost numeric DEFAULT 0, ADD fold int DEFAULT floor(random() * 5);
        UPDATE t_repaired SET note = 'seen ' || id, cost = 1.5"""
    )
    own = "(SELECT id, note, cost, fold FROM t_repaired WHERE id BETWEEN 11 AND 300)"
    expected = small.content(own)
    small.run("DELETE FROM t WHERE id <= 10; INSERT INTO t SELECT id + 300, sex, area, grade, ok FROM t WHERE id < 20")
    small.run(REFRESH)
    small.run("ALTER TABLE t DROP area, ADD town text DEFAULT 'x'")
    small.cli(*REPAIR, "--seed", 1)
    small.cli(*REPAIR, "--method", "reweigh")
    assert small.content(own) == expected
    assert small.rows("SELECT DISTINCT note, cost, town FROM t_repaired WHERE id > 300") == [(None, 0, "x")]
    assert "area" not in small.frame("TABLE t_repaired")


@pytest.mark.parametrize(
    "change", ["ALTER TABLE t ADD note text", "ALTER TABLE t DROP CONSTRAINT t_pkey, ADD PRIMARY KEY (sex, id)"]
)
def test_a_run_stops_where_those_values_cannot_stay(small, change):
    small.cli(*REPAIR)
    small.run(f"ALTER TABLE t_repaired ADD note text; UPDATE t_repaired SET note = 'seen' WHERE id = 7; {change}")
    assert small.failure(*APPLY, "--replace") == small.refresh_failure("t_repaired") == "would_destroy"
    assert small.value("SELECT note FROM t_repaired WHERE id = 7") == "seen"


def test_without_the_catalog_a_column_that_the_source_lacks_is_not_taken_for_ours(small):
    etl = small.other_role("SELECT ON t", "CREATE ON SCHEMA public")
    etl.cli(*REPAIR)
    etl.run("ALTER TABLE t_repaired ADD note text; UPDATE t_repaired SET note = 'seen'")
    assert etl.failure(*REPAIR) == "would_destroy"
    etl.run("ALTER TABLE t_repaired ALTER note SET DEFAULT ''")
    etl.cli(*REPAIR, "--seed", 1)
    assert etl.rows("SELECT DISTINCT note FROM t_repaired") == [("seen",)]


def test_without_the_catalog_a_run_with_an_old_snapshot_does_not_mix_its_rows_with_anothers(small):
    etl = small.other_role("SELECT ON t", "CREATE ON SCHEMA public")
    etl.cli(*REPAIR, "--method", "relabel")
    late = etl.connect()
    late.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; SELECT 1")
    etl.cli(*REPAIR, "--method", "relabel", "--seed", 1)
    with pytest.raises(LatentPreError) as caught:
        repair(late, "t", method="relabel", **SMALL)
    assert caught.value.code == "busy"


def test_only_the_rows_that_differ_are_written_whatever_their_types(small):
    small.run("ALTER TABLE t ADD extra json DEFAULT '{}', ADD spot point, ADD amount numeric DEFAULT 1.0")
    assert repair(small.dsn, "t", **SMALL).written == {"inserted": 300, "updated": 0, "deleted": 0}
    versions = "SELECT id, xmin::text FROM t_repaired WHERE id > 10 AND id <= 300 ORDER BY id"
    before = small.rows(versions)
    small.run(
        """UPDATE t SET extra = '{ }' WHERE id = 1; UPDATE t SET spot = '(1,1)' WHERE id = 2;
        UPDATE t SET amount = 1.00 WHERE id = 3; DELETE FROM t WHERE id IN (4, 5); UPDATE t SET id = 301 WHERE id = 6"""
    )
    assert apply(small.dsn, "t").written == {"inserted": 1, "updated": 3, "deleted": 3}
    small.run(f"UPDATE t_repaired SET ok = NOT ok WHERE id = 7; {REFRESH}")
    assert small.json("runs")["runs"][0]["written"] == {"inserted": 0, "updated": 1, "deleted": 0}
    assert small.rows(versions) == before
    apply(small.dsn, "t", output="anew", model="t_repaired")
    assert small.content("t_repaired") == small.content("anew")


def test_rows_can_swap_values_under_a_users_unique_index(small):
    small.run("ALTER TABLE t ADD code int; UPDATE t SET code = id")
    small.cli(*REPAIR)
    small.run(f"CREATE UNIQUE INDEX ON t_repaired (code); UPDATE t SET code = 301 - code; {REFRESH}")
    assert small.value("SELECT bool_and(code + id = 301) FROM t_repaired")


@pytest.mark.parametrize(
    ("change", "key"),
    [
        (
            "ADD PRIMARY KEY (number); INSERT INTO t SELECT NULL, sex, area, grade, ok, -id FROM t",
            "PRIMARY KEY (number)",
        ),
        ("DROP number; INSERT INTO t TABLE t", None),
    ],
)
def test_an_old_key_leaves_no_constraint_behind(small, change, key):
    flags = REPAIR[: REPAIR.index("--key")]
    small.run("ALTER TABLE t ADD number int; UPDATE t SET number = id")
    small.cli(*flags)
    small.run(f"ALTER TABLE t DROP CONSTRAINT t_pkey; ALTER TABLE t ALTER id DROP NOT NULL, {change}")
    assert (small.json(*flags)["rows"], small.primary_key("t_repaired")) == (600, key)


def test_an_output_keeps_its_selection_method_and_strength_until_they_are_changed(small):
    def kept(**options):
        result = repair(small.dsn, "t", **options)
        return result.rows, result.method, result.settings.strength

    small.cli("policy", "set", "--table", "t", *SMALL_FLAGS)
    first = repair(small.dsn, "t").run
    assert kept(only={"area": ["a0", "a1"]}, method="relabel", strength=1.0) == kept() == (200, "relabel", 1.0)
    assert kept(method="reweigh") == kept(dry_run=True) == (200, "reweigh", 1.0)
    small.cli("policy", "set", "--table", "t", "--method", "relabel")
    assert kept() == (200, "relabel", 1.0)
    assert apply(small.dsn, "t", run=first).rows == 200
    assert apply(small.dsn, "t", only="all").rows == 300
    assert kept(only="area=a0")[0] == 100
    assert kept(only="all")[0] == kept()[0] == 300


def test_an_output_keeps_its_bounds_until_they_are_changed_or_lifted(small):
    small.cli(*REPAIR, "--max-odds-ratio", 3, "--reference", "sex=m")
    small.cli(*APPLY, "--max-drift", 0.2)
    small.cli(*REPAIR, "--max-odds-ratio", 4)
    small.run("UPDATE t SET grade = 0")
    assert small.failure(*APPLY, status=3) == small.refresh_failure("t_repaired") == "drift"
    assert [group["values"] for group in small.json(*REPAIR)["audit"]["after"] if group["reference"]] == [["m"]]
    small.cli(*APPLY, "--no-bound")
    small.cli(*APPLY)
    history = small.rows(
        "SELECT max_odds_ratio::float8, max_drift::float8, verdict, code FROM latentpre.runs ORDER BY id"
    )
    assert history == [
        (3, None, "pass", None),
        (3, 0.2, "pass", None),
        (4, None, "pass", None),
        (4, 0.2, "fail", "drift"),
        (4, 0.2, "fail", "drift"),
        (4, None, "pass", None),
        (None, None, None, None),
        (None, None, None, None),
    ]


def test_a_repair_that_did_not_repair_leaves_the_old_output(db):
    create_small(db, rows=3000)
    db.run("ALTER TABLE t ADD reason text; UPDATE t SET reason = 'r' || id % 3 WHERE NOT ok")
    db.cli(*REPAIR, "--keep", "reason")
    good = db.content("t_repaired")
    with pytest.raises(AuditError) as caught:
        repair(db.dsn, "t", additional=["reason"], **SMALL)
    assert (caught.value.code, caught.value.run) == ("bound_missed", db.value("SELECT max(id) FROM latentpre.runs"))
    # No weight can make up for approvals that never happen.
    db.run("UPDATE t SET ok = false WHERE sex = 'f' AND grade < 2")
    assert db.failure(*REPAIR, "--method", "reweigh", status=3) == "bound_missed"
    assert db.content("t_repaired") == good
    db.cli(*REPAIR, "--method", "reweigh", "--no-bound")
    assert db.failure(*APPLY, status=3) == "bound_missed"
    assert db.json(*REPAIR, "--additional", "reason", "--preset", "paper")["method"] == "latent"


def test_a_draw_that_luck_has_biased_is_made_again_and_its_model_keeps_to_the_new_one(small):
    # The first random numbers of the default seed favour the odd keys up to 300, by three and a half standard errors.
    result = repair(small.dsn, "t", **SMALL)
    assert 1 / 1.6 < result.after.groups.odds_ratio.max() < 1.6
    assert small.primary_key("t_repaired") == "PRIMARY KEY (id)"
    repair(small.dsn, "t", output="unbound", no_bound=True, **SMALL)
    apply(small.dsn, "t", output="copied", model="t_repaired")
    small.run(REFRESH)
    assert small.content("t_repaired") == small.content("unbound") == small.content("copied")


@pytest.mark.parametrize("method", ["relabel", "reweigh"])
def test_a_group_that_the_model_cannot_repair_stops_a_run_and_a_view(small, method):
    small.cli(*REPAIR, "--method", method)
    small.cli(*APPLY, "--model", "t_repaired", "--output", "v", "--as", "view", "--no-bound")
    good = small.content("t_repaired")
    small.run("UPDATE t SET sex = 'woman' WHERE sex = 'f' AND id < 100")
    assert small.failure(*APPLY, status=3) == small.refresh_failure("t_repaired") == "new_groups"
    assert small.content("t_repaired") == good
    with pytest.raises(Exception, match="group that the fit never saw"):
        small.rows("SELECT ok FROM v")


TELLING = {
    "rate": "CASE WHEN ok THEN 3 + id % 97 / 10.0 END",
    "letter": "CASE WHEN ok THEN 'Granted to ' ELSE 'Refused to ' END || md5(id::text)",
    "decided": "date '2020-01-01' + id % 50 + 100 * ok::int",
    "nearly": "ok <> (id % 37 = 0)",
    "answer": "json_build_object('ok', ok)",
}
HARMLESS = {"name": "md5(id::text)", "hint": "ok <> (id % 4 = 0)", "empty": "NULL::int", "row": "id * 2"}


def test_columns_that_give_away_the_old_label_stay_out_of_a_new_output(db):
    create_small(db, "base", rows=1200)
    items = ", ".join(f'{value} AS "{name}"' for name, value in (TELLING | HARMLESS).items())
    customer = "dense_rank() OVER (ORDER BY md5(ok::text || n / 5)) AS customer"
    db.run("CREATE VIEW numbered AS SELECT *, row_number() OVER (PARTITION BY ok ORDER BY id) AS n FROM base")
    db.run(f"CREATE VIEW t AS SELECT id, sex, area, grade, ok, {items}, {customer} FROM numbered")
    result = db.json(*REPAIR, "--keep", "nearly")
    left_out = sorted({*TELLING} - {"nearly"})
    assert sorted(result["left_out"]) == left_out
    assert [n["columns"] for n in result["notices"] if n["code"] == "column_left_out"] == [left_out]
    db.run(REFRESH)
    assert list(db.frame("TABLE t_repaired"))[5:] == ["nearly", *HARMLESS, "customer"]
    assert sorted(db.json(*REPAIR, "--output", "v", "--as", "view")["left_out"]) == sorted(TELLING)
    assert db.json(*REPAIR, "--output", "weighed", "--method", "reweigh")["left_out"] == []


def test_a_column_that_comes_later_and_gives_away_the_old_label_stays_out_too(small):
    small.cli(*REPAIR)
    small.run(f"ALTER TABLE t ADD paid numeric; UPDATE t SET paid = id WHERE ok; {REFRESH}")
    assert "paid" not in small.frame("TABLE t_repaired")


def test_a_run_that_has_published_is_not_cancelled(small, tmp_path):
    small.cli(*REPAIR)
    # The vacuum, which follows the commit, waits for this lock.
    holder = small.connect()
    holder.execute("LOCK TABLE t_repaired IN SHARE UPDATE EXCLUSIVE MODE")
    run = small.spawn(*REPAIR, "--seed", 1, "--report", tmp_path / "r.html", "--quiet")
    until(lambda: small.value("SELECT count(*) FROM latentpre.runs WHERE status = 'succeeded'") == 2)
    run.send_signal(signal.SIGTERM)
    holder.rollback()
    until(lambda: not small.backends())
    run.send_signal(signal.SIGINT)
    run.communicate(timeout=60)
    assert (run.returncode, (tmp_path / "r.html").exists()) == (0, True)


def test_a_reweighed_output_of_the_widest_source_can_be_audited(small):
    small.run("ALTER TABLE t " + ", ".join(f"ADD c{number} int" for number in range(995)))
    small.cli(*REPAIR, "--method", "reweigh")
    assert small.json("audit", "--table", "t_repaired")["rows"] == 300


def test_a_check_that_the_source_breaks_is_not_blamed_on_the_repair(small):
    small.run("ALTER TABLE t ADD CHECK (ok IS NOT NULL AND grade > 0) NOT VALID")
    assert "check_broken" not in small.codes(*REPAIR)


def test_a_view_with_a_system_columns_name_is_refused_before_any_work(small):
    small.run("ALTER TABLE t RENAME TO base; CREATE VIEW t AS SELECT *, grade AS cmax FROM base")
    assert small.failure(*REPAIR) == "reserved_name"


def test_a_catalog_that_was_installed_with_old_style_strings_follows_a_rename(small):
    small.run(f"ALTER DATABASE {small.name} SET standard_conforming_strings = off")
    small.cli(*REPAIR)
    small.run("ALTER TABLE t_repaired RENAME TO training; CALL latentpre.refresh('training')")
    assert [output["output"] for output in small.json("outputs")["outputs"]] == ["public.training"]


def test_a_role_with_the_catalogs_name_is_told_before_its_tables_are_hidden(small):
    small.cluster.admin.execute(f"ALTER ROLE {small.role} RENAME TO latentpre")
    try:
        with pytest.raises(Exception, match="ALTER ROLE latentpre SET search_path") as caught:
            repair(small.connection, "t", **SMALL)
        assert caught.value.code == "name_taken"
        small.run("SET search_path = public")
        assert repair(small.connection, "t", **SMALL).output == "public.t_repaired"
    finally:
        small.cluster.admin.execute(f"ALTER ROLE latentpre RENAME TO {small.role}")
