"""The Python functions, called with NumPy's and pandas's values."""

import json

import numpy as np
import pandas as pd
import pytest

from latentpre_db import InputError, apply, audit, evaluate, repair

ROLES = {"label": "approved", "sensitive": ["sex"], "admissible": ["grade"]}


def test_numpy_keywords_give_the_run_that_pythons_give(loans):
    plain = repair(loans.dsn, "loans", output="plain", seed=3, edges={"grade": [1, 3]}, **ROLES)
    roles = {"label": np.str_("approved"), "sensitive": np.array(["sex"]), "admissible": pd.Index(["grade"])}
    result = repair(loans.dsn, np.str_("loans"), seed=np.int64(3), edges={"grade": np.array([1.0, 3.0])}, **roles)
    assert loans.content("loans_repaired") == loans.content("plain")
    assert json.loads(json.dumps(result.to_dict()))["settings"] == plain.to_dict()["settings"]


def test_a_table_or_an_output_that_is_not_a_name_is_refused(loans):
    frame = pd.DataFrame({"sex": ["f"]})
    for call, kind in [
        (lambda: repair(loans.dsn, frame, **ROLES), "DataFrame"),
        (lambda: repair(loans.dsn, "loans", output=frame, **ROLES), "DataFrame"),
        (lambda: audit(loans.dsn, None, **ROLES), "NoneType"),
        (lambda: apply(loans.dsn, "loans", model=3), "int"),
        (lambda: evaluate(loans.dsn, ["loans"], **ROLES), "list"),
    ]:
        with pytest.raises(InputError, match=f"by its name, not as this {kind}; give"):
            call()
    assert loans.relations() == {"public.loans"}
