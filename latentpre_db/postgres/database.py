"""One connection: statements, transactions and settings.

Nothing here outlives a transaction, so it works through a pooler and leaves a caller's connection as it was.
"""

import json
import logging
import struct
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

import numpy as np
import psycopg
from numpy.typing import NDArray
from psycopg import sql
from psycopg.adapt import AdaptersMap, Dumper
from psycopg.pq import Format, TransactionStatus
from psycopg.rows import tuple_row
from psycopg.types.array import register_all_arrays
from psycopg.types.json import set_json_loads

log = logging.getLogger("latentpre_db.sql")

Query = str | sql.Composable

# A lock that waits makes every later reader wait behind it.
LOCK_TIMEOUT = "10s"
_WORK_MEM_KB = 65536
_INT4, _INT8, _FLOAT8, _FLOAT8_ARRAY = 23, 20, 701, 1022


def compose(template: str, *parts: Any, **named: Any) -> sql.Composed:
    """Fill a template of ours. Any part that is not already SQL becomes a literal."""
    return sql.SQL(template).format(*parts, **named)


def as_json(value: object) -> str:
    """Return JSON without \\u escapes for letters, which a database in another encoding than UTF-8 may refuse."""
    return json.dumps(value, ensure_ascii=False)


def joined(parts: Sequence[sql.Composable], separator: str = ", ") -> sql.Composed:
    return sql.SQL(separator).join(parts)


def identifiers(names: Sequence[str]) -> sql.Composed:
    return joined([sql.Identifier(name) for name in names])


class _FloatArrayDumper(Dumper):
    """Sends a NumPy vector as a binary float8[], which is exact and needs no parsing."""

    format = Format.BINARY
    oid = _FLOAT8_ARRAY

    def dump(self, obj: NDArray[np.float64]) -> bytes:
        items = np.empty(len(obj), [("size", ">i4"), ("value", ">f8")])
        items["size"], items["value"] = 8, obj
        return struct.pack("!5i", 1, 0, _FLOAT8, len(obj), 1) + items.tobytes()


# psycopg's own conversions, whatever a caller has registered on its connection or for the whole process.
_ADAPTERS = AdaptersMap(types=psycopg.postgres.types)
psycopg.postgres.register_default_adapters(_ADAPTERS)
register_all_arrays(_ADAPTERS)
set_json_loads(json.loads, _ADAPTERS)
_ADAPTERS.register_dumper(np.ndarray, _FloatArrayDumper)


class _Cursor(psycopg.RawCursor[tuple[Any, ...]]):
    @property
    def adapters(self) -> AdaptersMap:
        return _ADAPTERS


