"""Through a real PgBouncer in transaction mode, which hands each transaction to another server connection."""

import os
import shutil
import subprocess

import pytest
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from tests.support.servers import Cluster, started, until
from tests.support.tables import FLAGS, create_loans, ending

SETTINGS = "SELECT name, setting FROM pg_settings WHERE name !~ '^(plpgsql|application_name)' ORDER BY name"


@pytest.fixture
def pooled():
    program = shutil.which("pgbouncer", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    assert program, "these tests need pgbouncer on the PATH"
    with started() as server, Cluster(server.dsn()) as cluster, cluster.database() as db:
        (server.folder / "users.txt").write_text(f'"{db.role}" ""\n')
        (server.folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host={server.folder} port=5432\n"
            f"[pgbouncer]\npool_mode = transaction\nserver_round_robin = 1\ndefault_pool_size = 3\nlisten_port = 6432\n"
            f"unix_socket_dir = {server.folder}\nauth_type = trust\nauth_file = {server.folder}/users.txt\n"
        )
        owner = server.folder.stat()
        account = {"user": owner.st_uid, "group": owner.st_gid} if os.geteuid() == 0 else {}
        process = subprocess.Popen([program, "--quiet", server.folder / "pgbouncer.ini"], cwd=server.folder, **account)
        try:
            until((server.folder / ".s.PGSQL.6432").exists)
            db.dsn = make_conninfo(**{**conninfo_to_dict(db.dsn), "port": 6432})
            yield db
        finally:
            process.kill()
            process.wait()


def on_every_server_connection(db, query):
    clients = [db.connect(prepare_threshold=None) for _ in range(3)]
    answers = [client.execute(query).fetchall() for client in clients]
    for client in clients:
        client.rollback()
    return answers


def test_every_command_works_and_leaves_nothing_on_the_pooled_connections(pooled, tmp_path):
    create_loans(pooled)
    before = on_every_server_connection(pooled, SETTINGS)
    assert len({pid for ((pid,),) in on_every_server_connection(pooled, "SELECT pg_backend_pid()")}) == 3
    (tmp_path / "a.csv").write_text("a,b\n1,x\n")
    pooled.cli("load", tmp_path / "a.csv", "--table", "a")
    pooled.cli("policy", "set", "--table", "loans", *FLAGS)
    pooled.cli("repair", "--table", "loans", "--engine", "sql")
    pooled.cli("repair", "--table", "loans", "--output", "a_view", "--as", "view")
    pooled.cli("apply", "--table", "loans")
    pooled.cli("audit", "--table", "a_view", "--max-odds-ratio", 1.25)
    pooled.cli("repair", "--table", "loans", "--positive", "maybe", status=2)
    pooled.connect(autocommit=True).execute("CALL latentpre.refresh('loans_repaired')")
    together = [pooled.spawn("repair", "--table", "loans", "--json") for _ in range(2)]
    assert [*map(ending, together)] == [([], 0)] * 2

    assert pooled.content("a_view") == pooled.content("loans_repaired")
    assert on_every_server_connection(pooled, SETTINGS) == before
    assert on_every_server_connection(pooled, "TABLE pg_prepared_statements") == [[]] * 3
    assert not pooled.rows("SELECT FROM pg_locks WHERE locktype = 'advisory'")
    assert not [name for name in pooled.relations() if "latentpre_work" in name]
