"""The run history."""

import json
from collections.abc import Mapping
from typing import Any

from latentpre_db.postgres.database import Database, as_json
from latentpre_db.postgres.names import TableName
from latentpre_db.version import __version__


def start(db: Database, command: str, source: TableName, output: TableName) -> int:
    """Record that a run has begun, and return its id."""
    return int(db.value("SELECT latentpre.start_run($1, $2, $3, $4)", command, __version__, list(source), list(output)))


def finish(db: Database, run: int, result: Mapping[str, Any], error: str | None, *, private: bool) -> None:
    """Record how a run ended. A private one is shown to no other role."""
    db.execute("SELECT latentpre.finish_run($1, $2, $3, $4)", run, as_json(result), error, private)


def recent(db: Database, table: TableName | None, limit: int) -> list[dict[str, Any]]:
    """Return the latest runs that read or wrote a table, or of any, newest first."""
    rows = db.rows(
        """SELECT pg_catalog.to_json(runs)::text FROM latentpre.runs
        WHERE $1::text IS NULL OR quote_ident($1) || '.' || quote_ident($2) IN (source, output)
        ORDER BY id DESC LIMIT $3""",
        *(table or (None, None)),
        limit,
    )
    return [json.loads(text) for (text,) in rows]
