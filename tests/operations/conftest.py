import pytest

from tests.support.programs import own_cluster


@pytest.fixture(scope="session")
def own():
    with own_cluster() as cluster:
        yield cluster
