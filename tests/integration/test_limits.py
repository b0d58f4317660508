"""Past a stated limit a run is refused, with a message that names the limit."""

import numpy as np
import pandas as pd
import pytest

from latentpre_db import InputError, Settings, limits
from tests.support.tables import FLAGS, ROLES, as_flags


def test_a_table_or_a_file_with_too_many_columns_is_refused(loans, tmp_path):
    loans.run("ALTER TABLE loans " + ", ".join(f"ADD c{i} int" for i in range(1000 - len(loans.columns("loans")))))
    loans.cli("audit", "--table", "loans", *FLAGS)
    loans.run("ALTER TABLE loans ADD one_more int")
    assert "1,001 columns, and the limit is 1,000" in loans.refused("repair", "--table", "loans", *FLAGS)
    pd.DataFrame(np.ones((2, 1001), int)).add_prefix("c").to_csv(tmp_path / "wide.csv", index=False)
    assert "1,001 columns, and the limit is 1,000" in loans.refused("load", tmp_path / "wide.csv", "--table", "wide")


@pytest.mark.parametrize(("name", "limit"), [("bins", 1000), ("copies", 1000), ("max_conditioning", 5)])
def test_a_setting_may_reach_its_limit_but_not_pass_it(name, limit):
    assert getattr(Settings(**{name: limit}), name) == limit
    with pytest.raises(InputError, match=f"{name} is {limit + 1}; .* the limit of {limit:,}"):
        Settings(**{name: limit + 1})


def test_a_model_with_too_many_parameters_is_refused(loans, monkeypatch):
    # Without pooling there is a parameter for each state and each combination that occurs.
    cells = ["grade, approved", "sex, grade, area", "sex, grade, club"]
    parameters = 2 * sum(loans.value(f"SELECT count(DISTINCT ({names})) FROM loans") for names in cells)
    flags = ("--table", "loans", "--dry-run", *as_flags({**ROLES, "additional": "", "min_stratum": 1}))
    monkeypatch.setattr(limits, "MAX_PARAMETERS", parameters - 1)
    assert f"{parameters} parameters, and the limit is {parameters - 1};" in loans.refused("repair", *flags)
    monkeypatch.setattr(limits, "MAX_PARAMETERS", parameters)
    loans.cli("repair", *flags)
