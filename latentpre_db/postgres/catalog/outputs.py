"""The catalog's entries for outputs: where each is now, its source, and the models that it keeps."""

import json
from dataclasses import dataclass
from typing import Any

from latentpre_db.postgres.catalog.saved_models import Saved
from latentpre_db.postgres.database import Database
from latentpre_db.postgres.names import TableName

_ENTRIES = """
SELECT coalesce(latentpre.names_of(relation), ARRAY[output_schema, output_name]), ARRAY[output_schema, output_name],
       coalesce(latentpre.names_of(source_relation), ARRAY[source_schema, source_name]),
       ARRAY[source_schema, source_name],
       models::text, relation IS NOT NULL, source_relation IS NOT NULL,
       coalesce(latentpre.kind_of(relation), kind, 'table'), owner, owner = current_user, method, weight_column,
       written, coalesce(bounds, '{}')
FROM latentpre.known_outputs LEFT JOIN (SELECT model, written, bounds FROM latentpre.my_outputs) AS own USING (model)
WHERE owner = coalesce(latentpre.owner_of(relation), owner)
  AND ($1::text[] IS NULL OR model = (SELECT latentpre.entry_of($1)))
ORDER BY 1"""


@dataclass(frozen=True)
class Entry:
    output: TableName
    recorded_name: TableName
    """What the output was called at its owner's last run."""
    source: TableName
    recorded_source: TableName
    models: list[Saved]
    """The one in use, then those that it used before."""
    exists: bool
    source_exists: bool
    kind: str
    owner: str
    mine: bool
    method: str
    weight_column: str | None
    written: dict[str, Any] | None
    """What its last run recorded, for latentpre.plan_output."""
    bounds: dict[str, Any]
    """Those that it keeps. Another role's are not shown."""


def find(db: Database, output: TableName) -> Entry | None:
    """Return the entry of an output that this role made. The output itself may have been dropped."""
    return next(iter(_entries(db, list(output))), None)


def everyones(db: Database) -> list[Entry]:
    return _entries(db, None)


def forget(db: Database, entry: Entry) -> None:
    """Remove an output's entry and its models."""
    db.execute("SELECT latentpre.forget_output($1)", entry.models[0].model)


def follow(db: Database, source: TableName) -> None:
    """Note where this role's outputs and this source are now, after a rename or a restore."""
    db.execute("SELECT latentpre.follow_outputs(latentpre.find($1, $2))", *source)


def _entries(db: Database, output: list[str] | None) -> list[Entry]:
    entries = []
    for row in db.rows(_ENTRIES, output):
        now, recorded, source, recorded_source = (TableName(*name) for name in row[:4])
        kept, *facts = row[4:]
        models = [Saved(each["model"], each["home"], each["run"]) for each in json.loads(kept)]
        entries.append(Entry(now, recorded, source, recorded_source, models, *facts))
    return entries
