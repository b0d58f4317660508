"""Which columns count as tied, and how identification treats them."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2_contingency

from latentpre_db import Policy, Settings
from latentpre_db.method.latent.identify import identify
from latentpre_db.method.latent.ties import find_units, tied_outside
from tests.support.tables import counts_of, generator


def dummies(values, prefix="d"):
    return pd.get_dummies(values, prefix=prefix, prefix_sep="", dtype=int)


def ties(frame, merged=()):
    return [unit for unit in find_units(counts_of(frame), list(frame), merged) if len(unit) > 1]


def with_noise(frame, random):
    return frame.assign(coin=random.integers(0, 2, len(frame)), die=random.integers(0, 6, len(frame)))


SHARES = {
    "even": [0.25] * 4,
    "two values": [0.3, 0.7],
    "one value in most rows": [0.05, 0.85, 0.06, 0.04],
    "many rare values": [0.4] + [0.6 / 59] * 59,
    "a long tail": [0.5**power for power in (*range(1, 11), 10)],
}


@pytest.mark.parametrize("nulls", [False, True])
@pytest.mark.parametrize(("shares", "dropped"), [(s, d) for s in SHARES for d in (0, 1) if len(SHARES[s]) - d > 1])
def test_a_one_hot_group_is_one_unit_with_or_without_its_first_level(shares, dropped, nulls):
    random = generator(30)
    group = dummies(random.choice(len(SHARES[shares]), 2000, p=SHARES[shares])).iloc[:, dropped:]
    if nulls:
        group.loc[random.random(2000) < 0.1] = 2
    # Codes go by frequency, so either of them can mean yes.
    group.iloc[:, ::2] = group.iloc[:, ::2].replace({0: 1, 1: 0})
    assert ties(with_noise(group, random)) == [tuple(group)]


def test_separate_groups_stay_apart_and_a_chain_is_one_unit():
    random = generator(31)
    city, code = random.integers(0, 24, 600), random.integers(0, 5, 600)
    frame = pd.DataFrame({"region": city // 6, "code": code, "city": city, "name": (code + 2) % 5, "port": city % 2})
    frame = frame.join(dummies(random.integers(0, 3, 600), "a")).join(dummies(random.integers(0, 3, 600), "b"))
    expected = [("region", "city", "port"), ("code", "name"), ("a0", "a1", "a2"), ("b0", "b1", "b2")]
    assert ties(with_noise(frame, random)) == expected


@pytest.mark.parametrize("dropped", [0, 1])
def test_rare_flags_that_miss_part_of_another_group_by_luck_do_not_join_the_two(dropped):
    random = generator(42)
    home = dummies(random.choice(5, 4000, p=[0.1, 0.4, 0.3, 0.15, 0.05]), "home").iloc[:, dropped:]
    country = dummies(random.choice(22, 4000, p=[0.02, 0.96, *[0.001] * 20]), "country").iloc[:, dropped:]
    assert ties(home.join(country).assign(rare=np.arange(4000) < 4)) == [tuple(home), tuple(country)]


def test_a_rule_between_two_groups_joins_them_only_if_neither_is_known_to_be_whole():
    random = generator(43)
    status = random.choice(4, 4000, p=[0.1, 0.4, 0.25, 0.25])
    role = np.where(
        (status != 1) & (random.random(4000) < 0.65), 1, random.choice([0, 2, 3], 4000, p=[0.1, 0.45, 0.45])
    )
    frame = dummies(status, "status").join(dummies(role, "role"))
    assert ties(frame) == [tuple(frame)[:4], tuple(frame)[4:]]
    frame = frame.drop(columns=["status0", "role0"])
    assert ties(frame) == [tuple(frame)]


def test_the_code_for_all_rare_cities_does_not_hide_that_a_city_settles_its_region():
    city = generator(32).integers(0, 40, 2000)
    frame = pd.DataFrame({"city": np.minimum(city, 30), "region": city % 4})
    assert (ties(frame), ties(frame, ["city"])) == ([], [("city", "region")])


@pytest.mark.parametrize("rows", [30, 100, 1000])
def test_independent_columns_are_not_tied_however_small_or_sparse_the_table(rows):
    lucky = 0
    for stream in range(5):
        random = generator(33, rows, stream)
        flags = random.random((rows, 14)) < np.geomspace(1 / rows, 0.4, 14)
        wide = random.integers(0, [3, 3, 8, rows, 50 * rows], (rows, 5))
        frame = pd.DataFrame(np.column_stack([flags, wide, np.arange(rows), np.zeros(rows)])).add_prefix("c")
        frame = frame.apply(lambda column: column.factorize()[0])
        assert ties(frame) == []
        assert tied_outside(counts_of(frame), [(name,) for name in frame.columns[::2]], frame.columns[1::2], ()) == {}
        together = flags.T.astype(int) @ flags
        lucky += ((together == 0) & (np.outer(flags.sum(axis=0), flags.sum(axis=0)) > 0)).sum()
    assert lucky > 100, "many pairs of flags should miss each other by luck"


def test_columns_that_agree_in_most_rows_are_not_tied():
    random = generator(34)
    flag, level = random.integers(0, 2, 2000), random.integers(0, 4, 2000)
    near = {"near_flag": flag ^ (random.random(2000) < 0.02), "near_level": level + (random.random(2000) < 0.02)}
    assert ties(pd.DataFrame({"flag": flag, "level": level, **near})) == []


def test_a_column_of_another_role_is_tied_to_a_member_or_to_the_whole_unit():
    random = generator(35)
    city = random.integers(0, 12, 3000)
    home = dummies(random.choice(22, 3000, p=[0.2, 0.01, *[0.79 / 20] * 20]))
    frame = with_noise(home.assign(city=city, region=city // 4, street=city * 3 + random.integers(0, 3, 3000)), random)
    group = tuple(home)[2:]
    found = tied_outside(counts_of(frame), [group, ("city",)], ["d1", "region", "street", "coin", "die"], ())
    assert found == {group: ["d1"], ("city",): ["region", "street"]}


def findings(frame, inadmissible):
    policy = Policy(label="y", sensitive=["s"], inadmissible=inadmissible, admissible=["a"])
    counts = counts_of(frame)
    return identify(counts, policy, Settings(), find_units(counts, inadmissible, ()))


@pytest.mark.parametrize("effect", [0, 0.3])
def test_a_one_hot_group_gets_the_finding_of_the_column_that_it_stands_for(effect):
    random = generator(36)
    frame = pd.DataFrame(random.integers(0, [2, 2, 4], (4000, 3)), columns=["s", "a", "home"])
    frame = frame.join(dummies(frame.home)).assign(y=random.random(4000) < 0.3 + effect * (frame.home == 1))
    (whole,), members = findings(frame, ["home"]), findings(frame, ["d0", "d1", "d2", "d3"])
    assert whole.parent == bool(effect)
    assert [(found.parent, found.given) for found in members] == [(whole.parent, whole.given)] * 4
    assert members[2].p_value == pytest.approx(whole.p_value, rel=1e-6, abs=0)
    assert members[2].tied_to == ("d0", "d1", "d3")


def test_a_regions_effect_is_not_lost_among_its_cities():
    # Each city has 40 rows, with 18 or 22 hits by its region.
    city, place = np.divmod(np.arange(4000), 40)
    frame = pd.DataFrame({"s": 0, "a": 0, "city": city, "region": city % 2, "y": place < 18 + 4 * (city % 2)})
    assert chi2_contingency(pd.crosstab(frame.city, frame.y)).pvalue > 0.5
    assert [found.parent for found in findings(frame, ["city", "region"])] == [True, True]
