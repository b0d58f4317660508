"""A server of the test's own, with its superuser, its folders and its pg_dump."""

import subprocess
from contextlib import contextmanager

from latentpre_db.embedded.binaries import embedded_binaries
from latentpre_db.embedded.server import Server
from tests.support.servers import FAST, Cluster

SETTINGS = {**FAST, "wal_level": "logical", "wal_retrieve_retry_interval": "200ms"}


@contextmanager
def own_cluster():
    with Server(embedded_binaries(), own_copy=True).running(SETTINGS) as server, Cluster(server.dsn()) as cluster:
        cluster.server = server
        cluster.extensions = server.binaries.parent / "share" / "postgresql" / "extension"
        yield cluster


def as_superuser(db):
    return db.cluster.server.dsn(database=db.name)


def run_program(db, program, *arguments, text=None):
    command = [db.cluster.server.binaries / program, *arguments]
    done = subprocess.run(command, input=text, capture_output=True, check=False)
    assert (done.returncode, done.stderr) == (0, b"")
    return done.stdout


def dump(db, *options, dsn=None):
    return run_program(db, "pg_dump", "--format=custom", *options, dsn or db.dsn)


def restore(db, archive, *options, dsn=None):
    run_program(db, "pg_restore", "--single-transaction", *options, "--dbname", dsn or db.dsn, text=archive)
