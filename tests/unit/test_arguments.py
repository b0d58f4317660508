"""NumPy's and pandas's values are taken wherever Python's own are."""

import doctest
import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from latentpre_db import InputError, Policy, Settings, policy, settings
from latentpre_db.evaluation.protocol import Protocol


def as_json(record):
    return json.dumps(asdict(record))


@pytest.mark.parametrize("listed", [np.array, pd.Index, pd.Series, pd.Categorical, lambda x: list(np.array(x))])
def test_lists_can_be_arrays_indexes_and_series(listed):
    def records(wrap):
        roles = {"sensitive": wrap(["s"]), "admissible": wrap(["a", "b"]), "additional": wrap([])}
        edges = {"a": wrap([1, 3]), "b": wrap([0.5])}
        return Policy(label="y", edges=edges, **roles), Protocol(methods=wrap(["latentpre", "dropped"]))

    assert repr(records(listed)) == repr(records(list))


def test_numbers_and_booleans_are_stored_as_pythons():
    given = Settings(seed=np.int64(3), bins=np.array(4, np.uint8), significance=np.float32(0.1), random_start=np.True_)
    assert as_json(given) == as_json(Settings(seed=3, bins=4, significance=0.1, random_start=True))
    given = Protocol(folds=np.int32(3), budget=np.float32(5), without_sensitive=np.True_)
    assert as_json(given) == as_json(Protocol(folds=3, budget=5.0, without_sensitive=True))
    assert Policy(label=np.str_("y"), sensitive="s", positive=np.True_).positive == "true"


@pytest.mark.parametrize(
    ("edges", "text"),
    [
        (pd.Series([0.1], dtype="float32"), "0.1"),
        (np.array(["2024-03-01"], "datetime64[ns]"), "2024-03-01 00:00:00"),
        (pd.DatetimeIndex(["2024-03-01"], tz="Asia/Tokyo"), "2024-03-01 00:00:00+09:00"),
        (np.array([90 * 10**9], "timedelta64[ns]"), "0:01:30"),
    ],
)
def test_an_edge_keeps_its_meaning(edges, text):
    assert Policy(label="y", sensitive="s", edges={"a": edges}).edges == {"a": (text,)}


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: Settings(seed=np.float64(1.5)), "seed is 1.5; give a whole number"),
        (lambda: Settings(copies=np.True_), "copies is True; give a whole number"),
        (lambda: Policy(label="y", sensitive=np.arange(2)), "give a list of column names"),
        (lambda: Policy(label="y", sensitive=pd.DataFrame({"s": ["f"]})), "give a list of column names"),
        (lambda: Policy(label="y", sensitive="s", positive=np.array([0, 1])), "give one value of the label"),
        (lambda: Policy(label="y", sensitive="s", edges={"a": np.eye(2)}), "edges must give each column"),
    ],
)
def test_what_is_wrong_in_python_is_wrong_in_numpy(make, said):
    with pytest.raises(InputError, match=said):
        make()


@pytest.mark.parametrize("module", [policy, settings])
def test_the_docstrings_examples_hold(module):
    failed, attempted = doctest.testmod(module)
    assert attempted and not failed


@pytest.mark.parametrize("record", [Policy, Settings])
def test_the_docstrings_describe_each_parameter(record):
    assert [name for name in record.__dataclass_fields__ if f"    {name}: " not in record.__doc__] == []
