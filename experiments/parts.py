"""The experiments on the public data sets. Each returns one table."""

from statistics import mean
from typing import Any

from experiments.lab import Lab, markdown, pair
from experiments.scenarios import AUTHORS, CLAIMS, SCENARIOS

PRESETS = ("default", "paper")
_OTHERS = ("no-latent", "cap-mf", "cap-ms", "otclean", "otclean-rt")
_SEEDS = [0, 1, 2]
_BUDGET = 120


def _repairs(lab: Lab, scenario: str, preset: str) -> list[dict[str, Any]]:
    return lab.run(scenario, "latentpre", preset=preset, seed=_SEEDS)


def _means(records: list[dict[str, Any]]) -> tuple[float, float]:
    return mean(record["auc"] for record in records), mean(record["rod"] for record in records)


def authors(lab: Lab) -> str:
    """The forest after our repair and after the authors' code, as means over three seeds."""
    rows = []
    for scenario in SCENARIOS:
        original, dropped = _repairs(lab, scenario, "default")[:2]
        pairs = [AUTHORS[scenario][:2], *(_means(_repairs(lab, scenario, preset)[2:]) for preset in PRESETS)]
        rows.append([scenario, pair(original), pair(dropped), *(f"{auc:.4f} / {rod:.2f}" for auc, rod in pairs)])
    return markdown(["Scenario", "original", "dropped", "Authors' code", "Default", "`--preset paper`"], rows)


def claims(lab: Lab) -> str:
    """Discrimination removed and utility lost, beside what the paper reports."""
    rows = []
    for scenario, claimed in CLAIMS.items():
        original = _repairs(lab, scenario, "default")[0]
        pairs = [AUTHORS[scenario][:2], *(_means(_repairs(lab, scenario, preset)[2:]) for preset in PRESETS)]
        shares = [claimed, *((1 - rod / original["rod"], 1 - auc / original["auc"]) for auc, rod in pairs)]
        rows.append([scenario, *(f"{removed:.0%} / {lost:.1%}" for removed, lost in shares)])
    return markdown(["Scenario", "The paper", "Authors' code", "Default", "`--preset paper`"], rows)


def _all_methods(lab: Lab, model: str) -> str:
    rows = []
    for scenario in SCENARIOS:
        records = lab.run(scenario, ",".join(["latentpre", *_OTHERS]), model, budget=_BUDGET)
        printed = lab.run(scenario, "latentpre", model, preset="paper")[2]
        rows.append([scenario, *map(pair, [*records[:3], printed, *records[3:]])])
    return markdown(["Scenario", "original", "dropped", "latentpre", "`--preset paper`", *_OTHERS], rows)


def forest(lab: Lab) -> str:
    """Every method, with the random forest."""
    return _all_methods(lab, "rf")


def network(lab: Lab) -> str:
    """Every method, with the MLP."""
    return _all_methods(lab, "mlp")


def independence(lab: Lab) -> str:
    """The latent attribute against each sensitive column and both: the worst of the three, as means over the fits."""
    rows = []
    for scenario in SCENARIOS:
        row = [scenario]
        for preset in PRESETS:
            fits = [fit["latent_checks"] for record in _repairs(lab, scenario, preset)[2:] for fit in record["fits"]]
            by_columns = list(zip(*fits, strict=True))
            nmi = max(mean(check["nmi"] for check in checks) for checks in by_columns)
            row += [f"{nmi:.1e}", f"{min(mean(check['p_value'] for check in checks) for checks in by_columns):.2f}"]
        rows.append(row)
    return markdown(["Scenario", "NMI, default", "p, default", "NMI, paper", "p, paper"], rows)


def _sweep(lab: Lab, scenarios: list[str], sweeps: dict[str, list[Any]], folds: int) -> str:
    runs = [(scenario, preset) for scenario in scenarios for preset in PRESETS]
    rows = []
    for setting, values in sweeps.items():
        options: dict[str, Any] = {setting: values, "first_folds": folds}
        columns = [lab.run(scenario, "latentpre", preset=preset, **options)[2:] for scenario, preset in runs]
        flag = "--" + setting.replace("_", "-")
        rows += [[f"`{flag} {value:g}`", *map(pair, records)] for value, *records in zip(values, *columns, strict=True)]
    return markdown(["Setting", *(f"{scenario}, {preset}" for scenario, preset in runs)], rows)


def sweeps(lab: Lab) -> str:
    """Latent states, iterations and tolerance on Adult, over the first two folds."""
    values: dict[str, list[Any]] = {
        "latent_states": [1, 2, 4, 6],
        "max_iterations": [10, 50, 200],
        "tolerance": [1e-2, 1e-4, 1e-6],
    }
    return _sweep(lab, ["adult_ambiguous", "adult_absent"], values, folds=2)


def copies(lab: Lab) -> str:
    """COMPAS, enlarged."""
    return _sweep(lab, ["compas_ambiguous", "compas_absent"], {"copies": [1, 2, 5, 10]}, folds=5)


def without_sensitive(lab: Lab) -> str:
    """The forest when it may not see the sensitive columns."""
    rows = []
    for scenario in SCENARIOS[:6]:
        shown, hidden = (
            _repairs(lab, scenario, "default"),
            lab.run(scenario, "latentpre,no-latent", without_sensitive=True),
        )
        rows.append([scenario, *map(pair, [shown[2], hidden[0], hidden[2], hidden[3], hidden[1]])])
    return markdown(["Scenario", "latentpre, with S", "original", "latentpre", "no-latent", "dropped"], rows)
