"""The query by which SQL alone can audit an output's rows. sql/catalog/5_watching.sql has the statistics."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from psycopg import sql

from latentpre_db.counts.formulas import Formula, Name
from latentpre_db.criteria import GapBound
from latentpre_db.method.scoring.builder import SCALE
from latentpre_db.postgres.counting.values.coding import Coding, with_finer
from latentpre_db.postgres.database import Database, compose, joined
from latentpre_db.postgres.drawing.draw import Draw
from latentpre_db.postgres.formulas import Constants, to_sql
from latentpre_db.postgres.layers import once_per_row

_GAP = sql.SQL("\0")
_CHANCE = "1 / (1 + exp(-least(greatest({}::float8 / {}, -30), 30)))"
_SUMS = """
SELECT codes, count(*) AS n, sum(w) AS w, sum(w * hit) AS hits,
       sum(w * hit * (1 - p)) AS a, sum(w * (1 - hit) * p) AS b,
       {0} * sum(w * w * hit * (1 - p) * (1 - p)) AS aa, {0} * sum(w * w * (1 - hit) * p * p) AS bb
FROM ({1}) AS scored GROUP BY codes"""

_SUMS_OF_AMOUNTS = """
SELECT codes, count(*) AS n, sum(w) AS w, sum(w * y) AS hits, sum(w * (y - p)) AS a, sum(w * p) AS b,
       {0} * sum(w * w * (y - p) * (y - p)) AS aa, {0} * sum(w * w) AS bb
FROM ({1}) AS scored GROUP BY codes"""


@dataclass(frozen=True)
class Amounts:
    """A continuous label is held between `low` and `high`. A score of 1 then stands for `low` + `unit`."""

    low: float
    high: float
    unit: float
    usual_gap: GapBound
    of_one_sign: bool


@dataclass(frozen=True)
class Watch:
    """What an output's rows looked like when they were audited."""

    codings: Mapping[str, Coding]
    score: Formula
    """The log-odds of `outcome` by the allowed columns."""
    outcome: int
    references: Mapping[str, str | None]
    unknown: Mapping[str, list[str | None]]
    rows: int
    design_effect: float
    """The most that clusters multiplied a variance by."""
    amounts: Amounts | None = None


def watch_part(db: Database, draw: Draw, watch: Watch, constants: Constants) -> dict[str, Any]:
    """Return it as a saved model holds it. The `query` has a gap for the rows."""
    policy, source = draw.model.policy, draw.source
    weight = draw.model.weight_column or policy.weight
    codings, label = with_finer(watch.codings, policy), source.columns[policy.label].as_label()

    def code(name: Name) -> sql.Composable:
        return codings[name].code(source.columns[codings[name].column].value, constants)

    score, classes = to_sql(watch.score, code, constants), watch.codings[policy.label].names()
    if own := watch.amounts:
        low, high, unit = (compose("{}::float8", repr(number)) for number in (own.low, own.high, own.unit / SCALE))
        template = "least(greatest({0}::float8, {1}), {2}) AS y, {1} + {3} * {4} AS p"
        sums, items = _SUMS_OF_AMOUNTS, compose(template, label.value, low, high, unit, score)
        kind: dict[str, Any] = {"max_gap": own.usual_gap.stored, "of_one_sign": own.of_one_sign}
    else:
        template, chance = "({} = {})::int4 AS hit, {} AS p", compose(_CHANCE, score, SCALE)
        sums, items = _SUMS, compose(template, code(policy.label), watch.outcome, chance)
        kind = {"outcome": classes[watch.outcome], "either_way": policy.positive is None and len(classes) == 2}
    codes, counted = joined([code(name) for name in watch.references]), sql.Identifier(weight) if weight else 1
    items = compose("ARRAY[{}]::int4[] AS codes, {}::float8 AS w, {}", codes, counted, items)
    rows = compose("{} AS output WHERE {} IS NOT NULL", _GAP, label.value)
    scored = once_per_row(items, rows, sharded=source.shard_key is not None)
    return {
        "query": db.text(compose(sums, compose("{}::float8", repr(watch.design_effect)), scored)).split("\0"),
        "traits": [
            {"column": name, "values": codings[name].names(), "reference": value, "unknown": watch.unknown[name]}
            for name, value in watch.references.items()
        ],
        **kind,
        "rows": watch.rows,
    }
