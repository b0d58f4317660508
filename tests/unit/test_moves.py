import numpy as np
import pytest
from scipy.special import logit

from latentpre_db.counts.formulas import run, total
from latentpre_db.method.balance.moves import relabelling
from latentpre_db.method.draws import UNIFORM_RANGE, UNIFORMS, drawn
from latentpre_db.method.scoring.builder import SCALE


@pytest.mark.parametrize(("current", "target"), [(0.3, 0.5), (0.6, 0.1), (0.0005, 0.001), (0.999, 0.998), (0.2, 0.2)])
def test_relabel_moves_a_rate_to_its_target_with_the_fewest_changes_however_rare_the_outcome(current, target):
    steps = relabelling("y", *(total([], round(logit(rate) * SCALE)) for rate in (current, target)))
    uniform = np.arange(0, UNIFORM_RANGE, 64)
    raised, lowered = (
        (run(steps, {"y": np.full(len(uniform), y), UNIFORMS[1]: uniform})[drawn(0)] != y).mean() for y in (0, 1)
    )
    assert (1 - current) * raised == pytest.approx(max(0, target - current), rel=0.03)
    assert current * lowered == pytest.approx(max(0, current - target), rel=0.03)
