"""`runs`: the latest entries of the history."""

from typing import Any

from latentpre_db.postgres.catalog import history, installation
from latentpre_db.postgres.connection import Connectable, connect
from latentpre_db.postgres.names import existing_name, target_name


def runs(connection: Connectable, table: str | None, limit: int) -> list[dict[str, Any]]:
    with connect(connection) as db, db.transaction(keep=False):
        name = None if table is None else target_name(db, table)
        found = history.recent(db, name, limit) if installation.in_use(db) else []
        if table is not None and not found:
            existing_name(db, table)
        return found
