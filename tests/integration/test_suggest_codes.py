"""`policy suggest` on columns with many values."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import mutual_info_score

from latentpre_db.commands.suggest import suggest
from latentpre_db.counts.tables import tabulate
from latentpre_db.method.telling import share_told
from tests.support.tables import generator


def test_postcodes_are_proxies_and_identifiers_get_no_role_whatever_their_type(db):
    random, rows = generator(112), 6000
    person, zip_code, branch = np.arange(rows) // 3, *random.integers(1200, size=(2, rows))
    s = random.random(2000)[person] < 0.4
    zip_code = np.where(random.random(rows) < 0.7, zip_code // 2 * 2 + s, zip_code)
    y = random.random(rows) < expit(1.5 * random.normal(size=1200)[branch])
    numbers = {"zip": 10001 + 29 * zip_code, "branch": branch, "customer_id": person, "batch_id": branch[::-1]}
    texts = {f"{name}_text": pd.Series(values).map("c{}".format) for name, values in numbers.items()}
    db.put("t", pd.DataFrame({"id": range(rows), "s": s, "y": y, "income": person * 7, **numbers, **texts}))
    roles = {found.column: found.role for found in suggest(db.dsn, "t", label="y", sensitive=["s"]).columns}
    expected = dict(zip(numbers, ["inadmissible", "additional", None, None], strict=True))
    assert roles == {"id": None, "income": "additional", **expected, **{f"{k}_text": v for k, v in expected.items()}}


@pytest.mark.parametrize(("levels", "lean"), [(5, 1), (4000, 0), (4000, 1)])
def test_the_share_that_a_column_tells_is_what_shuffling_it_loses(levels, lean):
    random, rows = generator(113, levels), 10_000
    code = random.integers(levels, size=rows)
    s = (random.random(rows) < expit(lean * random.normal(size=levels)[code] - 1)).astype(int)
    chance = np.mean([mutual_info_score(random.permutation(code), s) for _ in range(20)])
    expected = (mutual_info_score(code, s) - chance) / (mutual_info_score(s, s) - chance)
    assert share_told(tabulate([code, s], [levels, 2], np.ones(rows))) == pytest.approx(max(expected, 0), abs=0.005)
