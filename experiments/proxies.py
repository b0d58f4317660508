"""Made-up tables whose inadmissible columns tell both a merit and the group. The labels have a direct bias too."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

_ROWS, _COLUMNS = 60_000, 10
_ALLOWED = [f"a{position}" for position in range(_COLUMNS)]

ROLES: dict[str, dict[str, Any]] = {
    "postcodes": {"label": "y", "sensitive": ["s"], "inadmissible": ["postcode"], "admissible": ["grade"]},
    "continuous": {"label": "y", "sensitive": ["s"], "inadmissible": ["i0", "i1"], "admissible": _ALLOWED},
}


def postcodes() -> pd.DataFrame:
    """1,000 segregated postcodes, as whole numbers in no order."""
    random = np.random.default_rng(1)
    postcode, grade = random.integers(1000, size=_ROWS), random.integers(5, size=_ROWS)
    lean, economy = random.normal(size=(2, 1000))[:, postcode]
    s = random.random(_ROWS) < expit(1.5 * lean - 0.7)
    y = random.random(_ROWS) < expit(0.5 * grade + 0.7 * economy - 0.4 * lean - 0.6 * s - 0.5)
    return pd.DataFrame({"id": range(_ROWS), "s": s * 1, "postcode": 10_000 + postcode, "grade": grade, "y": y * 1})


def continuous() -> pd.DataFrame:
    """Ten allowed numbers and two inadmissible ones, all lower in the group."""
    random = np.random.default_rng(2)
    s, merit = random.random(_ROWS) < 0.4, random.normal(size=_ROWS)
    values = random.normal(size=(_ROWS, _COLUMNS)) - 0.3 * s[:, None]
    i0, i1 = (merit - lean * s + random.normal(0, 0.8, _ROWS) for lean in (0.8, 0.4))
    y = random.random(_ROWS) < expit(values.sum(axis=1) / np.sqrt(_COLUMNS) + merit - 0.5 * s + 0.3)
    return pd.DataFrame(values, columns=_ALLOWED).assign(id=range(_ROWS), s=s * 1, i0=i0, i1=i1, y=y * 1)


def twins(rows: pd.DataFrame) -> pd.DataFrame:
    """Give each row of `continuous` a twin in the other group, with the inadmissible values of one of that group.

    No two of its rows match, but within a group those values are independent of the allowed ones.
    """
    other = rows.assign(s=1 - rows.s)
    for group in (0, 1):
        drawn = rows[rows.s == group].sample(int((other.s == group).sum()), replace=True, random_state=0)
        other.loc[other.s == group, ["i0", "i1"]] = drawn[["i0", "i1"]].to_numpy()
    # A third of the reference's rows stand once more, so that it stays the larger group.
    return pd.concat([rows, other, rows[rows.s == 0][::3]], ignore_index=True)
