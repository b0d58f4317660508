import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import mutual_info_score, normalized_mutual_info_score
from statsmodels.stats.contingency_tables import StratifiedTable

from latentpre_db.method import independence
from latentpre_db.method.latent.identify import identify
from latentpre_db.policy import Policy
from latentpre_db.settings import Settings
from tests.support.tables import counts_of, generator


def frame_of(stream, strata):
    random = generator(3, stream)
    z = random.integers(0, strata, 400)
    x = (z + random.integers(0, 3, 400)) % 5
    return pd.DataFrame({"z": z, "x": x, "y": (x + random.integers(0, 4, 400)) % 6})


@pytest.mark.parametrize("stream", range(3))
def test_chi_square_is_scipys(stream):
    frame = frame_of(stream, 4)
    expected = stats.chi2_contingency(pd.crosstab(frame.x, frame.y), correction=False)
    found = independence.chi_square(counts_of(frame).table(["x", "y"]))
    assert (found.statistic, found.freedom) == (pytest.approx(expected.statistic), expected.dof)
    assert found.p_value == pytest.approx(expected.pvalue, rel=1e-9, abs=0)


@pytest.mark.parametrize("strata", [1, 4, 150])
def test_g_test_adds_up_scipys_over_the_levels_that_each_stratum_has(strata):
    frame = frame_of(0, strata)
    parts = [
        stats.chi2_contingency(pd.crosstab(part.x, part.y), correction=False, lambda_="log-likelihood")
        for _, part in frame.groupby("z")
    ]
    found = independence.g_test(counts_of(frame).table(["z", "x", "y"]))
    assert found.statistic == pytest.approx(sum(part.statistic for part in parts))
    assert found.freedom == sum(part.dof for part in parts)


def test_the_pooled_test_is_cochran_mantel_and_haenszels_and_in_one_stratum_pearsons():
    frame = frame_of(0, 20).assign(x=lambda f: f.x % 2, y=lambda f: f.y // 3)
    cells = frame.groupby(["z", "x", "y"]).size().reindex(pd.MultiIndex.from_product([range(20), (0, 1), (0, 1)]))
    expected = StratifiedTable(list(cells.fillna(0).to_numpy().reshape(-1, 2, 2))).test_null_odds()
    assert independence.pooled_test(counts_of(frame).table(["z", "x", "y"])) == (pytest.approx(expected.statistic), 1)
    table = counts_of(frame_of(1, 4).assign(y=lambda f: f.y // 3)).table(["x", "y"])
    pearson = independence.chi_square(table)
    assert independence.pooled_test(table) == (pytest.approx(pearson.statistic * 399 / 400), pearson.freedom)


@pytest.mark.parametrize(("effect", "as_printed", "found"), [(2, False, True), (2, True, False), (0, False, False)])
def test_sparse_strata_hide_a_parent_only_from_the_method_as_printed(effect, as_printed, found):
    random = generator(3, 99)
    frame = pd.DataFrame(random.integers(0, [2, 25, 15, 15], (20_000, 4)), columns=["s", "i", "a", "b"])
    frame["i"] *= random.random(20_000) < 0.12
    frame["y"] = (random.logistic(size=20_000) < -2.5 - effect * (frame.i > 0)).astype(int)
    policy = Policy(label="y", sensitive=["s"], inadmissible=["i"], admissible=["a", "b"])
    assert identify(counts_of(frame), policy, Settings(as_printed=as_printed), [("i",)])[0].parent == found


def test_conditional_mutual_information_is_the_mean_over_strata():
    frame = frame_of(1, 5)
    expected = sum(len(part) * mutual_info_score(part.x, part.y) for _, part in frame.groupby("z")) / len(frame)
    assert independence.mutual_information(counts_of(frame).table(["z", "x", "y"])) == pytest.approx(expected)


def test_normalised_mutual_information_is_scikit_learns():
    frame = frame_of(2, 3)
    found = independence.normalised_mutual_information(counts_of(frame).table(["x", "y"]))
    assert found == pytest.approx(normalized_mutual_info_score(frame.x, frame.y))


def test_a_test_without_degrees_of_freedom_says_nothing_and_removes_nothing():
    random = generator(4)
    x = random.integers(0, 2, 500)
    frame = pd.DataFrame({"s": random.integers(0, 2, 500), "x": x, "twin": x, "y": x ^ (random.random(500) < 0.1)})
    assert independence.g_test(counts_of(frame).table(["twin", "x", "y"])).p_value is None
    policy = Policy(label="y", sensitive=["s"], inadmissible=["x"], admissible=["twin"])
    assert identify(counts_of(frame), policy, Settings(), [("x",)])[0].parent


def test_identification_keeps_the_direct_parent_and_names_what_separates_the_others():
    random = generator(5)
    s, a, direct, noise = random.integers(0, 2, (4, 20_000))
    indirect = a ^ (random.random(20_000) < 0.2)
    y = random.random(20_000) < 0.15 + 0.3 * a + 0.3 * direct
    frame = pd.DataFrame({"s": s, "a": a, "direct": direct, "indirect": indirect, "noise": noise, "y": y})
    policy = Policy(label="y", sensitive=["s"], inadmissible=["direct", "indirect", "noise"], admissible=["a"])
    units = [(column,) for column in policy.inadmissible]
    found = identify(counts_of(frame), policy, Settings(significance=1e-4), units)
    assert [(finding.parent, finding.given) for finding in found[1:]] == [(False, ("a",)), (False, ())]
    assert found[0].parent
    shallow = identify(counts_of(frame), policy, Settings(significance=1e-4, max_conditioning=0), units)
    assert np.array_equal([finding.parent for finding in shallow], [True, True, False])


@pytest.mark.parametrize("base", [0, -2.5])
@pytest.mark.parametrize(("spread", "found"), [(0.8, True), (0, False)])
def test_a_column_of_thousands_of_small_levels_is_a_parent_only_if_it_has_an_effect_of_its_own(base, spread, found):
    random = generator(3, 98)
    frame = pd.DataFrame(random.integers(0, [2, 2000, 10], (40_000, 3)), columns=["s", "i", "a"])
    frame["s"] = np.where(random.random(40_000) < 0.6, frame.i % 2, frame.s)
    odds = base + frame.s + spread * random.normal(size=2000)[frame.i]
    frame["y"] = (random.logistic(size=40_000) < odds).astype(int)
    policy = Policy(label="y", sensitive=["s"], inadmissible=["i"], admissible=["a"])
    assert identify(counts_of(frame), policy, Settings(), [("i",)])[0].parent == found
