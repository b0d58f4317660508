"""Call the functions of sql/rules, which `latentpre.refresh` calls too.

They are the catalog's. Where this role has no catalog, the same text makes temporary functions.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from psycopg import sql

from latentpre_db.notices import Notice
from latentpre_db.postgres import citus
from latentpre_db.postgres.database import Database, as_json, compose, joined
from latentpre_db.postgres.names import TableName

# In a wheel the SQL is inside the package; in a checkout it is beside it.
_PACKAGE = Path(__file__).parents[1]
SHIPPED = _PACKAGE / "shipped" if (_PACKAGE / "shipped").is_dir() else _PACKAGE.parent

_SCHEMA = """
SELECT CASE WHEN nspname = 'latentpre' THEN 'latentpre' ELSE 'pg_temp' END
FROM pg_proc JOIN pg_namespace n ON n.oid = pronamespace
WHERE proname = 'plan_output' AND has_schema_privilege(n.oid, 'USAGE')
  AND (nspname = 'latentpre' OR n.oid = pg_my_temp_schema()) ORDER BY 1"""


@cache
def sql_files(pattern: str) -> str:
    """Return the text of some files in sql/, in the order of their names."""
    return "\n".join(file.read_text(encoding="utf-8") for file in sorted((SHIPPED / "sql").glob(pattern)))


@contextmanager
def loaded(db: Database) -> Iterator[str]:
    """Yield the schema that has the rules. Around many calls, it saves making them for each."""
    if schema := db.value(_SCHEMA):
        yield schema
        return
    text = sql_files("rules/*.sql").replace("latentpre.", "pg_temp.")
    with citus.coordinator_only(db):
        db.execute(text)
    yield "pg_temp"
    # After a failure, the rollback removes them.
    db.execute("DROP FUNCTION " + ", ".join(re.findall(r"CREATE FUNCTION (pg_temp\.\w+)", text)))


def notices(found: Iterable[Mapping[str, Any]] | None) -> list[Notice]:
    """Return the warnings that a function gave."""
    return [Notice(notice["code"], notice["message"], notice["columns"] or ()) for notice in found or ()]


def call(db: Database, function: str, *arguments: Any) -> Any:
    """Return a function's result. A TableName is passed as a regclass, and a dict as JSON."""

    def passed(value: Any) -> Any:
        return (
            db.text(value.sql) if isinstance(value, TableName) else as_json(value) if isinstance(value, dict) else value
        )

    marks = joined([sql.SQL(f"${number}") for number in range(1, len(arguments) + 1)])
    with loaded(db) as schema:
        return db.value(compose("SELECT {}({})", sql.Identifier(schema, function), marks), *map(passed, arguments))
