"""Columns that settle each other come out in combinations that the source has, or a warning names them."""

import numpy as np
import pandas as pd
import pytest

from latentpre_db import evaluate, repair
from latentpre_db.report.wording import reason
from tests.support.tables import ROLES, generator, loans_frame, other_warnings

ONE_HOT = ["is_east", "is_north", "is_south", "is_west"]
TIED = {
    "one-hot": ONE_HOT,
    "first level dropped": ONE_HOT[1:],
    "one-hot with NULLs": ["maybe_east", "maybe_north", "maybe_south"],
    "a flag and its opposite": ["is_west", "not_west"],
    "a code and its name": ["code", "area"],
    "a city and its region": ["city", "area"],
}


@pytest.fixture(scope="module")
def tied(cluster):
    frame, random = loans_frame(), generator(37)
    frame = frame.join(pd.get_dummies(frame.area, prefix="is"))
    frame["not_west"], frame["code"] = 1 - frame.is_west, frame.area.factorize()[0]
    frame["city"] = frame.area + random.integers(0, 3, len(frame)).astype(str)
    frame["village"] = np.where(frame.id % 10, frame.city, frame.area + frame.note)
    frame["postcode"] = frame.code * 100 + random.integers(0, 20, len(frame))
    frame["post_town"] = "town " + frame.postcode.astype(str)
    frame["title"] = frame.sex + frame.area
    with cluster.database() as db:
        db.put("t", frame)
        for name in ("east", "north", "south"):
            db.run(f"ALTER TABLE t ADD maybe_{name} int")
            db.run(f"UPDATE t SET maybe_{name} = is_{name}::int WHERE id % 10 > 0")
        yield db


def repaired(db, inadmissible, **options):
    return repair(db.dsn, "t", **{**ROLES, "inadmissible": inadmissible, **options})


def new_combinations(db, columns):
    names = ", ".join(columns)
    return db.rows(f"SELECT {names} FROM t_repaired EXCEPT SELECT {names} FROM t")


@pytest.mark.parametrize("kind", TIED)
def test_tied_columns_are_redrawn_together(tied, kind):
    result = repaired(tied, [*TIED[kind], "club"])
    assert (result.blocks, other_warnings(result)) == ([TIED[kind], ["club"]], [])
    assert min(result.changed.values()) > 0.15
    assert new_combinations(tied, TIED[kind]) == []


def test_both_engines_draw_the_same_rows(tied):
    sums = set()
    for engine in ("memory", "sql"):
        result = repaired(tied, ["is_east", "club", *ONE_HOT[1:], "city"], engine=engine, tolerance=1e-3)
        assert (result.engine, result.blocks) == (engine, [[*ONE_HOT, "city"], ["club"]])
        sums.add(tied.checksum("t_repaired"))
    assert len(sums) == 1
    assert reason(result.identification[0]).startswith("redrawn (as one with is_north, is_south, is_west, city):")


def test_a_group_that_is_all_there_is_stays_as_it_was_and_ranks_the_rows_as_one(tied):
    result = repaired(tied, ONE_HOT)
    assert list(result.changed) == ["approved"]
    assert (result.blocks, result.latent_states) == ([[], []], 2)
    assert result.identification[0]["tied_to"] == tuple(ONE_HOT[1:])


@pytest.mark.parametrize("role", ["admissible", "additional"])
def test_a_tie_to_an_allowed_column_is_named(tied, role):
    result = repaired(tied, [*ONE_HOT[:3], "club"], **{role: [*ROLES[role], "is_west"]})
    assert 'changes "is_east", "is_north", "is_south" but not the tied "is_west"' in result.warnings[0]


def test_a_tie_to_a_sensitive_column_holds(tied):
    result = repaired(tied, ["title", "club"], admissible=["grade", "income"], additional=[])
    assert result.changed["title"] > 0.15
    assert (new_combinations(tied, ["sex", "title"]), other_warnings(result)) == ([], [])


@pytest.mark.parametrize("changed", [{}, {"min_stratum": 30}])
def test_the_paper_preset_draws_them_apart_and_says_so_whatever_else_is_set(tied, changed):
    result = repaired(tied, ONE_HOT, preset="paper", max_iterations=20, **changed)
    assert result.settings.as_printed
    assert new_combinations(tied, ONE_HOT)
    assert any('"is_west" are tied to each other, but the paper' in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("columns", "said"),
    [(["village", "area"], 'rare values of "village" count as one'), (["postcode", "post_town"], 'bin of "postcode"')],
)
def test_a_tie_that_bins_or_rare_values_can_break_is_named(tied, columns, said):
    roles = {**ROLES, "inadmissible": [*columns, "club"]}
    result = evaluate(tied.dsn, "t", methods=["latentpre"], models=["rf"], trees=1, first_folds=1, **roles)
    assert result.records[0]["fits"][0]["blocks"] == [columns, ["club"]]
    assert any(said in warning for warning in result.warnings)


def test_a_code_with_many_values_keeps_its_name_once_it_is_categorical(tied):
    result = repaired(tied, ["postcode", "post_town", "club"], categorical=["postcode"])
    assert result.changed["postcode"] > 0.5
    assert (new_combinations(tied, ["postcode", "post_town"]), other_warnings(result)) == ([], [])


@pytest.mark.parametrize("copies", [["area", "copy"], ["moved_in", "registered"]])
def test_near_copies_do_not_explain_each_other_away_and_keep_their_link_to_the_label(db, copies):
    frame, random = loans_frame(), generator(59)
    frame["area"] = frame.area.map({"north": 0, "east": 1, "south": 2, "west": 3})
    frame["copy"] = np.where(random.random(len(frame)) < 0.99, frame.area, random.permutation(frame.area))
    frame["moved_in"] = frame.area * 400 + random.integers(0, 900, len(frame))
    frame["registered"] = frame.moved_in + random.integers(0, 30, len(frame))
    db.put("t", frame)
    assert sorted(map(sorted, repaired(db, [*copies, "club"]).blocks)) == sorted([copies, ["club"]])
    new = db.frame("TABLE t_repaired")
    assert new[copies[0]].corr(new[copies[1]]) > 0.95
    # A column that is left, or is drawn given its copy, has a correlation of about 0.
    assert new[copies[0]].corr(new.approved) > 0.1
