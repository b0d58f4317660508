"""`uninstall`: remove the catalog."""

from collections.abc import Callable
from typing import Any

from latentpre_db.postgres.catalog import installation, removal
from latentpre_db.postgres.connection import Connectable, connect


def uninstall(connection: Connectable, confirm: Callable[[removal.Contents], None]) -> dict[str, Any]:
    """Remove the catalog. `confirm` is shown what depends on it, and raises to stop."""
    with connect(connection) as db:
        with db.transaction(keep=False):
            if not installation.in_use(db):
                return {"removed": False, "views": [], "tables": []}
            contents = removal.contents(db)
        confirm(contents)
        with db.transaction(snapshot=False):
            removal.uninstall(db)
    return {"removed": True, "views": [*map(str, contents.views)], "tables": [*map(str, contents.tables)]}
