"""Stand in for a SQLAlchemy engine whose driver is not psycopg 3.

An engine's URL need not say where it connects, as whom, or with which search_path: `connect_args`, a `creator` and
event handlers can change all of those. So one of its connections is asked, and ours is checked against the answer.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

import psycopg
import sqlalchemy

from latentpre_db.errors import InputError, quoted
from latentpre_db.postgres.database import Database

# The server does not list custom settings such as app.tenant, so their names are taken from the code that reads them.
# The answer is JSON in hex, which every driver reads alike in every encoding.
_SESSION = """
WITH code (text) AS (
    SELECT pg_get_expr(polqual, polrelid) FROM pg_policy
    UNION ALL
    SELECT pg_get_ruledef(r.oid) FROM pg_rewrite r WHERE r.oid >= 16384 AND EXISTS (
        SELECT FROM pg_proc p WHERE proname = 'current_setting' AND strpos(ev_action::text, ':funcid ' || p.oid) > 0)
    UNION ALL
    SELECT coalesce(pg_get_function_sqlbody(oid), prosrc) FROM pg_proc WHERE oid >= 16384
), names (name) AS (
    SELECT (regexp_matches(text, '''([[:alnum:]_]+[.][[:alnum:]_.]+)''', 'g'))[1] FROM code
    WHERE text ~* 'current_setting'
    EXCEPT SELECT name FROM pg_settings
    UNION SELECT name FROM pg_settings WHERE source IN ('client', 'session')
        AND name !~ '^(application_name$|client_encoding$|transaction_)'
    UNION VALUES ('search_path'), ('role')
)
SELECT encode(convert_to(json_build_object(
    'server', extract(epoch FROM pg_postmaster_start_time()), 'database', current_database(), 'user', session_user,
    'settings', (SELECT json_object_agg(name, value) FROM names, current_setting(name, true) AS value
                 WHERE value IS NOT NULL),
    'temporary', ARRAY(SELECT relname FROM pg_class WHERE relnamespace = pg_my_temp_schema() AND relkind IN ('r', 'v'))
)::text, 'UTF8'), 'hex')"""

_REMEDY = "make the engine with postgresql+psycopg://, whose own connections are used, or give a DSN"

Opener = Callable[[dict[str, Any], str], AbstractContextManager[psycopg.Connection[Any]]]


@dataclass(frozen=True)
class _Session:
    server: float
    """When the server started, which tells it from others under any address."""
    database: str
    user: str
    settings: dict[str, str]
    temporary: list[str]

    @classmethod
    def read(cls, answer: str) -> "_Session":
        return cls(**json.loads(bytes.fromhex(answer)))


@contextmanager
def connection_like(engine: sqlalchemy.Engine, open_with: Opener) -> Iterator[psycopg.Connection[Any]]:
    """Yield a psycopg 3 connection that sees what the engine's connections see, or refuse."""
    if engine.dialect.is_async:
        raise _refusal(engine, "it is asynchronous")
    with engine.connect() as theirs:
        options = _parameters(theirs)
        session = _Session.read(theirs.exec_driver_sql(_SESSION).scalar_one())
    # Settings go in the start-up packet of a second connection. A SET would stay behind in a pooler's connection.
    for _ in range(2):
        with open_with(options, _REMEDY) as ours:
            missing = _missing_settings(engine, Database(ours), session)
            if not missing:
                yield ours
                return
        switches = [f"-c {_escaped(f'{name}={value}')}" for name, value in missing.items()]
        options = {**options, "options": " ".join([options.get("options", ""), *switches])}
    raise _refusal(engine, f"its settings {quoted(missing)} cannot be carried over")


def _parameters(connection: sqlalchemy.Connection) -> dict[str, Any]:
    """Return what libpq connected with or, for a driver that is not built on it, what the URL says."""
    info: Any = getattr(connection.connection.driver_connection, "info", None)
    if hasattr(info, "dsn_parameters"):
        # Each driver brings its own libpq, and a newer one lists parameters that an older one would refuse.
        known = {option.keyword.decode() for option in psycopg.pq.Conninfo.get_defaults()}
        used = {**info.dsn_parameters, "password": info.password}
        return {name: value for name, value in used.items() if name in known and value}
    url = connection.engine.url
    options = {**url.translate_connect_args(username="user", database="dbname"), **url.query}
    if "host" not in options:
        raise _refusal(connection.engine, "its URL names no host")
    return options


def _missing_settings(engine: sqlalchemy.Engine, db: Database, theirs: _Session) -> dict[str, str]:
    """Return the engine's settings that our connection lacks. Refuse if it differs in a way that no setting mends."""
    ours = _Session.read(db.value(_SESSION))
    for part in ("server", "database", "user"):
        if getattr(ours, part) != getattr(theirs, part):
            raise _refusal(engine, f"a second connection with its parameters has another {part}")
    current = "SELECT current_setting($1, true)"
    missing = {name: value for name, value in theirs.settings.items() if db.value(current, name) != value}
    hidden = [name for name in theirs.temporary if db.value("SELECT to_regclass(quote_ident($1))", name)]
    if hidden and not missing:
        raise _refusal(engine, f"its temporary table {quoted(hidden)} hides another of that name")
    return missing


def _escaped(switch: str) -> str:
    return "".join(f"\\{letter}" if letter.isspace() or letter == "\\" else letter for letter in switch)


def _refusal(engine: sqlalchemy.Engine, reason: str) -> InputError:
    return InputError(
        "bad_connection", f"cannot work through this {engine.dialect.driver} engine, since {reason}; {_REMEDY}"
    )
