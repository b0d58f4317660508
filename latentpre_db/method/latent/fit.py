"""The whole method, from counts to the formulas that draw new values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from latentpre_db import limits
from latentpre_db.counts.formulas import MISSING, Derived, Floats, Name, OrElse, Steps, Take, total
from latentpre_db.counts.rewriting import inlined
from latentpre_db.counts.tables import Contingency, Counts, Totals, add_by
from latentpre_db.errors import InputError, quoted
from latentpre_db.method.draws import UNIFORMS, Fit, drawn
from latentpre_db.method.groups import GROUP, find_groups
from latentpre_db.method.latent import em, proxy
from latentpre_db.method.latent.diagnostics import LatentCheck, check_latent, fixed_labels, state_profiles
from latentpre_db.method.latent.factors import Factor, count_cells, find_factor, start
from latentpre_db.method.latent.identify import Finding, identify, join_near_copies
from latentpre_db.method.latent.partition import pairwise_information, partition
from latentpre_db.method.latent.sampling import STATE, draw_outcome, draw_state
from latentpre_db.method.latent.tie_warnings import Coarseness, tie_warnings
from latentpre_db.method.latent.ties import Unit, find_units, tied_outside
from latentpre_db.method.scoring.bands import BAND
from latentpre_db.method.scoring.strata import BLOCK_STRATUM, LABEL_STRATUM, LabelStrata, block_strata, label_strata
from latentpre_db.policy import Policy
from latentpre_db.progress import Stopwatch
from latentpre_db.settings import Settings

_BANDS = 64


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


def fit_latent(
    totals: Totals,
    policy: Policy,
    settings: Settings,
    stopwatch: Stopwatch,
    codings: Mapping[str, Coarseness] | None = None,
) -> LatentFit:
    """Fit the model to the counts. The label's rates come from all rows, and the rest from the sample.

    Without `codings`, each code is taken to stand for one value.
    """
    codings, sample = codings or {}, totals.sample
    counts = sample.kept
    groups = find_groups(totals, policy.sensitive)
    with stopwatch.stage("identify"):
        merged = [name for name, coding in codings.items() if coding.merged]
        alone: list[Unit] = [(column,) for column in policy.inadmissible]
        ties = find_units(counts, policy.inadmissible, merged) if settings.latent_states > 1 else alone
        units = alone if _as_printed(settings) else ties
        findings = identify(counts, policy, settings, units, as_printed=_as_printed(settings))
        if not _as_printed(settings):
            units, findings = join_near_copies(counts, units, findings)
        bearing = {found.column for found in findings if found.parent}
        # A constant column passes as a parent, since no test can speak on it, but there is nothing in it to redraw.
        parents = [unit for unit in units if unit[0] in bearing and len(counts.table(unit).n) > 1]
        redrawn_units = parents if len(parents) > 1 and settings.latent_states > 1 else []
        # A tie to a sensitive column cannot break, since a block is always drawn within the row's own group.
        outside = tied_outside(counts, redrawn_units, policy.fair_columns, merged)

    with stopwatch.stage("stratify"):
        strata = label_strata(
            totals,
            policy,
            policy.fair_columns,
            settings.min_stratum,
            _BANDS,
            shrink=True,
            segments=settings.proxy_correction,
        )
        steps: Steps = {GROUP: groups.formula, **strata.steps}
        keep: dict[Name, int] = {
            LABEL_STRATUM: len(strata),
            GROUP: len(groups),
            policy.label: counts.sizes[policy.label],
        }
        if redrawn := [column for unit in redrawn_units for column in unit]:
            context = [*policy.sensitive, *(c for c in policy.inadmissible if c not in redrawn), *policy.admissible]
            steps[BLOCK_STRATUM], size = block_strata(counts, context, settings.min_stratum, len(groups), strata.bands)
            keep[BLOCK_STRATUM] = size
            keep.update((column, counts.sizes[column]) for column in redrawn)
        segments = {_segment(position): term for position, term in enumerate(strata.segmentings)}
        keep.update((name, term.size) for name, term in segments.items())
        placing = steps | {name: total([term.index]) for name, term in segments.items()}
        counts = sample.estimated.derive(placing, keep)
        rated: list[Name] = [LABEL_STRATUM, *segments, GROUP, policy.label]
        if sample.stands_for is None:
            rates = counts.table(rated)
        else:
            rating = {name: formula for name, formula in placing.items() if name != BLOCK_STRATUM}
            rates = totals.cross_tables(rating, keep, [rated])[0].table

    with stopwatch.stage("partition"):
        blocks, states, warnings = _blocks(counts, parents, settings)
        warnings += tie_warnings(ties, outside, blocks, codings)

    with stopwatch.stage("estimate"):
        factors = [find_factor(counts, "label_cell", LABEL_STRATUM, [policy.label])]
        factors += [find_factor(counts, f"cell_{i}", BLOCK_STRATUM, block) for i, block in enumerate(blocks) if block]
        _check_size(factors, states)
        cells = count_cells(counts, factors, {})
        first = start(factors, states, settings.seed, plain=settings.random_start)
        estimate = em.estimate(cells, {f.cell: f.stratum for f in factors}, first, settings)
        chances = _label_chances(rates, counts.sizes[policy.label], strata, factors[0], estimate.parameters, settings)
        checks = (
            check_latent(counts, factors, estimate.parameters, groups, policy.sensitive, sample.kept.rows)
            if states > 1
            else []
        )
        fixed, fixed_warnings = fixed_labels(factors[0], chances, estimate.parameters.prior, settings)

    if not estimate.converged:
        warnings.append(f"EM did not converge in {settings.max_iterations} iterations; raise --max-iterations")
    # Where most rows have exact strata, the draw is faster if only the others work out their score.
    mostly_exact = factors[0].n[factors[0].stratum < strata.exact].sum() > counts.rows / 2
    steps = inlined(steps, [GROUP, BAND] if mostly_exact else [GROUP])
    return LatentFit(
        steps=steps | _draws(counts, factors, estimate.parameters, chances),
        redrawn=[column for factor in factors for column in factor.columns],
        groups=groups,
        findings=findings,
        blocks=blocks,
        estimate=estimate,
        latent_checks=checks,
        profiles=state_profiles(factors, estimate.parameters, chances, counts.sizes),
        fixed_labels=fixed,
        warnings=warnings + fixed_warnings,
    )


def _segment(position: int) -> Derived:
    return Derived(f"segment_{position}")


def _as_printed(settings: Settings) -> bool:
    """Whether the settings turn off every addition to the method, as `--preset paper` does."""
    return settings.min_stratum == 1 and not settings.proxy_correction and settings.random_start


def _blocks(
    counts: Counts, parents: Sequence[Unit], settings: Settings
) -> tuple[tuple[list[str], list[str]], int, list[str]]:
    """Return the two blocks, the number of latent states, and a warning if that is fewer than was asked."""
    if settings.latent_states == 1:
        return ([], []), 1, []
    if len(parents) < 2:
        found = "is one" if parents else "are none"
        if parents and len(parents[0]) > 1:
            found += f" ({quoted(parents[0])} are tied to each other, and count as one)"
        warning = (
            "a latent attribute needs two inadmissible columns that bear directly on the label, and there "
            f"{found}; only the label is redrawn, with one latent state"
        )
        return ([], []), 1, [warning]
    levels = [len(counts.table(unit).n) for unit in parents]
    information = pairwise_information(counts, parents, BLOCK_STRATUM)
    first, second, states = partition(information, levels, settings.latent_states, settings.seed)
    warning = (
        f"the inadmissible columns can identify {states} latent states, not {settings.latent_states}; "
        f"the fit uses {states}"
    )
    blocks = [name for i in first for name in parents[i]], [name for i in second for name in parents[i]]
    return blocks, states, [warning] if states < settings.latent_states else []


def _check_size(factors: Sequence[Factor], states: int) -> None:
    parameters = states * sum(len(factor.n) for factor in factors)
    if parameters > limits.MAX_PARAMETERS:
        raise InputError(
            f"the model would have {parameters:,} parameters, and the limit is {limits.MAX_PARAMETERS:,}; "
            "raise --min-stratum, or lower --latent-states or --bins"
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
    """Return the steps that draw the state, then the label and each block."""
    strata, states, classes = chances.shape
    stratum, outcome = np.divmod(np.arange(strata * classes), classes)
    by_cell = chances.transpose(1, 0, 2).reshape(states, -1)
    steps: Steps = {
        STATE: draw_state(parameters.prior),
        drawn(0): draw_outcome(LABEL_STRATUM, strata, UNIFORMS[1], stratum, outcome, by_cell, counts.rows),
    }
    position = 1
    for number, (factor, uniform) in enumerate(zip(factors[1:], UNIFORMS[2:], strict=False)):
        block = Derived(f"block_{number}")
        conditional = parameters.conditionals[factor.cell]
        steps[block] = draw_outcome(
            BLOCK_STRATUM,
            counts.sizes[BLOCK_STRATUM],
            uniform,
            factor.stratum,
            factor.outcome,
            conditional,
            counts.rows,
        )
        for column, codes in zip(factor.columns, factor.outcomes.T, strict=True):
            # In a stratum that the fit never saw there is nothing to draw from, and the column keeps its value.
            steps[drawn(position)] = OrElse(Take(np.append(codes, MISSING), block), column)
            position += 1
    return steps
