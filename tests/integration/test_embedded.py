import psycopg

from tests.support.servers import started


def test_the_embedded_server_can_be_postgresql_18():
    with started(version=18) as server, psycopg.connect(server.dsn()) as connection:
        assert connection.info.server_version // 10_000 == 18
    assert not server.folder.exists()
