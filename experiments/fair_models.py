"""Boosted trees that are trained without the sensitive columns, after each method and after two other tools."""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import psycopg
from psycopg import sql
from sklearn.metrics import roc_auc_score

from experiments import proxies, scenarios
from experiments.lab import Lab, markdown
from experiments.other_tools import exponentiated_gradient, kamiran_calders
from experiments.same_values import allowed, gaps, predicted
from latentpre_db import evaluate, repair
from latentpre_db.settings import METHODS

# These roles were chosen by a language model, for testing. They are no view on what is lawful.
ROLES: dict[str, dict[str, Any]] = {
    "compas": scenarios.roles("compas_ambiguous"),
    "adult": scenarios.roles("adult_ambiguous"),
    "acs": {
        "label": "high_income",
        "sensitive": ["sex", "race"],
        "inadmissible": ["marital_status", "relationship", "birthplace", "age", "hours"],
        "admissible": ["schooling", "occupation"],
        "additional": ["employer"],
    },
    "hmda": {
        "label": "high_priced",
        "positive": 0,
        "sensitive": ["race"],
        "inadmissible": ["loan_amount", "property_value", "intro_rate_period"],
        "admissible": ["loan_to_value_ratio", "debt_to_income_ratio", "income"],
        "additional": ["term_360", "conforming"],
    },
}
_SPLITS = 3
_MOST_TO_TRAIN, _MOST_TO_TEST = 40_000, 60_000


def fair_models(lab: Lab) -> str:
    """AUC, and each group's gap in points among rows with the same allowed values, as means over three splits."""
    rows = []
    for name in ("compas", "adult", "acs", *proxies.ROLES):
        splits = [lab.once([name, number], partial(_methods, lab, name, number)) for number in range(_SPLITS)]
        groups = list(splits[0][0]["gaps"])
        rows.append([f"**{name}**", "", ", ".join(groups), "", ""])
        for records in zip(*splits, strict=True):
            mean = pd.DataFrame(records)[["auc", "changed"]].mean()
            points = [_points([record[key] for record in records], groups) for key in ("gaps", "forecast")]
            rows.append([records[0]["method"], f"{mean.auc:.3f}", *points, f"{mean.changed:.1%}" * bool(mean.changed)])
    return markdown(["", "AUC", "Gaps", "Their forecast", "Labels changed"], rows)


def other_tools(lab: Lab) -> str:
    """Decisions on the first split: their accuracy, and each group's gap in points among rows with the same values."""
    rows = []
    for name in ("compas", "adult", "acs"):
        records = lab.once([name, 0], partial(_methods, lab, name, 0)) + lab.once([name], partial(_tools, lab, name))
        groups = list(records[0]["gaps"])
        rows.append([f"**{name}**", "", "", ", ".join(groups)])
        for record in records:
            auc = f"{record['auc']:.3f}" if record["auc"] else ""
            rows.append([record["method"], auc, f"{record['accuracy']:.1%}", _points([record["decided"]], groups)])
    return markdown(["", "AUC", "Accuracy", "Gaps in the decisions"], rows)


def strengths(lab: Lab) -> str:
    """AUC / the widest gap in points, by --strength, as `evaluate` measures them."""
    values, rows = [0.25, 0.5, 0.75, 0.9, 1], []
    for name in ("compas", "adult"):
        for method in ("relabel", "reweigh"):
            original, *swept = _swept(lab, name, method, values)
            rows.append([name, method, *(f"{r['auc']:.3f} / {100 * r['gap']:.1f}" for r in (original, *swept))])
    return markdown(["Data", "Method", "No repair", *map(str, values)], rows)


def _swept(lab: Lab, name: str, method: str, values: list[float]) -> list[dict[str, Any]]:
    options = {**ROLES[name], "models": ["gbt"], "without_sensitive": True, "folds": 3}
    options |= {"methods": ["original", method], "strength": values}
    return list(lab.once(options, lambda: evaluate(lab.dsn, lab.table(name), **options).to_dict()["results"]))


