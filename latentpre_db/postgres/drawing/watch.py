"""The query by which SQL alone can audit an output's rows. sql/catalog/5_watching.sql has the statistics."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from psycopg import sql

from latentpre_db.counts.formulas import Formula, Name
from latentpre_db.method.scoring.builder import SCALE
from latentpre_db.postgres.counting.coding import Coding, with_finer
from latentpre_db.postgres.database import Database, compose, joined
from latentpre_db.postgres.drawing.draw import Draw
from latentpre_db.postgres.formulas import Constants, to_sql
from latentpre_db.postgres.layers import once_per_row

_GAP = sql.SQL("\0")
_CHANCE = "1 / (1 + exp(-least(greatest({}::float8 / {}, -30), 30)))"
_SUMS = """
SELECT codes, count(*) AS n, sum(w) AS w, sum(w * hit) AS hits,
       sum(w * hit * (1 - p)) AS a, sum(w * (1 - hit) * p) AS b,
       sum(w * w * hit * (1 - p) * (1 - p)) AS aa, sum(w * w * (1 - hit) * p * p) AS bb
FROM ({}) AS scored GROUP BY codes"""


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


def watch_part(db: Database, draw: Draw, watch: Watch, constants: Constants) -> dict[str, Any]:
    """Return it as a saved model holds it. The `query` has a gap for the rows."""
    policy, source, weight = draw.model.policy, draw.source, draw.model.weight_column
    codings, label = with_finer(watch.codings, policy), source.columns[policy.label].as_label()

    def code(name: Name) -> sql.Composable:
        return codings[name].code(source.columns[codings[name].column].value, constants)

    items = compose(
        "ARRAY[{}] AS codes, ({} = {})::int4 AS hit, {} AS p, {}::float8 AS w",
        joined([code(name) for name in policy.sensitive]),
        code(policy.label),
        watch.outcome,
        compose(_CHANCE, to_sql(watch.score, code, constants), SCALE),
        sql.Identifier(weight) if weight else 1,
    )
    rows = compose("{} AS output WHERE {} IS NOT NULL", _GAP, label.value)
    classes = watch.codings[policy.label].names()
    return {
        "query": db.text(compose(_SUMS, once_per_row(items, rows, sharded=source.shard_key is not None))).split("\0"),
        "traits": [
            {"column": name, "values": codings[name].names(), "reference": value, "unknown": watch.unknown[name]}
            for name, value in watch.references.items()
        ],
        "outcome": classes[watch.outcome],
        "either_way": policy.positive is None and len(classes) == 2,
        "rows": watch.rows,
    }
