"""`drop`: remove an output with its models."""

from typing import Any

from latentpre_db.errors import InputError, LatentPreError
from latentpre_db.postgres.catalog import installation, outputs, saved_models
from latentpre_db.postgres.connection import Connectable, connect
from latentpre_db.postgres.describe import describe
from latentpre_db.postgres.names import existing_name, target_name
from latentpre_db.postgres.writing import locks, relations, targets


def drop(connection: Connectable, output: str) -> dict[str, Any]:
    """Remove an output with its models, or only the models if the output has been dropped already."""
    with connect(connection) as db, db.transaction(snapshot=False):
        access = installation.access(db)
        # The schema of a dropped output may be gone too.
        listed = {str(entry.output): entry.output for entry in (outputs.everyones(db) if access.readable else [])}
        name = listed.get(output) or target_name(db, output)
        if not locks.try_lock(db, name):
            raise LatentPreError("busy", f"a run is writing {name}; try again when it has finished")
        entry, relation = outputs.find(db, name) if access.readable else None, describe(db, name)
        if relation:
            relations.check_owner(relation, "leave it")
            if not (entry and entry.exists) and not targets.is_marked(db, name):
                raise InputError(
                    "not_an_output",
                    f"{name} is not an output of latentpre-db; if you mean to remove it, use SQL's DROP",
                )
            relations.drop_relation(db, relation)
        elif not entry:
            existing_name(db, output)
        if entry:
            outputs.forget(db, entry)
        if entry and access.writable:
            saved_models.drop_unused_tables(db)
        return {"output": str(name)}
