"""Saved models. A role keeps all of its own in one table, its home, which nobody else can read."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from psycopg import errors, sql

from latentpre_db.notices import Notice
from latentpre_db.postgres import citus, rules
from latentpre_db.postgres.catalog.installation import MODEL_SCHEMA
from latentpre_db.postgres.columns import TYPES_WITH_NAN
from latentpre_db.postgres.conditions import Condition, condition_sql, selection_of
from latentpre_db.postgres.counting.raw_counts import RawCounts
from latentpre_db.postgres.database import Database, as_json, compose, joined
from latentpre_db.postgres.drawing import model_format
from latentpre_db.postgres.drawing.draw import Draw
from latentpre_db.postgres.drawing.model import Model
from latentpre_db.postgres.formulas import Constants
from latentpre_db.postgres.names import TableName, unique_name
from latentpre_db.postgres.workspace import FEW_CELLS
from latentpre_db.selection import Selection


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


def selection(db: Database, saved: Saved) -> Selection:
    """Return the rows that a model keeps to. One that a restore has lost keeps to none."""
    with suppress(errors.InvalidParameterValue), db.savepoint():
        return selection_of([Condition(**condition) for condition in description(db, saved).get("only", ())])
    return {}


def load(db: Database, saved: Saved) -> Model:
    described = description(db, saved)
    return model_format.decode(described, dict(db.rows(compose("SELECT name, value FROM {}", saved.rows))))


def is_current(db: Database, saved: Saved, draw: Draw) -> bool:
    """Return whether the SQL that is saved with a model is of today's format, and suits this source."""
    query = "SELECT latentpre.saved_model($1) #>> '{draw, shard_key}'"
    return saved.home is not None and db.value(query, saved.json) == draw.source.shard_key


def save(db: Database, draw: Draw, run: int | None, name: str | None = None) -> Saved:
    """Save the draw's model under a new name or, to renew its SQL, under the one that it has."""
    home = own_home(db, on_every_node=draw.source.shard_key is not None)
    saved = Saved(name or unique_name("model"), home.name, run)
    constants, model = Constants(saved.rows), draw.model
    codes = _checked_codes(model, lambda name: draw.source.columns[name].value, constants)
    parts = {
        "model": model_format.encode(model, constants),
        "draw": {**draw.pieces(db, constants), "codes": db.text(codes)},
        "check": _check_part(model),
    }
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


def check_model(db: Database, source: TableName, model: Model) -> list[Notice]:
    """Refuse a source that a model cannot repair, and return any warnings."""
    saved = {"model": model_format.outline(model), "draw": {"only": db.text(condition_sql(model.only))}}
    return rules.notices(rules.call(db, "check_model", source, saved))


def check_rows(raw: RawCounts, model: Model) -> dict[str, Any]:
    """Return the rows' unseen values and their drift from the model's fit, with the warnings that they call for."""
    db, constants = raw.space.db, Constants()
    codes = _checked_codes(model, raw.value, constants)
    coded, check = compose("SELECT {} AS codes, n FROM {}", codes, raw.labelled_rows), _check_part(model)
    counting = db.value("SELECT latentpre.counting_query($1, $2)", as_json(check), db.text(coded))
    with db.settings(**FEW_CELLS):
        cells, _ = raw.space.local.store(sql.SQL(counting), constants.values)
    report = db.value(
        "SELECT latentpre.check_rows($1, $2, $3)::text",
        db.text(raw.space.source.name.sql),
        as_json({"model": model_format.outline(model), "check": check}),
        db.text(compose("TABLE {}", cells.sql)),
    )
    checked = dict(json.loads(report))
    return checked | {"warnings": rules.notices(checked["warnings"])}


def _checked_codes(model: Model, value: Callable[[str], sql.Composable], constants: Constants) -> sql.Composable:
    """Return the array of a row's codes. A NaN without a bin is new, though the draw takes it as the highest."""
    codes = []
    for name, coding in model.codings.items():
        code, fitted_bins = coding.code(value(name), constants), name not in model.policy.edges and coding.edges
        if fitted_bins and "NaN" not in fitted_bins and coding.value_type in TYPES_WITH_NAN:
            code = compose("CASE WHEN {} = 'NaN' THEN {} ELSE {} END", value(name), coding.size, code)
        codes.append(code)
    return compose("ARRAY[{}]", joined(codes))


def _check_part(model: Model) -> dict[str, Any]:
    """Return what latentpre.compare_rows needs. The sensitive columns come first among the codes."""
    counts = [coding.counts for coding in model.codings.values()]
    return {"columns": list(model.codings), "counts": counts, "groups": model.groups}
