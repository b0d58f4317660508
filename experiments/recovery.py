"""The recovery of a missing relationship (the paper's section 6.3), on a graph of our own with the paper's roles.

v0 (sensitive) -> v2, v3, v4, y        v1 (removed) -> v2, v4, y        v2 (inadmissible) -> v4, y
v3 (admissible) -> y                   v5 (removed) -> v2, v4, y        v4 (inadmissible) -> y
"""

from typing import Any

import numpy as np
import pandas as pd
import psycopg

from experiments.lab import Lab, markdown, pair
from latentpre_db import Policy, evaluate, repair
from latentpre_db.counts.formulas import Ints
from latentpre_db.counts.tables import tabulate
from latentpre_db.evaluation import capuchin, otclean
from latentpre_db.evaluation.dataset import Dataset, Split
from latentpre_db.method.independence import g_test
from latentpre_db.postgres.connection import connect
from latentpre_db.postgres.names import TableName
from latentpre_db.postgres.writing import loading

_ROWS = 50_000
_POLICY = Policy(label="y", sensitive=["v0"], inadmissible=["v2", "v4"], admissible=["v3"])
# Positions among the policy's columns: what is given, then the pair that is tested.
_LINKS = {
    "v0 and y, given v3": [3, 0, 4],
    "v2 and y, given v0 and v3": [0, 3, 1, 4],
    "v4 and y, given v0 and v3": [0, 3, 2, 4],
}


def generate() -> pd.DataFrame:
    random = np.random.default_rng(63)

    def levels(signal: Any, count: int = 4) -> Any:
        return pd.qcut(signal + random.normal(0, 1, _ROWS), count, labels=False)

    v0, v1, v5 = random.integers(0, 4, (3, _ROWS))
    v3 = levels(0.3 * v0)
    v2 = levels(0.4 * v0 + 1.2 * v1 + 0.5 * v5)
    v4 = levels(0.4 * v0 + 0.5 * v1 + 1.2 * v5 + 0.2 * v2)
    y = levels(0.25 * v0 + 0.6 * v1 + 0.6 * v5 + 0.5 * v3 + 0.1 * v2 + 0.1 * v4, 2)
    return pd.DataFrame({"id": np.arange(_ROWS), "v0": v0, "v1": v1, "v2": v2, "v3": v3, "v4": v4, "v5": v5, "y": y})


def recovery(lab: Lab) -> str:
    """Which links each method's output has, by G-test, and what a forest learns from it."""
    return str(lab.once("recovery", lambda: _table(lab.dsn)))


def _table(dsn: str) -> str:
    frame = generate()
    with connect(dsn) as db, db.transaction():
        types = dict.fromkeys(frame.columns, "bigint")
        loading.load_rows(db, TableName("public", "seven"), None, types, ["id"], frame.to_numpy().tolist())
    rows, random = frame[list(_POLICY.columns)].to_numpy(), np.random.default_rng(0)
    data, whole = Dataset(_POLICY, rows, [np.arange(4)] * 5, [None] * 5), Split(rows, rows[:0])
    outputs = {
        "original": rows,
        "latentpre": _repaired(dsn, latent_states=4),
        "`--preset paper`": _repaired(dsn, latent_states=4, preset="paper"),
        "no-latent": _repaired(dsn, latent_states=1, proxy_correction=False),
        "cap-mf": capuchin.by_factorisation(data, whole, random).train,
        "cap-ms": capuchin.by_max_sat(data, whole, random).train,
        "otclean": otclean.training_rows(data, whole, random).train,
    }
    common: dict[str, Any] = {"policy": _POLICY, "models": ["rf"], "latent_states": 4}
    scores = {record["method"]: record for record in evaluate(dsn, "seven", **common).records}
    scores["`--preset paper`"] = evaluate(dsn, "seven", methods=["latentpre"], preset="paper", **common).records[0]
    complete = evaluate(dsn, "seven", methods=["dropped"], admissible=["v1", "v3", "v5"], **common).records[0]
    table = [
        [name, *(_link(output, link) for link in _LINKS.values()), pair(scores[name])]
        for name, output in outputs.items()
    ]
    table += [[name, "", "", "", pair(scores[name])] for name in ("otclean-rt", "dropped")]
    return markdown(["Method", *_LINKS, "AUC / ROD"], [*table, ["dropped, with v1 and v5", "", "", "", pair(complete)]])


def _repaired(dsn: str, **settings: Any) -> Ints:
    repair(dsn, "seven", policy=_POLICY, **settings)
    with psycopg.connect(dsn) as connection:
        return np.array(connection.execute("SELECT v0, v2, v4, v3, y FROM seven_repaired").fetchall())


def _link(rows: Ints, columns: list[int]) -> str:
    test = g_test(tabulate(list(rows[:, columns].T), [4] * len(columns), np.ones(len(rows))))
    linked = test.p_value is not None and test.p_value < 0.001
    return f"{'linked' if linked else 'none'} ({1000 * test.statistic / (2 * len(rows)):.1f})"
