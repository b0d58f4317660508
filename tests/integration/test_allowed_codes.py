"""Postcodes, branches and job titles are held equal with no flag, against regressions with a term for each code."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit
from statsmodels.discrete.conditional_models import ConditionalLogit

from latentpre_db import audit, repair
from tests.support.sampling import sample_small_tables
from tests.support.tables import generator


def segregated(rows, codes, bias, *, columns=1):
    """Group 1 has the worse codes. Without them, a fair table reads as an odds ratio of about 0.55."""
    random = generator(111, rows, codes, columns)
    frame = pd.DataFrame({f"code{at}": random.integers(codes, size=rows) for at in range(columns)})
    quality = sum(random.normal(size=codes)[frame[name]] for name in frame) / np.sqrt(columns)
    frame["s"] = (random.random(rows) < expit(-1.2 * quality - 0.5)).astype(int)
    frame["x"] = random.normal(-0.5 * frame.s)
    roles = {"label": "y", "sensitive": ["s"], "admissible": [name for name in frame if name != "s"]}
    frame["y"] = (random.random(rows) < expit(0.8 * quality + frame.x + bias * frame.s)).astype(int)
    return frame.assign(id=range(rows), quality=quality), roles


@pytest.mark.parametrize(("codes", "bias"), [(300, 0), (2000, 0), (2000, -0.7)])
def test_the_odds_ratio_is_that_of_a_conditional_regression_whatever_the_codes_type(db, codes, bias):
    frame, roles = segregated(5000, codes, bias)
    informative = frame[frame.groupby("code0").y.transform("nunique") == 2]
    fit = ConditionalLogit(informative.y, informative[["s", "x"]], groups=informative.code0).fit(disp=False)
    db.put("t", frame)
    for kind in ("bigint", "float8", "text"):
        db.run(f"ALTER TABLE t ALTER code0 TYPE {kind}")
        result = audit(db.dsn, "t", **roles)
        ratio = result.entries[1].ratio
        assert np.log(ratio.value) == pytest.approx(fit.params["s"], abs=fit.bse["s"])
        assert np.log(ratio.high / ratio.low) < 1.25 * 2 * 1.96 * fit.bse["s"]
        assert result.notices == []


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("bias", [0, -0.7])
def test_two_such_columns_are_held_equal_at_once(db, monkeypatch, sampled, bias):
    if sampled:
        sample_small_tables(monkeypatch, 2000)
    frame, roles = segregated(16_000, 70 if sampled else 1500, bias, columns=2)
    db.put("t", frame.assign(code1="c" + frame.code1.astype(str)))
    result = audit(db.dsn, "t", **roles)
    assert result.entries[1].adjusted.low < np.exp(bias) < result.entries[1].adjusted.high
    assert np.log(result.entries[1].ratio.value) == pytest.approx(bias, abs=0.12)
    assert (result.notices, bool(result.sampled_rows)) == ([], sampled)


@pytest.mark.parametrize("numeric", [False, True])
def test_two_columns_that_tell_the_group_only_together_are_held_equal(db, numeric):
    random, rows = generator(116, numeric), 4000
    title, branch, x = random.integers(20, size=rows), random.integers(20, size=rows), random.normal(size=rows)
    quality = random.normal(size=20)[title] * x if numeric else random.normal(size=(20, 20))[title, branch]
    frame = pd.DataFrame({"id": range(rows), "title": title.astype(str), "other": x if numeric else branch.astype(str)})
    frame["s"] = (random.random(rows) < expit(-1.2 * quality - 0.4)).astype(int)
    frame["y"] = (random.random(rows) < expit(quality)).astype(int)
    db.put("t", frame)
    roles = {"label": "y", "sensitive": ["s"], "admissible": ["title", "other"]}
    found = audit(db.dsn, "t", **roles).entries[1].ratio.value
    repair(db.dsn, "t", method="relabel", **roles)
    frame["new"] = [int(y) for (y,) in db.rows("SELECT y FROM t_repaired ORDER BY id")]
    before, after = (smf.logit(f"{y} ~ s + quality", frame.assign(quality=quality)).fit(disp=0) for y in ("y", "new"))
    assert np.log(found) == pytest.approx(before.params["s"], abs=2 * before.bse["s"])
    assert after.params["s"] == pytest.approx(0, abs=3 * after.bse["s"])


def test_rows_that_are_alone_with_their_value_are_compared_with_none(db):
    frame, roles = segregated(4000, 40, 0)
    # The group's lone rows are all refused, and the reference's are all approved.
    lone = frame.id < 400
    db.put("t", frame.assign(code0=np.where(lone, "lone" + frame.id.astype(str), frame.code0.astype(str))))
    db.run("UPDATE t SET y = 1 - s WHERE id < 400")
    ratio = audit(db.dsn, "t", **roles).entries[1].ratio
    assert ratio.low < 1 < ratio.high
    db.run("UPDATE t SET code0 = 'lone' || id WHERE id < 3000")
    assert {notice.code for notice in audit(db.dsn, "t", **roles).notices} == {"rare_values", "cannot_judge"}


@pytest.mark.parametrize("sampled", [False, True])
def test_a_sensitive_number_whose_values_are_codes_has_a_group_for_each(db, monkeypatch, sampled):
    if sampled:
        sample_small_tables(monkeypatch, 4000)
    random, rows = generator(114), 12_000
    origin = np.maximum(random.integers(-40, 60, rows), 0)
    y = random.random(rows) < np.where(origin % 20 == 7, 0.2, 0.6)
    db.put("t", pd.DataFrame({"id": range(rows), "s": origin, "x": random.normal(size=rows), "y": y}))
    result = audit(db.dsn, "t", label="y", sensitive=["s"], admissible=["x"])
    assert {entry.values[0] for entry in result.entries if entry.verdict == "beyond"} == {"7", "27", "47"}
    assert bool(result.sampled_rows) == sampled


@pytest.mark.parametrize(("as_text", "gap", "sampled"), [(True, 0, False), (False, -2000, False), (False, 0, True)])
def test_a_pay_gap_is_that_of_a_regression_with_a_term_for_each_title(db, monkeypatch, as_text, gap, sampled):
    if sampled:
        sample_small_tables(monkeypatch, 1500)
    random, rows = generator(115), 12_000 if sampled else 4000
    # Half of the titles are senior and well paid, and the group holds few of those. In the small table they are rare.
    title = random.integers(35, size=rows) + 35 * (random.random(rows) < (0.5 if sampled else 0.08))
    s, tenure = (random.random(rows) < 0.55 - title / 160).astype(int), random.integers(15, size=rows)
    pay = 45_000 * np.exp(title / 30) + 800 * tenure + gap * s + random.normal(0, 3000, rows)
    frame = pd.DataFrame({"id": range(rows), "title": title * 37 % 71, "s": s, "tenure": tenure, "pay": pay})
    db.put("t", frame.astype({"title": str}) if as_text else frame)
    result = audit(db.dsn, "t", score="pay", sensitive=["s"], admissible=["title", "tenure"], reference="s=0")
    fit = smf.ols("pay ~ s + tenure + C(title)", frame).fit()
    figures = result.entries[1].scores
    assert figures.gap == pytest.approx(fit.params["s"], abs=fit.bse["s"])
    assert (figures.gap_high - figures.gap_low) / (2 * 1.96) == pytest.approx(fit.bse["s"], rel=0.15)
    assert bool(result.sampled_rows) == sampled
