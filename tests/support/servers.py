"""The servers, roles and databases that tests use."""

import hashlib
import json
import secrets
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import partial

import pandas as pd
import psycopg
import pytest
from psycopg import sql
from psycopg.conninfo import make_conninfo
from typer.testing import CliRunner

from latentpre_db.cli.main import app
from latentpre_db.embedded.server import Server

FAST = {"fsync": "off", "synchronous_commit": "off", "full_page_writes": "off", "autovacuum": "off"}


def started(binaries=None):
    return Server(binaries).running(FAST)


@contextmanager
def local_server(binaries):
    with started(binaries) as server:
        yield server.dsn()


@contextmanager
def given_server(dsn):
    yield dsn


@contextmanager
def docker_server():
    from testcontainers.postgres import PostgresContainer

    with PostgresContainer("postgres:17", driver=None) as container:
        yield container.get_connection_url()


class Cluster:
    """Makes ordinary roles and their databases through a role with CREATEROLE and CREATEDB, and removes them again."""

    def __init__(self, dsn):
        self.dsn = dsn
        self.password = secrets.token_hex(12)
        self.admin = psycopg.connect(dsn, autocommit=True)
        self.roles = []
        self.owner = self.role()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for role in self.roles:
            self.admin.execute(f"DROP ROLE {role}")
        self.admin.close()

    def role(self):
        name = f"test_{secrets.token_hex(6)}"
        self.admin.execute(f"CREATE ROLE {name} LOGIN NOSUPERUSER PASSWORD '{self.password}' ROLE CURRENT_USER")
        self.roles.append(name)
        return name

    @contextmanager
    def database(self, options=""):
        name = f"test_{secrets.token_hex(6)}"
        self.admin.execute(f"CREATE DATABASE {name} OWNER {self.owner} TEMPLATE template0 {options}")
        db = Session(self, name, self.owner, [])
        try:
            yield db
        finally:
            for connection in db.opened:
                connection.close()
            self.admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


class Session:
    """One role's way into one database: by SQL, and by the command line."""

    def __init__(self, cluster, name, role, opened):
        self.cluster, self.name, self.role, self.opened = cluster, name, role, opened
        self.dsn = make_conninfo(cluster.dsn, dbname=name, user=role, password=cluster.password)
        self.connection = self.connect(autocommit=True)

    def connect(self, **options):
        self.opened.append(psycopg.connect(self.dsn, **options))
        return self.opened[-1]

    def other_role(self, *grants):
        """Return a new role's session. Each grant is what stands between GRANT and TO."""
        role = self.cluster.role()
        for grant in grants:
            self.run(f"GRANT {grant} TO {role}")
        return Session(self.cluster, self.name, role, self.opened)

    def run(self, query, parameters=None):
        return self.connection.execute(query, parameters)

    def rows(self, query, parameters=None):
        return self.run(query, parameters).fetchall()

    def value(self, query, parameters=None):
        return self.rows(query, parameters)[0][0]

    def frame(self, query):
        cursor = self.run(query)
        return pd.DataFrame(cursor.fetchall(), columns=[column.name for column in cursor.description])

    def put(self, table, frame, key="id"):
        """Create a table from a data frame."""
        kinds = {"i": "bigint", "f": "float8", "b": "boolean"}
        columns = [f"{sql.Identifier(c).as_string()} {kinds.get(frame[c].dtype.kind, 'text')}" for c in frame]
        self.run(f"CREATE TABLE {table} ({', '.join(columns)}{f', PRIMARY KEY ({key})' if key else ''})")
        with self.connection.cursor().copy(f"COPY {table} FROM STDIN") as copy:
            for row in zip(*(frame[column].tolist() for column in frame), strict=True):
                copy.write_row(row)

    def content(self, relation):
        """Return a relation's rows as sorted text."""
        return sorted(
            text for (text,) in self.rows(f"SELECT whole_row::text FROM (SELECT * FROM {relation} AS r) AS whole_row")
        )

    def checksum(self, relation):
        return hashlib.sha256("\n".join(self.content(relation)).encode()).hexdigest()

    def columns(self, relation):
        return self.rows(
            "SELECT attname, format_type(atttypid, atttypmod), attcollation FROM pg_attribute "
            "WHERE attrelid = %s::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum",
            [relation],
        )

    def primary_key(self, table):
        query = (
            "SELECT min(pg_get_constraintdef(oid)) FROM pg_constraint WHERE conrelid = %s::regclass AND contype = 'p'"
        )
        return self.value(query, [table])

    def relations(self):
        """Return the names of all tables and views, temporary ones too, that are not the system's."""
        return {
            name
            for (name,) in self.rows(
                "SELECT nspname || '.' || relname FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace "
                "WHERE relkind IN ('r', 'v', 'p', 'm') AND nspname NOT IN ('pg_catalog', 'information_schema')"
            )
        }

    def models(self):
        return sorted(name for name in self.relations() if name.startswith("latentpre_models."))

    def cli(self, *arguments, status=0):
        """Run a command in this process, and check its exit status."""
        result = CliRunner().invoke(app, [*map(str, arguments), "--dsn", self.dsn], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    def json(self, *arguments, status=0):
        return json.loads(self.cli(*arguments, "--json", status=status).stdout)

    def refused(self, *arguments, status=2):
        """Run a command that must fail and write nothing, and return its message."""
        before = self.relations()
        result = self.cli(*arguments, status=status)
        assert result.stdout == ""
        assert result.stderr.startswith("error: ")
        assert self.relations() == before
        return result.stderr

    def failure(self, *arguments, status=2):
        """Run a command that must fail, and return its error's code."""
        return self.json(*arguments, status=status)["code"]

    def codes(self, *arguments):
        """Run a command, and return its warnings' codes."""
        return [notice["code"] for notice in self.json(*arguments)["notices"]]

    def refresh_failure(self, output):
        """Call a refresh that must fail, and return its error's code."""
        with pytest.raises(psycopg.Error) as caught:
            self.run(sql.SQL("CALL latentpre.refresh({})").format(output))
        return caught.value.diag.constraint_name

    def spawn(self, *arguments):
        """Start a command as a process of its own."""
        command = [sys.executable, "-m", "latentpre_db", *map(str, arguments), "--dsn", self.dsn]
        # A shell's background job ignores Ctrl-C, and the command would inherit that.
        heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, preexec_fn=heed)

    def backends(self, condition="true"):
        """Return the process ids of the command line's sessions in this database."""
        return [
            pid
            for (pid,) in self.rows(
                "SELECT pid FROM pg_stat_activity WHERE datname = current_database() "
                f"AND application_name = 'latentpre-db' AND backend_type = 'client backend' AND {condition}"
            )
        ]


def until(condition, seconds=60):
    """Wait for a condition, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value
