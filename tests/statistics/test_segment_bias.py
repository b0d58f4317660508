"""Effects that cancel over the whole table."""

import numpy as np
import pandas as pd
import pytest

from latentpre_db import AuditError, audit, repair
from tests.support.ratios import widest_ratio
from tests.support.tables import generator, group_effect, with_opposite_effects


@pytest.mark.parametrize("proxy", [False, True])
@pytest.mark.parametrize(
    ("by", "exact"),
    [("region", False), ("region", True), ("income", False), ("grade and region", True), ("the score", False)],
)
def test_opposite_effects_fail_the_bound_and_a_repair_removes_them(db, by, exact, proxy):
    frame, roles, score = with_opposite_effects(40_000, by, proxy=proxy, income=not exact)
    db.put("t", frame)
    with pytest.raises(AuditError, match=r"s = 1, where .*, has an odds ratio of") as failure:
        audit(db.dsn, "t", **roles, max_odds_ratio=1.25)
    found = failure.value.audit
    assert widest_ratio(found) < 1.25
    assert found.entries[1].verdict == "beyond"
    ratios = [np.log(segment.ratio.value) for segment in found.segments]
    assert min(ratios) < 0 < max(ratios)
    # The score's middle fifth lies in both halves.
    assert (min(ratios), max(ratios)) == pytest.approx((-1, 1), abs=0.6 if by == "the score" else 0.15)

    result = repair(db.dsn, "t", **roles, max_odds_ratio=1.25, strict=True)
    assert result.after.segments == []
    labels = db.frame("SELECT y FROM t_repaired ORDER BY id").y
    left = [group_effect(labels[half], frame.s[half], score[half]) for half in (frame.half, ~frame.half)]
    assert np.abs(left).max() <= 0.15


@pytest.mark.parametrize("effect", [0, -1])
def test_a_group_with_the_same_effect_everywhere_has_no_segment(db, effect):
    frame, roles, score = with_opposite_effects(40_000, "region", proxy=True, effect=0)
    luck = generator(52).logistic(size=len(frame))
    db.put("t", frame.assign(y=score + effect * frame.s + luck > 0))
    assert audit(db.dsn, "t", **roles).segments == []


@pytest.mark.parametrize(("branches", "effect"), [(300, 1), (900, 1), (300, 0)])
def test_opposite_effects_are_found_among_hundreds_of_values(db, branches, effect):
    random = generator(61, branches, effect)
    group, branch = random.random(40_000) < 0.45, random.integers(0, branches, 40_000)
    label = effect * random.choice([-1, 1], branches)[branch] * group + random.logistic(size=40_000) > 0
    db.put("t", pd.DataFrame({"s": group, "branch": branch, "y": label}), key=None)
    found = audit(db.dsn, "t", label="y", sensitive="s", admissible="branch", categorical="branch")
    assert found.entries[1].verdict == ("beyond" if effect else "within")


def test_a_group_that_is_refused_only_at_the_top_of_a_number_fails(db):
    frame, roles, _ = with_opposite_effects(40_000, "income", effect=0)
    top = frame.income > frame.income.quantile(0.98)
    db.put("t", frame.assign(y=frame.y * ~(top & (frame.s == 1))))
    with pytest.raises(AuditError, match="s = 1, where income is at least"):
        audit(db.dsn, "t", **roles, max_odds_ratio=1.25)