class Database:
    """A connection. Placeholders are the server's own ($1), so a % in a name means nothing."""

    def __init__(self, connection: psycopg.Connection[Any], *, scratch: bool = False) -> None:
        self.connection = connection
        self.scratch = scratch
        """Whether it works on temporary tables of its own that will be rolled back, and so leaves the catalog alone."""
        self.in_callers_transaction = connection.info.transaction_status == TransactionStatus.INTRANS
        self.work_tables: list[sql.Identifier] = []

    def execute(self, query: Query, *parameters: Any, binary: bool = False) -> psycopg.Cursor[tuple[Any, ...]]:
        text = self.text(query)
        log.debug("%s;", text)
        cursor = _Cursor(self.connection, row_factory=tuple_row)
        return cursor.execute(text, parameters or None, prepare=False, binary=binary)

    def text(self, query: Query) -> str:
        return query if isinstance(query, str) else query.as_string(_Cursor(self.connection))

    def rows(self, query: Query, *parameters: Any) -> list[Any]:
        return self.execute(query, *parameters).fetchall()

    def value(self, query: Query, *parameters: Any) -> Any:
        """Return the first value of the first row, or None."""
        row = self.execute(query, *parameters).fetchone()
        return row[0] if row else None

    def arrays(self, query: sql.Composable, names: Sequence[str], *parameters: Any) -> list[NDArray[Any]]:
        """Return the named columns of a query, each an integer or a float8 without NULLs, as NumPy vectors."""
        lists = joined([compose("pg_catalog.array_agg({})", sql.Identifier(name)) for name in names])
        result = self.execute(
            compose("SELECT {} FROM ({}) AS counted", lists, query), *parameters, binary=True
        ).pgresult
        assert result is not None
        return [_vector(result.get_value(0, position)) for position in range(len(names))]

    @contextmanager
    def copy(self, query: Query) -> Iterator[psycopg.Copy]:
        log.debug("%s;", self.text(query))
        with _Cursor(self.connection) as cursor, cursor.copy(self.text(query)) as copy:
            yield copy

    @contextmanager
    def transaction(self, *, keep: bool = True, snapshot: bool = True) -> Iterator[None]:
        """Run a block in a transaction of its own, with one snapshot, or else in a savepoint of the caller's."""
        with self.savepoint(keep=keep):
            if not self.in_callers_transaction:
                level = "REPEATABLE READ" if snapshot else "READ COMMITTED"
                self.execute(f"SET TRANSACTION ISOLATION LEVEL {level}")
            with self.settings(lock_timeout=LOCK_TIMEOUT, jit="off", extra_float_digits="1", client_encoding="UTF8"):
                yield

    @contextmanager
    def savepoint(self, *, keep: bool = True) -> Iterator[None]:
        """Run a block that is undone if it fails. Work tables made in it end with it."""
        before = len(self.work_tables)
        try:
            with self.connection.transaction(force_rollback=not keep):
                yield
                if keep and self.work_tables[before:]:
                    self.execute(compose("DROP TABLE IF EXISTS {}", joined(self.work_tables[before:])))
        finally:
            del self.work_tables[before:]

    @contextmanager
    def settings(self, **values: str) -> Iterator[None]:
        """Change settings for a block. If it fails, the rollback that follows restores them."""
        # SHOW and SET take no snapshot, so a lock can still be taken before the transaction's first one.
        before = {name: self._show(name) for name in values}
        self._set(values)
        yield
        self._set(before)

    @contextmanager
    def heavy_work(self) -> Iterator[None]:
        """Give hash tables room, and have the server stop a long statement when the client is gone."""
        values = {}
        if int(self.value("SELECT setting FROM pg_settings WHERE name = 'work_mem'")) < _WORK_MEM_KB:
            values["work_mem"] = f"{_WORK_MEM_KB}kB"
        # Not every operating system can watch the client's socket.
        with suppress(psycopg.errors.InvalidParameterValue), self.savepoint(keep=False):
            self._set({"client_connection_check_interval": "1s"})
            values["client_connection_check_interval"] = "1s"
        with self.settings(**values):
            yield

    def fixed_text(self) -> AbstractContextManager[None]:
        """Make values print the same everywhere. Only work tables are read so: a view's rows can depend on it."""
        return self.settings(DateStyle="ISO, YMD", TimeZone="UTC", IntervalStyle="iso_8601", bytea_output="hex")

    def whereabouts(self) -> tuple[str, str]:
        """Return the names of the database and of the role."""
        database, role = self.rows("SELECT current_database()::text, current_user::text")[0]
        return database, role

    def has_one_snapshot(self) -> bool:
        """Return whether all statements of this transaction see the same rows."""
        return self.value("SHOW transaction_isolation") not in ("read committed", "read uncommitted")

    def outside_transaction(self, query: Query) -> None:
        """Run a statement that no transaction may hold."""
        autocommit, encoding = self.connection.autocommit, self.connection.info.parameter_status("client_encoding")
        self.connection.autocommit = True
        try:
            # A caller's encoding may lack a letter of a name. Poolers keep this setting apart for each client.
            if encoding != "UTF8":
                self.execute("SET client_encoding = 'UTF8'")
            self.execute(query)
        finally:
            if not self.connection.closed:
                if encoding != "UTF8":
                    self.execute(compose("SET client_encoding = {}", encoding))
                self.connection.autocommit = autocommit

    def _show(self, name: str) -> str:
        value = self.value(compose("SHOW {}", sql.Identifier(name)))
        # Under the client encoding SQL_ASCII, psycopg gives text as bytes.
        return value.decode() if isinstance(value, bytes) else str(value)

    def _set(self, values: dict[str, str]) -> None:
        if values:
            parts = [compose("SET LOCAL {} = {}", sql.Identifier(name), value) for name, value in values.items()]
            self.execute(joined(parts, "; "))


def _vector(data: bytes | None) -> NDArray[Any]:
    if data is None:
        return np.zeros(0, np.int32)
    _, has_nulls, element = struct.unpack_from("!3i", data)
    assert not has_nulls
    wire, native = {_INT4: (">i4", np.int32), _INT8: (">i8", np.int64), _FLOAT8: (">f8", np.float64)}[element]
    return np.frombuffer(data, [("size", ">i4"), ("value", wire)], offset=20)["value"].astype(native)
