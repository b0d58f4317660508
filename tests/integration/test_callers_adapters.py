"""A caller's connection converts values in its own way, as Django's does. A run is blind to that."""

from psycopg.types.numeric import FloatLoader
from psycopg.types.string import StrDumper, TextLoader

from latentpre_db import apply, audit, repair
from tests.support.tables import create_loans

ROLES = {"label": "approved", "sensitive": ["sex"], "admissible": ["grade"]}


def test_a_run_gives_the_same_whatever_adapters_the_caller_has_and_leaves_them(db):
    create_loans(db, rows=200)
    repair(db.dsn, "loans", output="by_dsn", **ROLES)
    connection = db.connect(autocommit=True)
    for name in ("jsonb", "json", "bool", "int8"):
        connection.adapters.register_loader(name, TextLoader)
    connection.adapters.register_loader("numeric", FloatLoader)
    connection.adapters.register_dumper(str, StrDumper)
    repair(connection, "loans", **ROLES)
    assert apply(connection, "loans").rows == 200
    assert db.content("loans_repaired") == db.content("by_dsn")
    assert audit(connection, "loans", **ROLES).entries == audit(db.dsn, "loans", **ROLES).entries
    assert connection.execute("SELECT '1'::jsonb").fetchone() == ("1",)
