"""Saved models. A role keeps all of its own in one table, its home, which nobody else can read."""

import hashlib
import json
from contextlib import suppress
from typing import Any, NamedTuple

from psycopg import errors, sql

from latentpre_db.notices import Notice
from latentpre_db.postgres import citus, rules
from latentpre_db.postgres.catalog.drift import check_part, checked_codes
from latentpre_db.postgres.catalog.installation import MODEL_SCHEMA
from latentpre_db.postgres.database import Database, as_json, compose
from latentpre_db.postgres.drawing import model_format
from latentpre_db.postgres.drawing.draw import Draw
from latentpre_db.postgres.drawing.model import Model
from latentpre_db.postgres.drawing.watch import Watch, watch_part
from latentpre_db.postgres.formulas import Constants
from latentpre_db.postgres.names import TableName, unique_name


class Saved(NamedTuple):
    """Where a model is, and the run that saved it. A model of format 1 has no home: it is a table of its own."""

    model: str
    home: str | None
    run: int | None

    @property
    def json(self) -> str:
        return as_json(self._asdict())

    @property
    def rows(self) -> sql.Composable:
        """The model's rows, each with a name and a value, as a FROM clause that ends in a condition."""
        table = sql.Identifier(MODEL_SCHEMA, self.home or self.model)
        return compose("{} WHERE model = {}", table, self.model) if self.home else compose("{} WHERE true", table)


def description(db: Database, saved: Saved) -> dict[str, Any]:
    """Return the model's JSON, without its arrays."""
    return dict(json.loads(db.value("SELECT (latentpre.saved_model($1) -> 'model')::text", saved.json)))


def description_if_there(db: Database, saved: Saved) -> dict[str, Any] | None:
    """Return the same, or None for a model that a restore has lost."""
    with suppress(errors.InvalidParameterValue), db.savepoint():
        return description(db, saved)
    return None


def load(db: Database, saved: Saved) -> Model:
    """Return a model to draw with."""
    described = db.value("SELECT latentpre.usable_model($1) -> 'model'", saved.json)
    return model_format.decode(described, dict(db.rows(compose("SELECT name, value FROM {}", saved.rows))))


def is_current(db: Database, saved: Saved, draw: Draw, rows: int) -> bool:
    """Return whether the SQL that is saved with a model suits this source, and its watch an output of so many rows."""
    query = "SELECT saved #>> '{draw, shard_key}', saved #> '{watch, rows}' FROM latentpre.saved_model($1) AS saved"
    shard_key, watched = db.rows(query, saved.json)[0]
    return shard_key == draw.source.shard_key and watched is not None and rows <= 2 * watched


def save(db: Database, draw: Draw, watch: Watch | None, run: int | None, name: str | None = None) -> Saved:
    """Save the draw's model under a new name or, to renew its SQL, under the one that it has."""
    home = own_home(db, on_every_node=draw.source.shard_key is not None)
    saved = Saved(name or unique_name("model"), home.name, run)
    constants, model = Constants(saved.rows), draw.model
    codes = checked_codes(model, lambda name: draw.source.role(name).value, constants)
    parts = {
        "model": model_format.encode(model, constants),
        "draw": {**draw.pieces(db, constants), "codes": db.text(codes)},
        "check": check_part(model),
    }
    if watch:
        parts["watch"] = watch_part(db, draw, watch, constants)
    rows = [(name, as_json(part)) for name, part in parts.items()]
    rows += [(str(number), text) for number, text in enumerate(constants.values, 1)]
    if name:
        db.execute(compose("DELETE FROM {}", saved.rows))
    with db.copy(compose("COPY {} FROM STDIN", home.sql)) as copy:
        for row in rows:
            copy.write_row((saved.model, *row))
    return saved


def own_home(db: Database, *, on_every_node: bool = False) -> TableName:
    """Return this role's table of models, made if need be. Citus needs a second one, for distributed sources.

    It is found by its owner, since a role can be renamed, and a restore can give it to another.
    """
    prefix = "citus_models_" if on_every_node else "models_"
    query = "SELECT tablename, tableowner = current_user FROM pg_tables WHERE schemaname = $1 AND tablename ^@ $2"
    mine: dict[str, bool] = dict(db.rows(query, MODEL_SCHEMA, prefix))
    if any(mine.values()):
        return TableName(MODEL_SCHEMA, min(name for name in mine if mine[name]))
    # With a name that follows from the role's, two first runs cannot make one each.
    name = prefix + hashlib.sha256(db.value("SELECT current_user").encode()).hexdigest()[:16]
    home = TableName(MODEL_SCHEMA, unique_name(name) if name in mine else name)
    db.execute(
        compose("CREATE TABLE {} (model text, name text, value text NOT NULL, PRIMARY KEY (model, name))", home.sql)
    )
    db.execute("SELECT latentpre.close_off($1)", db.text(home.sql))
    if on_every_node:
        citus.replicate(db, home)
    return home


def home_warnings(db: Database, saved: Saved) -> list[Notice]:
    """Warn if the model is the first in its home, and subscribers will be sent its rows."""
    query = """SELECT latentpre.warn_subscribers(home, latentpre.name_of(home) || ' has its first model')
        FROM latentpre.find($1, $2) AS home
        WHERE NOT EXISTS (SELECT FROM latentpre.my_outputs, jsonb_array_elements(models) AS m
                          WHERE m ->> 'home' = $2)"""
    return rules.notices(db.value(query, MODEL_SCHEMA, saved.home))


def drop_unused_tables(db: Database) -> None:
    """Drop the models of format 1 that latentpre.remove_model has marked. One that is in use waits for the next run."""
    unused = db.rows(
        """SELECT relname FROM pg_class WHERE relnamespace = $1::regnamespace
        AND pg_get_userbyid(relowner) = current_user AND obj_description(oid, 'pg_class') = 'unused'""",
        MODEL_SCHEMA,
    )
    in_use = (errors.LockNotAvailable, errors.DependentObjectsStillExist, errors.UndefinedTable)
    for (name,) in unused:
        with suppress(*in_use), db.savepoint(), db.settings(lock_timeout="200ms"):
            db.execute(compose("DROP TABLE {}", sql.Identifier(MODEL_SCHEMA, name)))
