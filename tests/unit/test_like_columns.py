"""Which binned columns count as much alike."""

import numpy as np
import pandas as pd
import pytest

from latentpre_db.counts.memory import MemoryCounts
from latentpre_db.method.audit.doubts.like_columns import like_pairs
from tests.support.tables import generator

ROWS, BINS = 3000, 40


def binned(*noises):
    """Return a column for each noise, which is added to what all share."""
    random = generator(92)
    shared = random.normal(size=ROWS)
    frame = pd.DataFrame({f"c{at}": shared + noise * random.normal(size=ROWS) for at, noise in enumerate(noises)})
    return frame.apply(pd.qcut, q=BINS, labels=False)


def pairs(frame):
    codes = {name: frame[name].fillna(BINS).to_numpy(np.intp) for name in frame}
    return like_pairs(MemoryCounts(codes, dict.fromkeys(frame, BINS + 1), np.ones(ROWS)), dict.fromkeys(frame, BINS))


def test_the_pairs_are_those_that_pandas_finds_among_the_rows_with_both_values():
    frame = binned(0.3, 0.1, 2, 0.2)
    frame = frame.assign(opposite=BINS - 1 - frame.c1, constant=5)
    frame = frame.mask(generator(93).random(frame.shape) < 0.3)
    correlation = frame.corr().to_numpy()
    close = [(a, b) for a in range(6) for b in range(a + 1, 6) if correlation[a, b] >= 0.9]
    assert len(close) == 3
    assert pairs(frame) == sorted(close, key=lambda pair: -correlation[pair])


@pytest.mark.parametrize(("code", "share"), [(BINS - 1, 0.04), (BINS - 1, 0.4), (0, 0.1), (BINS - 2, 0.1), (9, 0.3)])
def test_a_placeholder_does_not_part_two_like_columns(code, share):
    frame = binned(0, 0.3)
    frame.loc[generator(94).random(ROWS) < share, "c1"] = code
    assert frame.c0.corr(frame.c1) < 0.9 and pairs(frame) == [(0, 1)]


def test_near_copies_of_one_column_do_not_crowd_out_another():
    found = pairs(binned(0.01, 0.01, 0.01, 0.01, 0.01, 0.2))
    assert len(found) == 15 and found[4][1] == 5
