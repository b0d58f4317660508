import numpy as np

from latentpre_db import Policy
from latentpre_db.counts.formulas import evaluate
from latentpre_db.counts.memory import MemoryCounts
from latentpre_db.method.sample_design import SAMPLE, needed_level, stands_for, usual_weight

POLICY = Policy(label="y", sensitive=["s"])


def weights(rows):
    """Return what a sampled row stands for, in a table with these rows by group and class."""
    columns = dict(zip("sy", np.nonzero(rows), strict=True))
    census = MemoryCounts(columns, dict(zip("sy", np.shape(rows), strict=True)), np.ravel(rows).astype(float))
    return evaluate(stands_for(census, POLICY, usual_weight(census.rows)), columns).reshape(np.shape(rows))


def test_a_small_group_and_a_rare_class_are_kept_whole():
    assert weights([[1_200_000, 700_000], [90_000, 8000], [1500, 500]]).tolist() == [[20, 20], [20, 20], [1, 1]]
    assert weights([[1_200_000, 2000], [790_000, 1000]]).tolist() == [[20, 1], [20, 1]]


def test_the_sample_stays_bounded_however_many_groups_are_small():
    rows = np.full((1000, 2), 5000)
    assert SAMPLE <= (rows / weights(rows)).sum() <= 2 * SAMPLE
    rows = np.vstack([[[50_000_000] * 2], np.full((900, 2), 400)])
    assert SAMPLE <= (rows / weights(rows)).sum() <= 2 * SAMPLE


def needed(rows):
    """Return the level that the sample must show, in a table with these rows by group and level."""
    columns = dict(zip("sa", np.nonzero(rows), strict=True))
    counts = MemoryCounts(columns, dict(zip("sa", np.shape(rows), strict=True)), np.ravel(rows).astype(float))
    return needed_level(counts, POLICY, "a", np.sum(rows, axis=0))


def test_small_levels_matter_only_where_a_group_has_many_of_its_rows():
    assert needed([[900_000] + [20] * 100, [95_000] + [20] * 100]) == 995_000
    assert needed([[900_000] + [20] * 100, [5000] + [20] * 100]) == 40
    assert needed([[900_000, 20], [15, 10]]) == 900_015


def test_small_levels_make_the_sample_denser_up_to_ten_times():
    assert [usual_weight(1_000_000, [level]) for level in (40, 150, 500, 9000)] == [1, 3, 10, 10]
    assert usual_weight(20_000_000, [40]) == 20
