"""Boosted trees that are trained without the sensitive columns, after each of the three methods."""

from typing import Any

from experiments import scenarios
from experiments.lab import Lab, markdown
from latentpre_db import evaluate, repair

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
_PROTOCOL: dict[str, Any] = {"models": ["gbt"], "without_sensitive": True, "folds": 3, "max_rows": 60_000}
_METHODS = {"latentpre": "latent", "relabel": "relabel", "reweigh": "reweigh"}


def _evaluated(lab: Lab, name: str, methods: list[str], **sweep: Any) -> list[dict[str, Any]]:
    options = {**ROLES[name], **_PROTOCOL, **sweep, "methods": ["original", "dropped", *methods]}
    return list(lab.once(options, lambda: evaluate(lab.dsn, lab.table(name), **options).to_dict()["results"]))


def _repaired(lab: Lab, name: str, method: str) -> dict[str, Any]:
    options = {**ROLES[name], "method": method}
    return dict(lab.once(options, lambda: repair(lab.dsn, lab.table(name), **options).to_dict()))


def fair_models(lab: Lab) -> str:
    """Each group's gap in points, as measured and as forecast, with the AUC and the share of labels that changed."""
    rows = []
    for name, roles in ROLES.items():
        records = _evaluated(lab, name, list(_METHODS))
        groups = [(gap["columns"], gap["values"]) for gap in records[0]["gaps"]]
        rows.append([f"**{name}**", "", ", ".join(f"{column} {value}" for (column,), (value,) in groups), *[""] * 3])
        for record in records:
            method = record["method"]
            result, when = (
                _repaired(lab, name, _METHODS.get(method, "latent")),
                "after" if method in _METHODS else "before",
            )
            forecast = {(*gap["columns"], *gap["values"]): gap[when] for gap in result["model_gaps"]}
            rows.append(
                [
                    _METHODS.get(method, method),
                    f"{record['auc']:.3f}",
                    _points([gap["gap"] for gap in record["gaps"]]),
                    "" if method == "dropped" else _points([forecast[*columns, *values] for columns, values in groups]),
                    f"{record['impact_ratio']:.2f}",
                    f"{result['changed'].get(roles['label'], 0):.1%}" if method in _METHODS else "",
                ]
            )
    return markdown(["", "AUC", "Gaps", "Their forecast", "Impact ratio", "Labels changed"], rows)


def strengths(lab: Lab) -> str:
    """AUC / the widest gap in points, by --strength."""
    values, rows = [0.25, 0.5, 0.75, 0.9, 1], []
    for name in ("compas", "adult"):
        for method in ("relabel", "reweigh"):
            original, _, *swept = _evaluated(lab, name, [method], strength=values)
            rows.append([name, method, *(f"{r['auc']:.3f} / {100 * r['gap']:.1f}" for r in (original, *swept))])
    return markdown(["Data", "Method", "No repair", *map(str, values)], rows)


def _points(gaps: list[float]) -> str:
    return ", ".join(f"{100 * gap:+.1f}" for gap in gaps)
