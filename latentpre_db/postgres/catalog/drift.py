"""Hold a source against a saved model: its columns, and how far its rows have moved. sql/ has the rules."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from psycopg import sql

from latentpre_db.notices import Notice
from latentpre_db.postgres import rules
from latentpre_db.postgres.columns import TYPES_WITH_NAN
from latentpre_db.postgres.conditions import condition_sql
from latentpre_db.postgres.counting.raw.raw_counts import RawCounts
from latentpre_db.postgres.database import Database, as_json, compose, joined
from latentpre_db.postgres.drawing import model_format
from latentpre_db.postgres.drawing.model import Model
from latentpre_db.postgres.formulas import Constants
from latentpre_db.postgres.names import TableName
from latentpre_db.postgres.workspace import FEW_CELLS


@dataclass(frozen=True)
class Checked:
    figures: dict[str, Any]
    """`unseen_rows`, `unseen`, `drift` and `distances`, as a run reports them."""
    notices: list[Notice]
    failure: dict[str, Any] | None
    """The `code` and the `message` of why the rows must not be published, with the `drift` if that is why."""


def check_model(db: Database, source: TableName, model: Model) -> list[Notice]:
    """Refuse a source that a model cannot repair, and return any warnings."""
    saved = {"model": model_format.outline(model), "draw": {"only": db.text(condition_sql(model.only))}}
    return rules.notices(rules.call(db, "check_model", source, saved))


def check_rows(raw: RawCounts, model: Model, bounds: Mapping[str, Any]) -> Checked:
    db, constants = raw.space.db, Constants()
    codes = checked_codes(model, raw.value, constants)
    coded, check = compose("SELECT {} AS codes, n FROM {}", codes, raw.labelled_rows), check_part(model)
    counting = db.value("SELECT latentpre.counting_query($1, $2)", as_json(check), db.text(coded))
    with db.settings(**FEW_CELLS):
        cells, _ = raw.space.local.store(sql.SQL(counting), constants.values)
    report = db.value(
        "SELECT latentpre.check_rows($1, $2, $3, $4)",
        db.text(raw.space.source.name.sql),
        as_json({"model": model_format.outline(model), "check": check}),
        db.text(compose("TABLE {}", cells.sql)),
        as_json(bounds),
    )
    notices, failure = rules.notices(report.pop("notices")), report.pop("failure")
    return Checked(report, notices, failure)


def checked_codes(model: Model, value: Callable[[str], sql.Composable], constants: Constants) -> sql.Composable:
    """Return the array of a row's codes. A NaN without a bin is new, though the draw takes it as the highest."""
    codes = []
    for name, coding in model.codings.items():
        code, fitted_bins = coding.code(value(name), constants), name not in model.policy.edges and coding.edges
        if fitted_bins and "NaN" not in fitted_bins and coding.value_type in TYPES_WITH_NAN:
            code = compose("CASE WHEN {} = 'NaN' THEN {} ELSE {} END", value(name), coding.size, code)
        codes.append(code)
    return compose("ARRAY[{}]", joined(codes))


def check_part(model: Model) -> dict[str, Any]:
    """Return what latentpre.compare_rows needs. The sensitive columns come first among the codes."""
    counts = [coding.counts for coding in model.codings.values()]
    return {"columns": list(model.codings), "counts": counts, "groups": model.groups}
