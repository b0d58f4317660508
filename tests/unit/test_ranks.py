"""With one inadmissible parent the state is a rank, which must tell nothing of the group among comparable rows."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from latentpre_db import Policy, Settings
from latentpre_db.counts.formulas import run
from latentpre_db.method.draws import UNIFORM_RANGE, UNIFORMS, drawn
from latentpre_db.method.latent.fit import fit_latent
from latentpre_db.method.latent.sampling import STATE
from latentpre_db.method.latent.structure import find_structure
from latentpre_db.progress import Stopwatch
from tests.support.tables import counts_of, generator

ROWS = 12_000


def fitted(frame):
    policy = Policy(label="y", sensitive=["s"], inadmissible=["i"], admissible=[name for name in frame if "a" in name])
    return fit_latent(find_structure(counts_of(frame), policy, Settings(), Stopwatch()), policy, Settings())


def draws(fit, frame, copies=20):
    """Return so many copies of each row, with a state and a new label."""
    rows, random = pd.concat([frame] * copies, ignore_index=True), generator(90)
    columns = {name: rows[name].to_numpy().astype(np.int64) for name in rows}
    for uniform in UNIFORMS:
        columns[uniform] = random.integers(UNIFORM_RANGE, size=len(rows))
    found = run(fit.steps, columns)
    return rows.assign(state=found[STATE], y=found[drawn(0)])


def with_label(random, effect, **columns):
    return pd.DataFrame(columns).assign(y=random.random(ROWS) < expit(effect - 0.8 * columns["s"])).astype(int)


def difference_within(rows, column, by):
    """Return the group's coefficient in a least-squares fit with a term for each cell of `by`."""
    own = rows[["s", column]] - rows.groupby(by)[["s", column]].transform("mean")
    return (own.s * own[column]).sum() / (own.s**2).sum()


@pytest.mark.parametrize("agreement", [0.7, 0.97])
def test_each_group_has_the_same_share_of_each_state_though_a_flag_all_but_gives_it_away(agreement):
    random = generator(91)
    s, a = random.integers(0, 2, ROWS), random.integers(0, 3, ROWS)
    i = np.where(random.random(ROWS) < agreement - 0.02 * a, s, 1 - s)
    frame = with_label(random, 1.5 * i + 0.3 * a - 1, s=s, a=a, i=i)
    rows = draws(fitted(frame), frame)
    shares = pd.crosstab([rows.s, rows.a], rows.state, normalize="index").to_numpy()
    assert shares == pytest.approx(np.full((6, 6), 1 / 6), abs=0.007)
    assert (rows.groupby(["s", "i"]).state.mean().unstack().diff(axis=1)[1] > 2.5).all()


def test_the_state_is_even_within_each_branch_though_branches_are_segregated_and_tell_the_parent():
    random = generator(92)
    branch, lean = random.integers(0, 1000, ROWS), random.normal(size=1000)
    s = random.random(ROWS) < expit(2 * lean[branch])
    i = np.digitize(random.normal(-lean[branch]), np.linspace(-2, 2, 11))
    frame = with_label(random, 0.3 * (i - 5), s=s, a=branch, i=i)
    rows = draws(fitted(frame), frame)
    # A rank within the group alone would put it half a state ahead of its neighbours.
    assert abs(difference_within(rows, "state", "a")) < 0.05
    assert abs(difference_within(rows, "y", "a")) < 0.01
    assert rows.state.corr(rows.i) > 0.5


def test_the_state_is_even_at_each_income_though_the_parent_rises_with_it_in_one_group_and_falls_in_the_other():
    random = generator(93)
    s, income = random.integers(0, 2, ROWS), random.integers(0, 10, ROWS)
    i = np.digitize(random.normal((2 * s - 1) * (income - 4.5) / 3), np.linspace(-2, 2, 11))
    others = {f"a{number}": random.integers(0, 10, ROWS) for number in range(3)}
    frame = with_label(random, 0.3 * (i - 5), s=s, a=income, i=i, **others)
    means = draws(fitted(frame), frame).groupby(["a", "s"]).state.mean()
    assert means.to_numpy() == pytest.approx(np.full(20, 2.5), abs=0.15)


def test_a_group_that_the_fit_never_saw_or_hardly_saw_gets_its_state_by_lot():
    random = generator(94)
    s, a, i = random.integers(0, 2, ROWS), random.integers(0, 3, ROWS), random.integers(0, 4, ROWS)
    s[:5] = 2
    frame = with_label(random, i - 1.5, s=s, a=a, i=i)
    fit = fitted(frame)
    for group in (2, 3):
        states = draws(fit, frame.assign(s=group, i=3), copies=2).state
        assert np.bincount(states) / len(states) == pytest.approx(np.full(6, 1 / 6), abs=0.01)


def test_with_several_classes_the_parent_keeps_its_effect_on_each():
    random = generator(95)
    s, a = random.integers(0, 2, ROWS), random.integers(0, 3, ROWS)
    i = np.digitize(random.normal(0.5 * s), [-1, 0, 1])
    y = np.array([2, 0, 3, 1])[np.digitize(random.logistic(0.8 * i + 0.3 * a - s), [0, 1, 2])]
    frame = pd.DataFrame({"s": s, "a": a, "i": i, "y": y})
    rows = draws(fitted(frame), frame)
    for outcome in (2, 1):
        old, new = (each.y.eq(outcome).groupby([each.s, each.i]).mean()[0] for each in (frame, rows))
        assert (new[3] - new[0]) / (old[3] - old[0]) == pytest.approx(1, abs=0.3)
        assert abs(difference_within(rows.assign(y=rows.y.eq(outcome) * 1.0), "y", "a")) < 0.005
