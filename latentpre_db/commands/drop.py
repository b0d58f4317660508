"""`drop`: remove an output with its model."""

from typing import Any

from latentpre_db.errors import InputError, LatentPreError
from latentpre_db.postgres.catalog import installation, saved_models
from latentpre_db.postgres.connection import Connectable, connect
from latentpre_db.postgres.describe import describe
from latentpre_db.postgres.names import existing_name
from latentpre_db.postgres.writing import locks, targets


def drop(connection: Connectable, output: str) -> dict[str, Any]:
    """Remove an output with its model."""
    with connect(connection) as db, db.transaction(snapshot=False):
        name, access = existing_name(db, output), installation.access(db)
        if not locks.try_lock(db, name):
            raise LatentPreError(f"a run is writing {name}; try again when it has finished")
        relation = describe(db, name)
        assert relation is not None
        targets.check_owner(relation, "leave it")
        if not targets.is_output(db, relation, access):
            raise InputError(f"{name} is not an output of latentpre-db; if you mean to remove it, use SQL's DROP")
        targets.drop_relation(db, relation)
        if access.readable and access.writable:
            saved_models.remove_unused(db)
        return {"output": str(name)}
