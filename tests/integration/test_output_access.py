"""An output is no more open than its source, and neither is the history."""

import psycopg
import pytest

from tests.support.tables import SMALL_FLAGS, create_small, generator

REPAIR, APPLY = ("repair", "--table", "t", *SMALL_FLAGS), ("apply", "--table", "t")
REFRESH = "CALL latentpre.refresh('t_repaired')"


@pytest.fixture
def small(db):
    create_small(db)
    return db


def seen(role, relation, column="id"):
    """Return how many values a role can read."""
    try:
        return role.value(f"SELECT count({column}) FROM {relation}")
    except (psycopg.errors.InsufficientPrivilege, psycopg.errors.UndefinedColumn, psycopg.errors.UndefinedTable):
        return 0


def by_default(db, role):
    db.run(f"ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON TABLES TO {role}")


@pytest.mark.parametrize("kind", ["table", "view"])
@pytest.mark.parametrize(
    "limit",
    [
        "GRANT SELECT ON t TO {0}; ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON t USING (id < 9)",
        "GRANT SELECT (id, sex, grade, ok) ON t TO {0}",
    ],
)
def test_default_privileges_open_an_output_only_to_roles_that_read_all_of_the_source(small, kind, limit):
    limited, owners_equal = small.other_role(), small.other_role()
    small.cluster.admin.execute(f"ALTER ROLE {owners_equal.role} BYPASSRLS")
    small.run(limit.format(limited.role) + f"; GRANT SELECT ON t TO {owners_equal.role}")
    by_default(small, f"{limited.role}, {owners_equal.role}, PUBLIC")
    (notice,) = [n for n in small.json(*REPAIR, "--as", kind)["notices"] if n["code"] == "closed_to_roles"]
    assert (seen(limited, "t_repaired"), seen(owners_equal, "t_repaired")) == (0, 300)
    assert not small.value("SELECT has_table_privilege(%s, 't_repaired', 'UPDATE')", [limited.role])
    small.run(notice["message"].partition("run: ")[2])
    small.run(REFRESH)
    assert seen(limited, "t_repaired") == 300


def test_a_role_that_had_the_output_by_default_loses_it_with_the_source(small):
    reader, trainer = small.other_role("SELECT ON t"), small.other_role()
    by_default(small, reader.role)
    small.cli(*REPAIR)
    small.run(f"GRANT SELECT ON t_repaired TO {trainer.role}; REVOKE ALL ON t FROM {reader.role}; {REFRESH}")
    assert (seen(reader, "t_repaired"), seen(trainer, "t_repaired")) == (0, 300)


def test_an_output_that_an_earlier_release_left_open_is_closed_at_its_next_run(small):
    outsider, trainer = small.other_role(), small.other_role()
    small.cli(*REPAIR)
    by_default(small, outsider.role)
    small.run(
        f"GRANT SELECT ON t_repaired TO {outsider.role}, {trainer.role}; UPDATE latentpre.outputs SET written = NULL"
    )
    assert "closed_to_roles" in small.codes(*APPLY)
    assert (seen(outsider, "t_repaired"), seen(trainer, "t_repaired")) == (0, 300)


def test_a_view_that_asks_who_reads_it_opens_neither_the_output_nor_the_history(small):
    small.run("ALTER TABLE t RENAME TO base; CREATE VIEW t AS TABLE base")
    small.run(f"CREATE OR REPLACE VIEW t AS SELECT * FROM base WHERE id < 9 OR current_user = '{small.role}'")
    reader = small.other_role("SELECT ON t")
    by_default(small, reader.role)
    small.cli(*REPAIR)
    small.run(f"GRANT USAGE ON SCHEMA latentpre TO {reader.role}")
    assert (seen(reader, "t"), seen(reader, "t_repaired"), seen(reader, "latentpre.runs")) == (8, 0, 0)


@pytest.mark.parametrize("kind", ["table", "view"])
def test_a_new_column_joins_only_if_the_readers_may_read_it_or_it_is_kept(small, kind):
    small.cli(*REPAIR, "--as", kind)
    trainer = small.other_role("SELECT ON t_repaired")
    small.run("ALTER TABLE t ADD ssn text DEFAULT 'x', ADD town text DEFAULT 'y', ADD job int DEFAULT 1")
    small.run(f"GRANT SELECT (town) ON t TO {trainer.role}")
    result = small.json(*APPLY)
    assert [n["columns"] for n in result["notices"] if n["code"] == "column_left_out"] == [["job", "ssn"]]
    assert sorted(result["left_out"]) == ["job", "ssn"]
    assert "column_left_out" not in small.codes(*APPLY)
    small.run(REFRESH)
    assert (seen(trainer, "t_repaired", "ssn"), seen(trainer, "t_repaired", "town")) == (0, 300)
    assert small.failure(*REPAIR, "--additional", "job") == "would_leak"
    small.cli(*APPLY, "--keep", "job")
    small.cli("policy", "set", "--table", "t", *SMALL_FLAGS, "--keep", "ssn")
    small.run(REFRESH)
    assert (seen(trainer, "t_repaired", "ssn"), seen(trainer, "t_repaired", "job")) == (300, 300)


