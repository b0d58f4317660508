"""What boosted trees without the sensitive columns learn from each method's output, on real tables."""

import tomllib

import pandas as pd
import pytest

from latentpre_db import repair
from tests.support.tables import generator
from tests.support.trained import forecast_of, measured

# The share of a gap of 3 points or more that may stay, unless under 1.5 points do. One split adds its own luck.
MOST_LEFT = {"relabel": 0.3, "reweigh": 0.4}


def split(db, folder, scenario, stream=0):
    """Put 65% of at most 60,000 rows in the table `t`. Return the roles, those rows, and others to test on."""
    roles = tomllib.loads((folder / "policies" / f"{scenario}.toml").read_text())
    frame = pd.read_csv(folder / f"{scenario.split('_')[0]}.csv.gz")
    frame, rows = frame.iloc[generator(64, stream).permutation(len(frame))], min(len(frame), 60_000) * 65 // 100
    db.run("DROP TABLE IF EXISTS t")
    db.put("t", frame[:rows])
    return roles, frame[:rows], frame[rows : rows + 100_000]


def trained_on(db, method, test, roles, score):
    result = repair(db.dsn, "t", method=method, replace=True, **roles)
    return result, *measured(db.frame("TABLE t_repaired ORDER BY id"), test, roles, score)


@pytest.mark.parametrize("scenario", ["compas_ambiguous", "adult_ambiguous", "acs"])
def test_two_methods_close_each_clear_gap_and_the_default_leaves_what_it_forecasts(db, folder, scenario):
    roles, train, test = split(db, folder, scenario)
    (original, before), (dropped, _) = (measured(train, test, roles, dropped=drop) for drop in (False, True))
    clear = [group for group, gap in before.items() if abs(gap) >= 0.03]
    assert clear
    for method, share in MOST_LEFT.items():
        result, auc, after = trained_on(db, method, test, roles, None)
        assert all(abs(after[group]) <= max(share * abs(before[group]), 0.015) for group in clear)
        assert auc >= (dropped - 0.005 if "compas" in scenario else (original + dropped) / 2)
        assert sum(result.changed.values()) <= 0.13
        assert not any(entry.verdict == "beyond" for entry in [*result.after.entries, *result.after.segments])
    result, _, after = trained_on(db, "latent", test, roles, None)
    for group in clear:
        forecast = forecast_of(result)[group]
        assert after[group] / before[group] == pytest.approx(forecast["after"] / forecast["before"], abs=0.2)


@pytest.mark.parametrize("method", MOST_LEFT)
def test_two_methods_keep_most_of_the_accuracy_on_hmda_where_no_gap_is_clear(db, folder, method):
    roles, train, test = split(db, folder, "hmda")
    unmatched = test.id.to_numpy()
    original, dropped = (measured(train, test, roles, unmatched, dropped=drop)[0] for drop in (False, True))
    result, auc, _ = trained_on(db, method, test, roles, unmatched)
    assert auc >= (original + dropped) / 2
    assert sum(result.changed.values()) <= 0.13


def test_the_default_has_a_latent_attribute_on_hmda_and_is_as_accurate_as_dropping(db, folder):
    """The two are near each other, and one split's luck is as large as their difference."""
    gains = []
    for stream in range(6):
        roles, train, test = split(db, folder, "hmda", stream)
        result, auc, _ = trained_on(db, "latent", test, roles, test.id.to_numpy())
        assert result.latent_states > 1
        gains.append(auc - measured(train, test, roles, test.id.to_numpy(), dropped=True)[0])
    assert sum(gains) >= 0
