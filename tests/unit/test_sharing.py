from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from latentpre_db.counts import sharing
from tests.support.tables import counts_of, generator

NAMES = list("abcdefghij")
REQUESTS = [[*pair, "x", "y"] for pair in combinations(NAMES, 2)] + [["y", "b"], ["a", "b", "x", "y"]]


def answers():
    frame = pd.DataFrame(generator(14).integers(0, 4, (5000, 12)), columns=[*NAMES, "x", "y"])
    counts, scans = counts_of(frame), []

    def count(columns):
        scans.append(columns)
        return counts.table(columns)

    return frame, sharing.shared_tables(REQUESTS, counts.sizes, count), scans


@pytest.mark.parametrize(("room", "most_scans"), [(1_000_000, 6), (300, len(REQUESTS))])
def test_shared_scans_give_each_request_its_own_table(monkeypatch, room, most_scans):
    monkeypatch.setattr(sharing, "_WAITING_CELLS", room)
    frame, tables, scans = answers()
    for request, table in zip(REQUESTS, tables, strict=True):
        expected = frame.groupby(request).size()
        assert np.array_equal(table.codes, expected.index.to_frame())
        assert np.array_equal(table.n, expected)
    assert len(scans) <= most_scans


def test_requests_that_are_never_reached_cost_no_scan():
    _, tables, scans = answers()
    next(tables)
    assert len(scans) == 1
