"""Logical replication goes on, with a real subscriber."""

from contextlib import contextmanager

import psycopg
import pytest

from tests.support import releases
from tests.support.catalog import notices
from tests.support.programs import as_superuser, dump, restore
from tests.support.servers import until
from tests.support.tables import FLAGS, create_loans


@contextmanager
def subscribed(db, replica):
    """Yield a function that waits until a new row of `orders` has reached the replica."""

    def caught_up():
        number = db.value("INSERT INTO orders SELECT count(*) FROM orders RETURNING id")
        until(lambda: replica.rows("SELECT FROM orders WHERE id = %s", [number]) == [()])

    restore(replica, dump(db, "--schema-only"))
    restore(replica, dump(db, "--data-only", "--table=*_repaired"))
    with (
        psycopg.connect(as_superuser(db), autocommit=True) as publisher,
        psycopg.connect(as_superuser(replica), autocommit=True) as subscriber,
    ):
        publisher.execute("CREATE PUBLICATION everything FOR ALL TABLES")
        publisher.execute("SELECT pg_create_logical_replication_slot('s', 'pgoutput')")
        subscriber.execute(
            f"CREATE SUBSCRIPTION s CONNECTION '{as_superuser(db)}' PUBLICATION everything "
            "WITH (create_slot = false, copy_data = false)"
        )
        try:
            yield caught_up
        finally:
            subscriber.execute("DROP SUBSCRIPTION s")


def test_later_runs_reach_a_subscriber_and_a_first_one_needs_only_the_outputs_definition(own):
    with own.database() as db, own.database() as replica:
        create_loans(db, rows=600)
        db.run(
            """CREATE TABLE orders (id int PRIMARY KEY);
            CREATE TABLE keyless AS SELECT * FROM loans; CREATE TABLE noted AS SELECT *, '{}'::json AS j FROM loans"""
        )
        sources = ("loans", "keyless", "noted")
        for source in sources:
            db.cli("repair", "--table", source, *FLAGS)
        with subscribed(db, replica) as caught_up:
            for source in sources:
                db.cli("repair", "--table", source, "--seed", 1, *FLAGS)
                said = db.cli("apply", "--table", source).stderr
                assert ("it was truncated" in said) == (source == "noted")
                assert "subscriber" not in said
                db.run("CALL latentpre.refresh(%s)", [f"{source}_repaired"])
            db.run("DELETE FROM loans WHERE id = 1; UPDATE loans SET id = 0 WHERE id = 2")
            db.run("UPDATE loans SET note = 'new' WHERE id = 3; CALL latentpre.refresh('loans_repaired')")
            caught_up()
            for source in sources:
                assert replica.content(f"{source}_repaired") == db.content(f"{source}_repaired")

            said = db.cli("repair", "--table", "loans", "--output", "second", *FLAGS).stderr
            assert 'public.second is a new table, and is in the publication "everything"' in said
            restore(replica, dump(db, "--schema-only", "--table=second"))
            caught_up()


@pytest.mark.parametrize("subscriber_first", [False, True])
def test_a_subscriber_goes_on_once_both_sides_are_upgraded(own, subscriber_first):
    with own.database() as db, own.database() as replica:
        releases.restore(db, "c8a38a6")
        db.run("CREATE TABLE orders (id int PRIMARY KEY)")
        with subscribed(db, replica) as caught_up:
            for side in (replica, db) if subscriber_first else (db, replica):
                side.cli("install")
            db.run("UPDATE loans SET income = income + 1 WHERE id < 9")
            assert db.json("apply", "--table", "loans")["written"]["updated"] == 8
            caught_up()
            assert replica.content("loans_repaired") == db.content("loans_repaired")


def test_a_first_run_warns_of_each_table_that_subscribers_need(own):
    with own.database() as db:
        create_loans(db, rows=600)
        with psycopg.connect(as_superuser(db)) as admin:
            admin.execute("CREATE PUBLICATION everything FOR ALL TABLES")
        warnings = [w for w in db.json("repair", "--table", "loans", *FLAGS)["warnings"] if "subscriber" in w]
        assert [w.split()[0].partition(".")[0] for w in warnings] == ["the", "latentpre_models", "public"]
        db.run("ALTER TABLE loans ADD branch int")
        assert "has other columns or another key now" in notices(db, "CALL latentpre.refresh('loans_repaired')")[0]


@pytest.mark.parametrize("rows", [3, 10_001])
def test_a_published_table_without_a_key_can_be_loaded_again(db, tmp_path, rows):
    (tmp_path / "a.csv").write_text("a,b\n" + "1,x\n" * rows)
    db.cli("load", tmp_path / "a.csv", "--table", "t")
    db.run("CREATE PUBLICATION p FOR TABLE t")
    said = db.cli("load", tmp_path / "a.csv", "--table", "t", "--replace").stderr
    assert ("it was truncated" in said) == (rows > 10_000)
    assert db.value("SELECT count(*) FROM t") == rows
