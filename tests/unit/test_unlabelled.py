import pytest
from statsmodels.stats.proportion import proportions_ztest

from latentpre_db.method.audit.groups.unlabelled import Unlabelled, clear_gap


@pytest.mark.parametrize("rows", [40, 400, 40_000])
def test_a_gap_in_missing_labels_counts_once_it_is_ten_points_and_beyond_chance(rows):
    clear = []
    for missing in range(0, rows + 1, rows // 40):
        z, _ = proportions_ztest([missing, 3100], [rows, 10_000])
        gap = missing / rows - 0.31
        clear.append(z >= 4.5 and gap >= 0.1)
        table = Unlabelled(missing + 3100, rows + 10_000)
        assert clear_gap(Unlabelled(missing, rows), table) == pytest.approx(gap * clear[-1])
    assert any(clear) and not all(clear)


def test_the_only_group_has_no_gap():
    assert clear_gap(Unlabelled(50, 100), Unlabelled(50, 100)) == 0