def test_a_changed_type_keeps_all_that_hangs_on_the_output(small):
    small.cli(*REPAIR)
    analyst = small.other_role("SELECT ON t_repaired")
    small.run(
        """ALTER TABLE t_repaired ENABLE ROW LEVEL SECURITY, ADD note text;
        CREATE POLICY few ON t_repaired USING (id <= 10); CREATE INDEX by_grade ON t_repaired (grade);
        UPDATE t_repaired SET note = id; ALTER TABLE t ALTER grade TYPE bigint"""
    )
    assert small.failure(*APPLY) == "needs_replace"
    small.cli(*APPLY, "--replace")
    assert small.columns("t_repaired")[:-1] == small.columns("t")
    assert (seen(analyst, "t_repaired", "note"), small.value("SELECT to_regclass('by_grade')")) == (10, "by_grade")
    stopped = small.json(*APPLY, "--as", "view", "--replace", status=2)
    assert stopped["code"] == "would_destroy"
    assert all(thing in stopped["error"] for thing in ("policy few", "by_grade", "row-level security", '"note"'))


def test_an_output_that_is_made_anew_has_its_old_grants_and_no_others(small):
    shut_out = small.other_role("SELECT ON t")
    small.cli(*REPAIR)
    trainer, counter = small.other_role("SELECT ON t_repaired"), small.other_role("SELECT (id) ON t_repaired")
    by_default(small, shut_out.role)
    small.run("COMMENT ON TABLE t_repaired IS 'ours'")
    small.cli(*APPLY, "--as", "view", "--replace")
    assert [seen(role, "t_repaired") for role in (trainer, counter, shut_out)] == [300, 300, 0]
    assert seen(counter, "t_repaired", "ok") == 0
    assert small.value("SELECT obj_description('t_repaired'::regclass)") == "ours"


def test_the_readers_of_a_table_in_the_way_do_not_get_the_output(small):
    small.run("CREATE TABLE t_repaired (id int)")
    reader = small.other_role("SELECT ON t_repaired")
    assert "closed_to_roles" in small.codes(*REPAIR, "--replace")
    assert seen(reader, "t_repaired") == 0


def test_load_keeps_what_hangs_on_a_table_or_stops(db, tmp_path):
    def load(text, *flags, status=0):
        (tmp_path / "a.csv").write_text(text)
        return db.json("load", tmp_path / "a.csv", "--table", "loans", *flags, status=status)

    north, shut_out = db.other_role(), db.other_role()
    by_default(db, f"{north.role}, {shut_out.role}")
    load("id,amount\n1,10\n2,20\n", "--key", "id")
    db.run(f"REVOKE ALL ON loans FROM {shut_out.role}")
    load("id,amount,region\n1,10,n\n2,20,s\n", "--replace")
    db.run("ALTER TABLE loans ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON loans USING (region = 'n')")
    load("id,amount,region\n1,10.5,n\n2,20,s\n", "--replace")
    assert (seen(north, "loans"), seen(shut_out, "loans"), db.primary_key("loans")) == (1, 0, "PRIMARY KEY (id)")
    assert load("id,other\n1,x\n", "--replace", status=2)["code"] == "would_destroy"
    assert db.value("SELECT sum(amount)::text FROM loans") == "30.5"


def test_the_history_of_an_invoker_view_is_for_those_who_can_read_through_it(small):
    small.run("ALTER TABLE t RENAME TO base; CREATE VIEW t WITH (security_invoker) AS TABLE base")
    assert small.failure(*REPAIR, "--as", "view") == "invoker_view"
    small.cli(*REPAIR)
    clerk = small.other_role("SELECT ON t", "USAGE ON SCHEMA latentpre")
    counts = [seen(clerk, "latentpre.runs")]
    for change in (f"GRANT SELECT ON base TO {clerk.role}", "ALTER TABLE base ENABLE ROW LEVEL SECURITY"):
        small.run(change)
        counts.append(seen(clerk, "latentpre.runs"))
    assert counts == [0, 1, 0]


