import pytest

from latentpre_db import LatentPreError
from latentpre_db.postgres.connection import connect
from tests.support.servers import until


def test_a_session_that_the_server_ends_while_python_works_names_the_setting(db):
    db.run(f"ALTER DATABASE {db.name} SET idle_in_transaction_session_timeout = 500")
    with pytest.raises(LatentPreError) as raised, connect(db.dsn) as ours, ours.transaction():
        until(lambda: not db.backends())
        ours.value("SELECT 1")
    assert raised.value.code == "timed_out"
    assert "idle_in_transaction_session_timeout" in str(raised.value)
