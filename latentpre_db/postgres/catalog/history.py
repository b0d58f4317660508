"""The run history."""

import json
from collections.abc import Mapping, Sequence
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
        WHERE $1::text IS NULL OR latentpre.full_name(ARRAY[$1, $2]) IN (source, output)
        ORDER BY id DESC LIMIT $3""",
        *(table or (None, None)),
        limit,
    )
    return [json.loads(text) for (text,) in rows]


def last_to_write(db: Database, names: Sequence[TableName]) -> dict[str, Any] | None:
    """Return how the latest run on an output, under any of these names, ended."""
    text = db.value(
        """SELECT pg_catalog.to_json(last)::text FROM (
            SELECT id, command, started_at, status, verdict, error FROM latentpre.runs
            WHERE output IN (SELECT latentpre.full_name(latentpre.texts(name)) FROM jsonb_array_elements($1) AS name)
            ORDER BY id DESC LIMIT 1) AS last""",
        as_json(names),
    )
    return dict(json.loads(text)) if text else None


def model_run(db: Database, run: int) -> int:
    """Return the run that saved the model which a run used: the run itself, unless the history says otherwise."""
    query = "SELECT model_run FROM latentpre.runs WHERE id = $1::numeric AND ran_by = current_user"
    return int(db.value(query, run) or run)
