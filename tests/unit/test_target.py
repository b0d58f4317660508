"""The search for the fair target, where a strong proxy leaves most chances near 0 or 1."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from latentpre_db.counts.formulas import run
from latentpre_db.method.balance.fit import fit_balance
from latentpre_db.method.draws import UNIFORM_RANGE, UNIFORMS, drawn
from latentpre_db.policy import Policy
from latentpre_db.settings import Settings
from tests.support.tables import counts_of, generator


@pytest.mark.parametrize("effect", [1, 2.5, 6])
def test_the_share_of_the_gap_that_goes_is_the_strength_however_strong_the_proxy(effect):
    random = generator(65, int(effect))
    group, allowed = (random.random(20_000) < 0.35).astype(int), random.integers(0, 5, 20_000)
    proxy = np.clip(np.rint(4 * (random.normal(size=20_000) + 1.2 * group)), -10, 14)
    label = (random.random(20_000) < expit(0.6 * allowed - effect * proxy / 4)).astype(int)
    frame = pd.DataFrame({"s": group, "a": allowed, "i": proxy.astype(int) + 10, "y": label})
    policy = Policy(label="y", sensitive="s", inadmissible="i", admissible="a")
    columns = {
        **{name: frame[name].to_numpy() for name in frame},
        UNIFORMS[1]: random.integers(UNIFORM_RANGE, size=20_000),
    }

    def gap(labels):
        rates = frame.assign(y=labels).groupby(["s", "a"]).y.mean()
        return (rates[1] - rates[0]).mean()

    for strength in (0.3, 0.6, 0.8, 0.9, 0.95, 1):
        fitted = fit_balance(counts_of(frame), policy, Settings(method="relabel", strength=strength))
        assert gap(run(fitted.steps, columns)[drawn(0)]) / gap(label) == pytest.approx(1 - strength, abs=0.08)
