"""The method from EM on: from a structure to the formulas that draw new values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from latentpre_db import limits
from latentpre_db.counts.formulas import MISSING, Derived, Floats, OrElse, Steps, Take
from latentpre_db.counts.rewriting import inlined
from latentpre_db.counts.tables import Contingency, Counts, add_by
from latentpre_db.errors import InputError
from latentpre_db.method.draws import UNIFORMS, Fit, drawn
from latentpre_db.method.groups import GROUP
from latentpre_db.method.latent import em, proxy
from latentpre_db.method.latent.diagnostics import LatentCheck, check_latent, fixed_labels, state_profiles
from latentpre_db.method.latent.factors import Factor, count_cells, find_factor, start
from latentpre_db.method.latent.identify import Finding
from latentpre_db.method.latent.ranks import draw_rank
from latentpre_db.method.latent.sampling import STATE, draw_outcome, draw_state
from latentpre_db.method.latent.structure import Structure
from latentpre_db.method.scoring.bands import BAND
from latentpre_db.method.scoring.strata import BLOCK_STRATUM, LABEL_STRATUM, LabelStrata
from latentpre_db.notices import Notice
from latentpre_db.policy import Policy
from latentpre_db.settings import Settings


@dataclass(frozen=True, kw_only=True)
class LatentFit(Fit):
    findings: list[Finding]
    blocks: tuple[list[str], list[str]]
    estimate: em.Estimate
    latent_checks: list[LatentCheck]
    profiles: dict[str, Floats]
    """For each redrawn column, the share of each code within each latent state."""
    fixed_labels: float

    @property
    def summary(self) -> dict[str, Any]:
        return {
            "blocks": list(self.blocks),
            "latent_states": len(self.estimate.parameters.prior),
            "iterations": len(self.estimate.trace) - 1,
            "converged": self.estimate.converged,
        }


def fit_latent(structure: Structure, policy: Policy, settings: Settings) -> LatentFit:
    """Estimate the model's parameters, and write its draw."""
    counts, strata, groups, states = structure.counts, structure.strata, structure.groups, structure.states
    factors = [find_factor(counts, "label_cell", LABEL_STRATUM, [policy.label])]
    factors += [find_factor(counts, f"cell_{i}", BLOCK_STRATUM, b) for i, b in enumerate(structure.blocks) if b]
    _check_size(factors, states)
    # A block's strata lie within the groups, so the group adds no combination.
    cells = count_cells(counts, factors, {GROUP: len(groups)} if states > 1 else {})
    first = start(factors, states, settings.seed, plain=settings.random_start)
    estimate = em.estimate(cells, {f.cell: f.stratum for f in factors}, first, settings)
    parameters = estimate.parameters
    chances = _label_chances(structure.rates, counts.sizes[policy.label], strata, factors[0], parameters, settings)
    checks = check_latent(cells, parameters, groups, policy.sensitive, structure.sampled) if states > 1 else []
    state = draw_state(parameters.prior)
    if structure.ranked:
        ranking, table = structure.ranked
        parameters = replace(parameters, prior=np.full(settings.latent_states, 1 / settings.latent_states))
        chances = proxy.meet_rates(chances * np.exp(ranking.effects), parameters.prior, chances[:, 0] + 1e-30)
        state = draw_rank(ranking, table)
    fixed, warnings = fixed_labels(factors[0], chances, parameters.prior, settings)
    if not estimate.converged:
        message = f"EM did not converge in {settings.max_iterations} iterations; raise --max-iterations"
        warnings.insert(0, Notice("not_converged", message))

    # Where most rows have exact strata, the draw is faster if only the others work out their score.
    mostly_exact = factors[0].n[factors[0].stratum < strata.exact].sum() > counts.rows / 2
    steps = inlined(structure.steps, [GROUP, BAND] if mostly_exact else [GROUP])
    return LatentFit(
        steps=steps | {STATE: state} | _draws(counts, factors, parameters, chances),
        redrawn=[column for factor in factors for column in factor.columns],
        groups=groups,
        findings=structure.findings,
        blocks=structure.blocks,
        estimate=replace(estimate, parameters=parameters),
        latent_checks=checks,
        profiles=state_profiles(factors, parameters, chances, counts.sizes),
        fixed_labels=fixed,
        warnings=structure.warnings + warnings,
    )


def _check_size(factors: Sequence[Factor], states: int) -> None:
    parameters = states * sum(len(factor.n) for factor in factors)
    if parameters > limits.MAX_PARAMETERS:
        raise InputError(
            "over_limit",
            f"the model would have {parameters:,} parameters, and the limit is {limits.MAX_PARAMETERS:,}; "
            "raise --min-stratum, or lower --latent-states or --bins",
        )


def _label_chances(
    table: Contingency, classes: int, strata: LabelStrata, factor: Factor, parameters: em.Parameters, settings: Settings
) -> Floats:
    """Return the final P[y | L, stratum], indexed [stratum, state, class]. `table` is `proxy.fair_rates`'s."""
    chances = np.zeros((len(strata), len(parameters.prior), classes))
    chances[factor.stratum, :, factor.outcomes[factor.outcome, 0]] = parameters.conditionals[factor.cell].T
    if settings.proxy_correction:
        chances = proxy.meet_rates(chances, parameters.prior, proxy.fair_rates(table, len(strata), classes))
    # A band whose pooled rows are too few to stand alone, or that has none yet, borrows from the band's exact strata.
    rows = add_by(table.codes[:, 0], table.n, len(strata))
    by_band = np.zeros((strata.bands, *chances.shape[1:]))
    np.add.at(by_band, strata.band_of, chances * rows[:, None, None])
    thin = np.flatnonzero(rows < settings.min_stratum)
    borrowed = by_band[strata.band_of[thin]]
    chances[thin] = borrowed / borrowed.sum(axis=2, keepdims=True)
    return chances


def _draws(counts: Counts, factors: Sequence[Factor], parameters: em.Parameters, chances: Floats) -> Steps:
    """Return the steps that draw the label and each block, given the state."""
    strata, states, classes = chances.shape
    stratum, outcome = np.divmod(np.arange(strata * classes), classes)
    by_cell = chances.transpose(1, 0, 2).reshape(states, -1)
    steps: Steps = {
        drawn(0): draw_outcome(LABEL_STRATUM, strata, UNIFORMS[1], stratum, outcome, by_cell),
    }
    position = 1
    for number, (factor, uniform) in enumerate(zip(factors[1:], UNIFORMS[2:], strict=False)):
        block = Derived(f"block_{number}")
        conditional = parameters.conditionals[factor.cell]
        steps[block] = draw_outcome(
            BLOCK_STRATUM, counts.sizes[BLOCK_STRATUM], uniform, factor.stratum, factor.outcome, conditional
        )
        for column, codes in zip(factor.columns, factor.outcomes.T, strict=True):
            # In a stratum that the fit never saw there is nothing to draw from, and the column keeps its value.
            steps[drawn(position)] = OrElse(Take(np.append(codes, MISSING), block), column)
            position += 1
    return steps
