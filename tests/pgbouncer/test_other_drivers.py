"""An engine with psycopg2, through PgBouncer."""

import pytest

from latentpre_db import LatentPreError, repair
from tests.integration.test_other_drivers import ROLES, engine_of, url_of
from tests.pgbouncer.test_pgbouncer import SETTINGS, on_every_server_connection, pooled
from tests.support.tables import create_loans

__all__ = ["pooled"]


def test_a_plain_engine_works_and_no_setting_of_another_is_dropped_or_left_behind(pooled):
    create_loans(pooled, rows=200)
    before = on_every_server_connection(pooled, SETTINGS)
    assert repair(engine_of(url_of(pooled)), "loans", **ROLES).rows == 200
    with pytest.raises(LatentPreError, match=r"postgresql\+psycopg://"):
        repair(engine_of(url_of(pooled), on="begin", run="SET LOCAL search_path = tenant"), "loans", **ROLES)
    assert on_every_server_connection(pooled, SETTINGS) == before
