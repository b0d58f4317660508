"""What an audit costs grows no faster than its groups and classes need."""

import numpy as np
import pandas as pd
import pytest

from experiments.made_up import coded
from latentpre_db import InputError, Policy, Settings
from latentpre_db.commands.steps.auditing import audit_task
from latentpre_db.criteria import Criteria


def planned(frame, sensitive):
    policy = Policy(label="y", sensitive=sensitive)
    return audit_task(coded(frame, policy), policy, Settings(), "t", Criteria())


def test_too_many_groups_are_refused_before_any_is_paired():
    at = np.arange(200_000)
    with pytest.raises(InputError) as refusal:
        planned(pd.DataFrame({"a": at % 499, "b": at % 503, "y": at % 2}), ["a", "b"])
    assert refusal.value.code == "over_limit"


def test_a_group_that_is_too_small_to_judge_has_one_entry_with_all_its_rates():
    at = np.arange(600)
    entries = planned(pd.DataFrame({"s": np.where(at < 400, at % 2, at // 10), "y": at % 5}), ["s"]).run().entries
    assert len(entries) == 2 * 5 + 20
    assert (entries[-1].outcome, entries[-1].impact_ratio) == ("4", 1)
    assert entries[-1].rates == dict.fromkeys("01234", 0.2)
