"""What boosted trees without the sensitive columns learn from each method's output, on real tables."""

import tomllib

import pandas as pd
import pytest

from latentpre_db import repair
from tests.support.tables import generator
from tests.support.trained import fair_score, forecast_of, measured

# The share of a gap of 3 points or more that may stay, unless under 2 points do.
MOST_LEFT = {"relabel": 0.4, "reweigh": 0.5}


@pytest.mark.parametrize("scenario", ["compas_ambiguous", "adult_ambiguous", "acs", "hmda"])
def test_each_method_keeps_its_word(db, folder, scenario):
    policy = folder / "policies" / f"{scenario}.toml"
    roles, frame = tomllib.loads(policy.read_text()), pd.read_csv(folder / f"{scenario.split('_')[0]}.csv.gz")
    frame = frame.iloc[generator(64).permutation(len(frame))[:60_000]]
    train, test = frame[: len(frame) * 65 // 100], frame[len(frame) * 65 // 100 :]
    db.put("t", train.astype({name: object for name in train if train[name].dtype.kind == "O"}))
    score = fair_score(train, test, roles)
    (original, before), (dropped, _) = (measured(train, test, roles, score, dropped=drop) for drop in (False, True))
    clear = [group for group, gap in before.items() if abs(gap) >= 0.03]
    assert clear or scenario == "hmda"

    for method in ("relabel", "reweigh", "latent"):
        result = repair(db.dsn, "t", policy=policy, method=method)
        auc, after = measured(db.frame("TABLE t_repaired ORDER BY id"), test, roles, score)
        print(
            scenario,
            method,
            original,
            dropped,
            auc,
            result.changed,
            [
                (
                    g,
                    round(before[g], 4),
                    round(after[g], 4),
                    forecast_of(result)[g]["before"],
                    forecast_of(result)[g]["after"],
                )
                for g in before
            ],
            result.model_auc,
            result.warnings,
        )
        if method == "latent":
            assert auc >= dropped
            for group in clear:
                forecast = forecast_of(result)[group]
                assert after[group] / before[group] == pytest.approx(forecast["after"] / forecast["before"], abs=0.2)
        else:
            assert all(abs(after[group]) <= max(MOST_LEFT[method] * abs(before[group]), 0.02) for group in clear)
            assert auc >= (dropped - 0.005 if "compas" in scenario else (original + dropped) / 2)
            assert sum(result.changed.values()) <= 0.13
