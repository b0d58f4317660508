"""A Parquet file's table, with its own types, a batch at a time."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from latentpre_db.errors import InputError, needs_extra
from latentpre_db.files.table import Table, column_names
from latentpre_db.files.text import reading
from latentpre_db.records import plain

with needs_extra("files"):
    import pyarrow as pa
    import pyarrow.parquet as pq

_BATCH_CELLS = 100_000
_BUFFER_BYTES = 2**16
# By the start of Arrow's name for a type.
_TYPES = {
    ("bool",): "boolean",
    ("uint64", "decimal"): "numeric",
    ("int", "uint"): "bigint",
    ("double",): "double precision",
    ("float", "halffloat"): "real",
    ("date",): "date",
    ("timestamp",): "timestamp",
    ("time",): "time without time zone",
    ("duration",): "interval",
    ("string", "large_string", "null"): "text",
    ("binary", "large_binary", "fixed_size_binary"): "bytea",
    ("extension<arrow.uuid",): "uuid",
    ("extension<arrow.json",): "jsonb",
    ("list", "large_list", "fixed_size_list", "struct", "map"): "jsonb",
}


def read_parquet(path: Path) -> Table:
    with reading(path):
        file = pq.ParquetFile(path, pre_buffer=False, buffer_size=_BUFFER_BYTES)
        schema = file.schema_arrow
    if not file.metadata.num_rows:
        raise InputError("too_few_rows", f"{path} has 0 rows; check the file")
    names, notices = column_names(schema.names)
    types = {name: _sql_type(name, kind) for name, kind in zip(names, schema.types, strict=True)}
    return Table(types, file.metadata.num_rows, _rows(path, file, names), notices)


def _sql_type(name: str, kind: Any) -> str:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    for starts, sql_type in _TYPES.items():
        if str(kind).startswith(starts):
            return sql_type + "tz" * bool(getattr(kind, "tz", None))
    raise InputError("wrong_type", f'"{name}" has the type {kind}, which PostgreSQL lacks; cast it to text or a number')


def _rows(path: Path, file: Any, names: Sequence[str]) -> Iterator[Sequence[object]]:
    with reading(path), file:
        for batch in file.iter_batches(_BATCH_CELLS // len(names), use_threads=False):
            yield from zip(*map(_values, names, batch.columns), strict=True)


def _values(name: str, column: Any) -> list[Any]:
    values: list[Any] = column.to_pylist()
    if pa.types.is_nested(column.type):
        return [v if v is None else json.dumps(plain({name: v})[name], default=str, ensure_ascii=False) for v in values]
    if any(type(value) is str and "\0" in value for value in values):
        raise InputError("bad_file", f'"{name}" holds a NUL character, which PostgreSQL cannot; remove it')
    return values
