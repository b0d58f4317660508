"""Tests run on a real server, as a role that is no superuser, each in a database of its own."""

import os
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from latentpre_db.embedded.binaries import embedded_binaries
from tests.support.servers import Cluster, docker_server, given_server, local_server

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--docker", action="store_true", help="run on a server in Docker")
    parser.addoption("--binaries", type=Path, help="start the server from the PostgreSQL programs in this folder")
    parser.addoption("--data", type=Path, help="the folder with the public data sets, for tests/public")


@pytest.fixture(scope="session", autouse=True)
def _no_default_server():
    """Nothing may fall back on a server of the developer's."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("DATABASE_URL", "PGSERVICE", "PGHOSTADDR", "PGOPTIONS"):
            patch.delenv(name, raising=False)
        patch.setenv("PGHOST", "/nonexistent")
        # The private servers of the demo and the frames are the same on every machine, unless a test says otherwise.
        patch.setenv("LATENTPRE_BINARIES", "embedded")
        yield


@pytest.fixture(scope="session")
def cluster(request):
    if request.config.getoption("docker"):
        server = docker_server()
    elif os.environ.get("LATENTPRE_TEST_DSN") and not request.config.getoption("binaries"):
        server = given_server(os.environ["LATENTPRE_TEST_DSN"])
    else:
        server = local_server(request.config.getoption("binaries") or embedded_binaries())
    with server as dsn, Cluster(dsn) as made:
        yield made


@pytest.fixture
def new_db(cluster):
    """Return a function that makes an empty database."""
    with ExitStack() as stack:
        yield lambda: stack.enter_context(cluster.database())


@pytest.fixture
def db(new_db):
    return new_db()


@pytest.fixture
def loans(db):
    """A database with a biased table, `loans`."""
    from tests.support.tables import create_loans

    create_loans(db)
    return db
