"""The catalog's entries for outputs: where each is now, its source, and the models that it keeps."""

import json
from dataclasses import dataclass

from latentpre_db.postgres.catalog.saved_models import Saved
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.names import TableName

_ENTRIES = """
SELECT coalesce(latentpre.names_of(relation), ARRAY[output_schema, output_name]), ARRAY[output_schema, output_name],
       relation IS NOT NULL, coalesce(latentpre.kind_of(relation), kind, 'table'),
       coalesce(latentpre.names_of(source_relation), ARRAY[source_schema, source_name]), source_relation IS NOT NULL,
       owner, owner = current_user, models::text
FROM latentpre.known_outputs
WHERE owner = coalesce(latentpre.owner_of(relation), owner)
  AND ($1::text[] IS NULL OR model = (SELECT latentpre.entry_of($1)))
ORDER BY 1"""


@dataclass(frozen=True)
class Entry:
    output: TableName
    recorded_name: TableName
    """What the output was called at its owner's last run."""
    exists: bool
    kind: str
    source: TableName
    source_exists: bool
    owner: str
    mine: bool
    models: list[Saved]
    """The one in use, then those that it used before."""


def find(db: Database, output: TableName) -> Entry | None:
    """Return the entry of an output that this role made. The output itself may have been dropped."""
    return next(iter(_entries(db, list(output))), None)


def everyones(db: Database) -> list[Entry]:
    return _entries(db, None)


def renamed_source(db: Database, old: str) -> str | None:
    """Return the present name of a source that had this name at its last run."""
    query = """SELECT latentpre.name_of(source_relation) FROM latentpre.my_outputs
        WHERE $1 IN (quote_ident(source_name), latentpre.full_name(ARRAY[source_schema, source_name]))
          AND latentpre.names_of(source_relation) <> ARRAY[source_schema, source_name]"""
    renamed: str | None = db.value(query, old)
    return renamed


def forget(db: Database, entry: Entry) -> None:
    """Remove an output's entry and its models."""
    db.execute("SELECT latentpre.forget_output($1)", entry.models[0].model)


def follow(db: Database) -> None:
    """Note where this role's outputs are now, after a rename or a restore."""
    db.execute("SELECT latentpre.follow_outputs()")


def _entries(db: Database, output: list[str] | None) -> list[Entry]:
    entries = []
    for name, recorded, exists, kind, source, source_exists, owner, mine, kept in db.rows(_ENTRIES, output):
        models = [Saved(each["model"], each["home"], each["run"]) for each in json.loads(kept)]
        names = TableName(*name), TableName(*recorded)
        entries.append(Entry(*names, exists, kind, TableName(*source), source_exists, owner, mine, models))
    return entries
