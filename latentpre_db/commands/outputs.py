"""`outputs`: what has been made, from what, and how its last run ended."""

from typing import Any

from latentpre_db.postgres.catalog import history, installation
from latentpre_db.postgres.catalog.outputs import Entry, everyones
from latentpre_db.postgres.connection import Connectable, connect
from latentpre_db.postgres.database import Database


def outputs(connection: Connectable) -> list[dict[str, Any]]:
    with connect(connection) as db, db.transaction(keep=False):
        return [_listed(db, entry) for entry in everyones(db)] if installation.in_use(db) else []


def _listed(db: Database, entry: Entry) -> dict[str, Any]:
    """A model is known by the run that saved it, which is what `apply --run` takes. The one in use comes first."""
    return {
        "output": str(entry.output),
        "kind": entry.kind,
        "exists": entry.exists,
        "owner": entry.owner,
        "source": str(entry.source),
        "source_exists": entry.source_exists,
        "method": entry.method,
        "models": [saved.run for saved in entry.models],
        "last_run": history.last_to_write(db, [entry.output, entry.recorded_name]),
    }
