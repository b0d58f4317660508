"""A made-up table like the paper's first example."""

import numpy as np
import pandas as pd
from scipy.special import expit

from tests.support.tables import generator


def with_postcodes(rows, codes):
    """A postcode tells the group and the local economy, and the group's odds are lower by 0.8 in logarithms."""
    random = generator(96, codes)
    lean, economy, code = *random.normal(size=(2, codes)), random.integers(0, codes, rows)
    s = (random.random(rows) < expit(1.5 * lean[code] - 0.5)).astype(int)
    income = random.normal(0.3 * economy[code] - 0.4 * s).round(3)
    odds = 0.5 * income + 0.9 * economy[code] - 0.2 * lean[code] - 0.8 * s
    frame = pd.DataFrame({"id": np.arange(rows), "s": s, "postcode": 10_000 + 7 * code, "income": income})
    return frame.assign(y=(random.random(rows) < expit(odds)).astype(int))
