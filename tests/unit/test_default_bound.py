"""What stops a repair that was given no bound."""

import numpy as np
import pandas as pd
import pytest

from experiments.made_up import coded
from latentpre_db import AuditError, Policy, Settings
from latentpre_db.commands.steps.auditing import audit_task
from latentpre_db.commands.steps.bounds import enforce
from latentpre_db.criteria import Criteria


def audited(rows, label, **criteria):
    at = np.arange(rows)
    frame = pd.DataFrame({"s": at % 2, "grade": at // 2 % 4, "tenth": at // 8 % 10})
    frame["y"] = label(frame)
    policy = Policy(label="y", sensitive=["s"], admissible=["grade"])
    return audit_task(coded(frame, policy), policy, Settings(), "t", Criteria(default_bound=True, **criteria)).run()


@pytest.mark.parametrize(
    "label",
    [
        lambda t: t.tenth < 4 + 2 * t.s,
        lambda t: t.tenth < 5 + 2 * (t.s == t.grade % 2) - 1,
        lambda t: t.grade < 2,
    ],
    ids=["a group", "a segment", "a column that records the decision"],
)
def test_rows_that_are_shown_to_be_biased_fail_it(label):
    with pytest.raises(AuditError, match="--no-bound") as failure:
        enforce(audited(4000, label))
    assert (failure.value.code, failure.value.audit.verdict) == ("bound_missed", "fail")


@pytest.mark.parametrize("rows", [48, 160])
def test_rows_that_are_too_few_to_tell_do_not(rows):
    result = audited(rows, lambda t: t.tenth < 4 + t.s)
    assert (result.entries[1].verdict, result.failures, result.verdict) == ("undecided", [], None)


def test_a_bound_that_is_given_takes_its_place():
    assert audited(4000, lambda t: t.tenth < 4 + 2 * t.s, max_odds_ratio=3).verdict == "pass"
