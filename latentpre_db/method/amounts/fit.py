"""Either method for a continuous label, from the counts to the formula of a row's new place."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from latentpre_db.counts.formulas import Floats, Ints, Name, Steps, evaluate, run, total
from latentpre_db.counts.tables import Totals
from latentpre_db.errors import InputError
from latentpre_db.method.amounts.latent import drawing
from latentpre_db.method.amounts.relabel import relabelling
from latentpre_db.method.amounts.ruler import PLACE, Ruler
from latentpre_db.method.audit.gaps.values import Values
from latentpre_db.method.draws import UNIFORM_RANGE, UNIFORMS, Fit, drawn
from latentpre_db.method.groups import GROUP, find_groups
from latentpre_db.method.latent.ranks import may_rank
from latentpre_db.policy import Policy
from latentpre_db.settings import Settings


@dataclass(frozen=True, kw_only=True)
class AmountFit(Fit):
    """The label's code is its PLACE among the `points`."""

    points: Floats
    states: int

    @property
    def summary(self) -> dict[str, Any]:
        return super().summary | {"latent_states": self.states}


def check_method(policy: Policy, settings: Settings) -> None:
    printed = settings.method == "latent" and settings.as_printed
    if printed or settings.method == "reweigh":
        raise InputError(
            "unusable_label",
            f'{"--preset paper" if printed else "--method reweigh"} needs a label with classes, and "{policy.label}" '
            f"is an amount; {'leave it out' if printed else 'use --method relabel or latent'}",
        )


def fit_amounts(counts: Totals, values: Values, policy: Policy, settings: Settings) -> AmountFit:
    """`values` has the inadmissible columns and the allowed ones."""
    groups, rows, ruler = find_groups(counts, policy.sensitive), values.rows, Ruler.of(values)
    random = np.random.default_rng(0)
    uniforms: dict[Name, Ints] = {name: random.integers(UNIFORM_RANGE, size=len(rows.n)) for name in UNIFORMS[:2]}
    if settings.method == "latent":
        states = settings.latent_states if policy.inadmissible and may_rank(policy) else 1
        own, score = drawing(counts, rows, ruler, groups, policy, states, uniforms)
    else:
        states, (own, score) = 0, relabelling(values, ruler, groups, policy, settings.strength)
    steps: Steps = {GROUP: groups.formula, **own}
    scores = evaluate(score, run(steps, {**rows.columns, **rows.sensitive, **uniforms, PLACE: ruler.places}))
    # The groups meet at the whole table's level.
    level = round(np.average(ruler.places * ruler.step - scores, weights=rows.n))
    steps[drawn(0)] = ruler.place_of(total([score], level), scores + level)
    return AmountFit(steps=steps, redrawn=[policy.label], groups=groups, points=ruler.points, states=states)
