"""The paper's nine scenarios, against the figures of the authors' code."""

import tomllib

import pytest

from experiments.scenarios import SCENARIOS, protocol
from latentpre_db import evaluate

PARENTS = {
    "adult_perfect": {"marital_status", "relationship"},
    "adult_ambiguous": {"marital_status", "relationship", "age"},
    "adult_absent": {"marital_status", "relationship"},
    **{scenario: {"age_cat", "score_text"} for scenario in SCENARIOS[:3]},
}

# Over nine seeds COMPAS has a mean ROD of 0.52 to 0.61, and one seed's standard deviation is up to 0.08. Unrepaired it
# has 0.94 to 1.02, so the margin over the authors' code that suits the other data sets would pass almost anything.
COMPAS_SEEDS = range(6)
MOST_COMPAS_ROD = 0.7


def most_rod(reference, scenario):
    return MOST_COMPAS_ROD if "compas" in scenario else reference.authors_rod[scenario] + 0.2


def evaluated(public, folder, scenario, **options):
    table = scenario.split("_")[0]
    policy = folder / "policies" / f"{scenario}.toml"
    methods = ["original", "dropped", "latentpre"]
    result = evaluate(
        public(table).dsn, table, policy=policy, methods=methods, models=["rf"], **protocol(scenario), **options
    )
    return result.results.groupby("method")[["auc", "rod"]].mean()


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_bare_command_runs_and_finds_the_expected_columns(public, folder, scenario):
    table = scenario.split("_")[0]
    db = public(table)
    db.cli("policy", "set", "--table", table, "--policy", folder / "policies" / f"{scenario}.toml")
    result = db.json("repair", "--table", table)
    assert result["converged"]
    assert all(result["blocks"])
    if scenario in PARENTS:
        assert {*result["blocks"][0], *result["blocks"][1]} == PARENTS[scenario]
    after = next(g for g in result["audit"]["after"] if g["columns"] == ["sex"] and not g["reference"])
    assert 0.85 < after["odds_ratio"] < 1 / 0.85


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_defaults_stay_close_to_the_authors_code_and_the_references_match(public, folder, reference, scenario):
    found, given = (
        evaluated(public, folder, scenario, seed=COMPAS_SEEDS if "compas" in scenario else 0),
        reference.loc[scenario],
    )
    for method in ("original", "dropped"):
        assert found.auc[method] == pytest.approx(given[f"{method}_auc"], abs=1e-4)
        assert found.rod[method] == pytest.approx(given[f"{method}_rod"], abs=0.01)
    assert found.auc.latentpre >= given.authors_auc - (0.015 if "census" in scenario else 0.01)
    assert found.rod.latentpre <= most_rod(reference, scenario)


@pytest.mark.parametrize("scenario", SCENARIOS[:6])
def test_the_paper_preset_matches_the_authors_code(public, folder, reference, scenario):
    found = evaluated(public, folder, scenario, preset="paper", seed=COMPAS_SEEDS if "compas" in scenario else [0, 1])
    assert found.auc.latentpre >= reference.authors_auc[scenario] - 0.005
    assert found.rod.latentpre <= most_rod(reference, scenario)


def test_raw_adult_goes_through_load_suggest_repair_and_audit_untouched(public, tmp_path):
    db, table = public("adult_unbinned"), ("--table", "adult_unbinned")
    text = db.cli("policy", "suggest", *table, "--label", "income", "--sensitive", "sex,race").stdout
    assert {"relationship", "marital_status"} <= set(tomllib.loads(text)["inadmissible"])
    (tmp_path / "adult.toml").write_text(text)
    db.cli("audit", *table, "--policy", tmp_path / "adult.toml", "--max-odds-ratio", 1.25, status=3)
    assert db.json("repair", *table, "--policy", tmp_path / "adult.toml")["rows"] == 32_561
    db.cli("audit", "--table", "adult_unbinned_repaired", "--max-odds-ratio", 1.25)
