"""Boosted trees that are trained without the sensitive columns, after each method and after two other tools."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
import psycopg
from psycopg import sql
from sklearn.metrics import roc_auc_score

from experiments import other_tools, proxies, scenarios
from experiments.lab import Lab, markdown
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
_MOST_TO_TRAIN, _MOST_TO_TEST = 40_000, 100_000
_TOOLS = {
    "Kamiran and Calders": other_tools.kamiran_calders,
    "`ExponentiatedGradient`": other_tools.exponentiated_gradient,
}


def fair_models(lab: Lab) -> str:
    """AUC, and each group's gap in points among rows with the same allowed values, as means over three splits."""
    rows = []
    for name in ("compas", "adult", "acs", *proxies.ROLES):
        splits = [lab.once([name, number], partial(_listed, lab, name, number)) for number in range(_SPLITS)]
        groups = list(splits[0][0]["gaps"])
        rows.append([f"**{name}**", "", ", ".join(groups), "", ""])
        for records in zip(*splits, strict=True):
            mean = pd.DataFrame(records)[["auc", "changed"]].mean()
            points = [_points([record[key] for record in records], groups) for key in ("gaps", "forecast")]
            rows.append([records[0]["method"], f"{mean.auc:.3f}", *points, f"{mean.changed:.1%}" * bool(mean.changed)])
    return markdown(["", "AUC", "Gaps", "Their forecast", "Labels changed"], rows)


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


def _listed(lab: Lab, name: str, split: int) -> list[dict[str, Any]]:
    return list(_split(lab, name, split))


def _split(lab: Lab, name: str, split: int) -> Iterator[dict[str, Any]]:
    roles, whole = (ROLES | proxies.ROLES)[name], _read(lab, lab.table(name))
    shuffled, size = whole.sample(frac=1, random_state=split), min(_MOST_TO_TRAIN, len(whole) * 2 // 3)
    train, test, label = shuffled[:size], shuffled[size : size + _MOST_TO_TEST], roles["label"]
    matched, features = proxies.twins(test) if name == "continuous" else test, [*allowed(roles), *roles["inadmissible"]]

    def record(method: str, chance: Any, forecast: dict[str, float], changed: float = 0) -> dict[str, Any]:
        auc, found = roc_auc_score(test[label], chance[: len(test)]), gaps(matched, chance, roles)
        return {"method": method, "auc": auc, "gaps": found, "forecast": forecast, "changed": changed}

    with psycopg.connect(lab.dsn, autocommit=True) as connection:
        connection.execute("DROP TABLE IF EXISTS training, training_repaired")
        connection.execute(sql.SQL("CREATE TABLE training (LIKE {} INCLUDING ALL)").format(sql.Identifier(name)))
        insert = sql.SQL("INSERT INTO training SELECT * FROM {} WHERE id = ANY(%s)").format(sql.Identifier(name))
        connection.execute(insert, [train.id.tolist()])
    for method in METHODS:
        result = repair(lab.dsn, "training", method=method, replace=True, no_bound=True, **roles)
        before, after = (
            {
                f"{gap['columns'][0]} {gap['values'][0]}": gap[when]
                for gap in result.model_gaps
                if len(gap["values"]) == 1
            }
            for when in ("before", "after")
        )
        if method == METHODS[0]:
            yield record("No repair", predicted(train, matched, features, label), before)
            yield record("Dropped", predicted(train, matched, allowed(roles), label), {})
        chance = predicted(_read(lab, "training_repaired"), matched, features, label)
        yield record(f"`{method}`", chance, after, result.changed.get(label, 0))
    if name in ROLES:
        yield from (record(method, tool(train, matched, roles), {}) for method, tool in _TOOLS.items())


def _read(lab: Lab, table: str) -> pd.DataFrame:
    with psycopg.connect(lab.dsn) as connection:
        cursor = connection.execute(sql.SQL("SELECT * FROM {} ORDER BY id").format(sql.Identifier(table)))
        frame = pd.DataFrame(cursor.fetchall(), columns=[column.name for column in cursor.description or ()])
    return frame.astype({column.name: float for column in cursor.description or () if column.type_display == "numeric"})


def _points(splits: list[dict[str, float]], groups: list[str]) -> str:
    means = pd.DataFrame(splits).mean()
    return ", ".join(f"{round(100 * means[group], 1) + 0:+.1f}" for group in groups if group in means)
