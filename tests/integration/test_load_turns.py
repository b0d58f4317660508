"""Loads that meet each other, or a limit of the server."""

import json
import random

import pytest

from tests.support.servers import until


@pytest.mark.parametrize("exists", [True, False])
def test_two_loads_of_one_table_take_turns(db, tmp_path, exists):
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text("id,file\n" + "".join(f"{row},{name}\n" for row in range(10)))
    gate = db.connect()
    if exists:
        db.cli("load", tmp_path / "a.csv", "--table", "t")
        gate.execute("LOCK TABLE t IN SHARE MODE")
    else:
        gate.execute("CREATE TABLE t ()")
    loads = [db.spawn("load", tmp_path / f"{name}.csv", "--table", "t", "--replace", "--json") for name in "ab"]
    until(lambda: len(db.backends("wait_event_type = 'Lock'")) == 2)
    gate.rollback()
    assert [json.loads(load.communicate()[0]).get("rows") for load in loads] == [10, 10]
    assert db.rows("SELECT count(*), count(DISTINCT file) FROM t") == [(10, 1)]


def test_a_row_that_no_page_can_hold_is_bad_input(db, tmp_path):
    numbers = random.Random(0)
    rows = [[f"e{i}" for i in range(768)], [str(numbers.random()) for _ in range(768)]]
    (tmp_path / "wide.csv").write_text("\n".join(map(",".join, rows)))
    assert db.json("load", tmp_path / "wide.csv", "--table", "t", status=2)["code"] == "over_limit"
    assert db.relations() == set()
