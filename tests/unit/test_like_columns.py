"""Which binned columns count as much alike."""

import numpy as np
import pandas as pd

from latentpre_db.counts.memory import MemoryCounts
from latentpre_db.method.audit.like_columns import like_pairs
from tests.support.tables import generator


def test_the_pairs_are_those_that_pandas_finds_among_the_rows_with_both_values():
    random, rows = generator(92), 3000
    shared = random.normal(size=rows)
    frame = pd.DataFrame(
        {f"c{at}": shared + noise * random.normal(size=rows) for at, noise in enumerate([0.3, 0.1, 2, 0.2])}
    )
    frame = frame.assign(opposite=-shared).apply(pd.qcut, q=40, labels=False).assign(constant=0)
    frame = frame.mask(random.random(frame.shape) < 0.3)
    codes = {name: frame[name].fillna(40).to_numpy(np.intp) for name in frame}
    counts = MemoryCounts(codes, dict.fromkeys(frame, 41), np.ones(rows))
    correlation = frame.corr().to_numpy()
    close = [(a, b) for a in range(6) for b in range(a + 1, 6) if correlation[a, b] >= 0.9]
    assert len(close) == 3
    assert like_pairs(counts, dict.fromkeys(frame, 40)) == sorted(close, key=lambda pair: -correlation[pair])