def test_a_new_role_with_an_old_name_inherits_no_run_and_no_policy(small):
    small.cli("install")
    old = small.other_role("SELECT ON t", "USAGE ON SCHEMA latentpre", "CREATE ON SCHEMA public")
    old.cli("policy", "set", "--table", "t", *SMALL_FLAGS)
    old.cli(*REPAIR)
    new = small.other_role("USAGE ON SCHEMA latentpre")
    for role, name in ((old.role, "moved"), (new.role, old.role)):
        small.cluster.admin.execute(f"ALTER ROLE {role} RENAME TO {name}")
    try:
        small.run("REVOKE ALL ON t FROM moved")
        assert [seen(role, "latentpre.runs") for role in (old, new)] == [1, 0]
        assert [seen(role, "latentpre.policies", "label") for role in (old, new)] == [1, 0]
    finally:
        for role, name in ((old.role, new.role), ("moved", old.role)):
            small.cluster.admin.execute(f"ALTER ROLE {role} RENAME TO {name}")


def test_the_bounds_of_an_output_are_its_owners_to_read(small):
    small.run("UPDATE t SET sex = 'secret ' || sex")
    small.cli(*REPAIR, "--reference", "sex=secret m")
    assert "secret" in str(small.rows("TABLE latentpre.my_outputs"))
    other = small.other_role("USAGE ON SCHEMA latentpre")
    assert "secret" not in str([other.rows("TABLE latentpre.known_outputs"), other.rows("TABLE latentpre.my_outputs")])
    assert seen(other, "latentpre.outputs", "bounds") == 0


ACCESS = [
    "GRANT SELECT ON {table} TO {role}",
    "GRANT SELECT ON base, t TO {role}",
    "REVOKE ALL ON {table} FROM {role}",
    "GRANT SELECT (id, sex, grade, ok) ON {table} TO {role}",
    "ALTER TABLE base ENABLE ROW LEVEL SECURITY; CREATE POLICY p{n} ON base TO {role} USING (id % 3 = {n} % 3)",
    "ALTER TABLE base DISABLE ROW LEVEL SECURITY",
    "ALTER VIEW t SET (security_invoker = {flag})",
    "ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO {role}",
    "ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON TABLES TO {role}",
    "ALTER TABLE base ADD c{n} int DEFAULT 1; CREATE OR REPLACE VIEW t AS TABLE base",
]


def readable(role, relation):
    """Return each column and key at which the role can read a value."""
    names = [name for name, *_ in role.columns(relation)] if seen(role, relation) else []
    ids = [number for (number,) in role.rows(f"SELECT id FROM {relation}")] if names else []
    return {(name, number) for name in names if seen(role, relation, name) for number in ids}


@pytest.mark.slow
@pytest.mark.parametrize("sequence", range(4))
def test_whatever_the_grants_no_run_lets_a_role_read_more_than_the_source_shows_it(db, sequence):
    random, source = generator(91, sequence), ["base", "t"][sequence % 2]
    create_small(db, "base", rows=60)
    db.run("CREATE VIEW t AS TABLE base")
    db.cli("install")
    roles = [db.other_role("USAGE ON SCHEMA latentpre") for _ in range(3)]
    db.cluster.admin.execute(f"GRANT {roles[0].role} TO {roles[1].role}")
    db.run(
        f"ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO {roles[0].role}; GRANT SELECT ON base, "
        f"t TO {roles[0].role}"
    )
    names, made, opened = ("--table", source, "--output", "copy"), False, 0
    for n in range(0, 30, 3):
        for step, change in enumerate(random.choice(ACCESS, 3 * made)):
            role, table = random.choice([*(role.role for role in roles), "PUBLIC"]), random.choice(["base", "t"])
            db.run(change.format(role=role, table=table, n=n + step, flag=random.random() < 0.5))
        kind = (
            "table" if db.value("SELECT latentpre.is_invoker_view(%s)", [source]) else random.choice(["table", "view"])
        )
        command = random.choice(["repair", "apply", "refresh", "again"]) if made else "repair"
        if command == "again":
            db.run(f"DROP {db.value('SELECT kind FROM latentpre.my_outputs')} copy")
        if command == "refresh" and kind == db.value("SELECT kind FROM latentpre.my_outputs"):
            db.run("CALL latentpre.refresh('copy')")
        else:
            flags = ("repair", *SMALL_FLAGS) if command == "repair" else ("apply",)
            db.cli(*flags, *names, "--as", kind, "--replace", "--no-bound")
        made = True
        for role in roles:
            in_source, in_output = readable(role, source), readable(role, "copy")
            assert in_output <= in_source
            assert not seen(role, "latentpre.runs") or in_source == readable(db, source)
            opened += bool(in_output)
    assert opened >= 2
