"""Read a connection string, and keep its password out of sight."""

import re
from typing import Any, Self

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from latentpre_db.errors import InputError

_SECRETS = ("password", "sslpassword", "oauth_client_secret", "scram_client_key", "scram_server_key")
_UNREADABLE = (
    "the connection string cannot be read; give postgresql://USER:PASSWORD@HOST:PORT/DATABASE, with special "
    "characters percent-encoded, or 'host=HOST dbname=DATABASE user=USER', with spaces between the parts"
)


def parse(dsn: str) -> dict[str, Any]:
    """Return the DSN's options. The parser's own messages can quote the password, so none of them is passed on."""
    dsn = re.sub(r"^postgres(ql)?\+\w+://", "postgresql://", (dsn.whole if isinstance(dsn, Discreet) else dsn).strip())
    try:
        options: dict[str, Any] = conninfo_to_dict(dsn)
    except (psycopg.Error, UnicodeError):
        raise InputError("bad_connection", _unknown_parameter(dsn) or _UNREADABLE) from None
    # An unescaped @ or / in a URL's password puts part of it in the host, the port or the database.
    host, port, database = (options.get(key, "") for key in ("host", "port", "dbname"))
    spilled = re.search(r"[^,]@", host) or re.search(r"[^\d,]", port) or ("@" in database and "user" not in options)
    # So does a semicolon between the parts, and the server would log it as a name.
    if spilled or any(re.search(r"(?i)(password|pwd) *=", options[key]) for key in options if key not in _SECRETS):
        raise InputError("bad_connection", _UNREADABLE)
    return options


def _unknown_parameter(dsn: str) -> str | None:
    """Name a URL's parameter that libpq lacks, unless it could be a piece of the password."""
    known = {option.keyword.decode() for option in psycopg.pq.Conninfo.get_defaults()} | {"ssl"}
    for found in re.finditer(r"[?&]([\w.-]+)=", dsn):
        if found[1] not in known and "@" not in dsn[found.end() :]:
            name = "" if "password=" in dsn[: found.start()] else f' "{found[1]}"'
            return f"the connection string has a query parameter{name} that is unknown to PostgreSQL; remove it"
    return None


class Discreet(str):
    """A DSN that reads, prints and pickles as the same DSN without its password. It connects with the password."""

    whole: str

    def __new__(cls, whole: str) -> Self:
        try:
            options = parse(whole)
            public = {key: value for key, value in options.items() if key not in _SECRETS}
            shown = whole if public == options else make_conninfo(**public) or "postgresql://"
        except InputError:
            shown = "(unreadable)"
        made = super().__new__(cls, shown)
        made.whole = whole
        return made

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)

    def reduce_whole(self) -> tuple[Any, ...]:
        """Stand in for `__reduce__` on a pipe to a worker process, which has to connect too."""
        return type(self), (self.whole,)