class _Split:
    """`matched` begins with the test rows. A model is its chance for each of those."""

    def __init__(self, lab: Lab, name: str, number: int) -> None:
        self.roles, whole = (ROLES | proxies.ROLES)[name], _whole(lab, name)
        shuffled, size = whole.sample(frac=1, random_state=number), min(_MOST_TO_TRAIN, len(whole) * 2 // 3)
        self.train, test = shuffled[:size], shuffled[size : size + _MOST_TO_TEST]
        self.matched = proxies.twins(test) if name == "continuous" else test
        self._hits = (test[self.roles["label"]] == test[self.roles["label"]].max()).to_numpy()

    def record(self, method: str, chance: np.ndarray, *, lottery: bool = False, **more: Any) -> dict[str, Any]:
        """A model decides by whether its chance is over a half, unless that is the chance of its decision."""
        decided, rows = chance if lottery else (chance > 0.5) * 1.0, len(self._hits)
        return {
            "method": method,
            "auc": None if lottery else roc_auc_score(self._hits, chance[:rows]),
            "accuracy": 1 - np.abs(decided[:rows] - self._hits).mean(),
            "gaps": gaps(self.matched, chance, self.roles),
            "decided": gaps(self.matched, decided, self.roles),
            "forecast": {},
            "changed": 0,
            **more,
        }


def _methods(lab: Lab, name: str, number: int) -> list[dict[str, Any]]:
    split, records = _Split(lab, name, number), []
    roles, label = split.roles, split.roles["label"]
    features = [*allowed(roles), *roles["inadmissible"]]
    with psycopg.connect(lab.dsn, autocommit=True) as connection:
        connection.execute("DROP TABLE IF EXISTS training, training_repaired")
        connection.execute(sql.SQL("CREATE TABLE training (LIKE {} INCLUDING ALL)").format(sql.Identifier(name)))
        insert = sql.SQL("INSERT INTO training SELECT * FROM {} WHERE id = ANY(%s)").format(sql.Identifier(name))
        connection.execute(insert, [split.train.id.tolist()])
    for method in METHODS:
        result = repair(lab.dsn, "training", method=method, replace=True, no_bound=True, **roles)
        alone = {f"{gap['columns'][0]} {gap['values'][0]}": gap for gap in result.model_gaps if len(gap["values"]) == 1}
        before, after = ({group: gap[when] for group, gap in alone.items()} for when in ("before", "after"))
        chance = predicted(_read(lab, "training_repaired"), split.matched, features, label)
        records.append(split.record(f"`{method}`", chance, forecast=after, changed=result.changed.get(label, 0)))
    return [
        split.record("No repair", predicted(split.train, split.matched, features, label), forecast=before),
        split.record("Dropped", predicted(split.train, split.matched, allowed(roles), label)),
        *records,
    ]


def _tools(lab: Lab, name: str) -> list[dict[str, Any]]:
    split = _Split(lab, name, 0)
    given = split.train, split.matched, split.roles
    return [
        split.record("Kamiran and Calders", kamiran_calders(*given)),
        split.record("`ExponentiatedGradient`", exponentiated_gradient(*given), lottery=True),
    ]


@cache
def _whole(lab: Lab, name: str) -> pd.DataFrame:
    return _read(lab, lab.table(name))


def _read(lab: Lab, table: str) -> pd.DataFrame:
    with psycopg.connect(lab.dsn) as connection:
        cursor = connection.execute(sql.SQL("SELECT * FROM {} ORDER BY id").format(sql.Identifier(table)))
        frame = pd.DataFrame(cursor.fetchall(), columns=[column.name for column in cursor.description or ()])
    return frame.astype({column.name: float for column in cursor.description or () if column.type_display == "numeric"})


def _points(splits: list[dict[str, float]], groups: list[str]) -> str:
    means = pd.DataFrame(splits).mean()
    return ", ".join(f"{round(100 * means[group], 1) + 0:+.1f}" for group in groups if group in means)
