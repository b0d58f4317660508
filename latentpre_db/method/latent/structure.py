"""The method up to EM: which columns are redrawn, in which blocks, and within which strata."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from latentpre_db.counts.formulas import Derived, Name, Steps, total
from latentpre_db.counts.tables import Contingency, Counts, Totals
from latentpre_db.method.groups import GROUP, Groups, find_groups
from latentpre_db.method.latent.identify import Finding, identify, join_near_copies
from latentpre_db.method.latent.partition import pairwise_information, partition
from latentpre_db.method.latent.ranks import Ranking, find_ranking, may_rank
from latentpre_db.method.latent.tie_warnings import Coarseness, tie_warnings
from latentpre_db.method.latent.ties import Unit, find_units, tied_outside
from latentpre_db.method.scoring.strata import BLOCK_STRATUM, LABEL_STRATUM, LabelStrata, block_strata, label_strata
from latentpre_db.method.weights import ROW_WEIGHT, in_proportion, weighed
from latentpre_db.notices import Notice
from latentpre_db.policy import Policy
from latentpre_db.progress import Stopwatch
from latentpre_db.settings import Settings

_BANDS = 64


@dataclass(frozen=True, kw_only=True)
class Structure:
    """All that the rest of the fit needs. It asks nothing more of the whole table."""

    groups: Groups
    findings: list[Finding]
    blocks: tuple[list[str], list[str]]
    states: int
    strata: LabelStrata
    steps: Steps
    """They compute a row's group and its strata."""
    counts: Counts
    """By those, the label and the redrawn columns, as the sample estimates them."""
    sampled: int
    """The rows on which `counts` rest."""
    rates: Contingency
    """All rows, as `proxy.fair_rates` reads them."""
    ranked: tuple[Ranking, Contingency] | None
    """Where one parent stands in for the blocks: the ranking by it, and all rows as `ranks.draw_rank` reads them."""
    warnings: list[Notice]


def find_structure(
    totals: Totals,
    policy: Policy,
    settings: Settings,
    stopwatch: Stopwatch,
    codings: Mapping[str, Coarseness] | None = None,
) -> Structure:
    """Identify, stratify and partition. The label's rates come from all rows, and the rest from the sample.

    Without `codings`, each code is taken to stand for one value.
    """
    codings, sample = codings or {}, totals.sample
    counts = sample.kept
    groups = find_groups(totals, policy.sensitive)
    with stopwatch.stage("identify"):
        merged = [name for name, coding in codings.items() if coding.merged]
        alone: list[Unit] = [(column,) for column in policy.inadmissible]
        ties = find_units(counts, policy.inadmissible, merged) if settings.latent_states > 1 else alone
        units = alone if settings.as_printed else ties
        findings = identify(counts, policy, settings, units)
        if not settings.as_printed:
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
        ranking = None
        if len(parents) == 1 and settings.latent_states > 1 and not settings.as_printed and may_rank(policy):
            ranking = find_ranking(totals, policy, groups, parents[0], settings.latent_states)
            steps |= ranking.steps
            keep |= ranking.sizes
        segments = {_segment(position): term for position, term in enumerate(strata.segmentings)}
        keep.update((name, term.size) for name, term in segments.items())
        placing = steps | {name: total([term.index]) for name, term in segments.items()}
        counts = weighed(sample.estimated).derive(placing, keep)
        requests: list[list[Name]] = [[LABEL_STRATUM, *segments, GROUP, policy.label]]
        requests += [list(ranking.sizes)] if ranking else []
        weight = ROW_WEIGHT if ROW_WEIGHT in totals.sizes else None
        if sample.stands_for is None and weight is None:
            tables = [counts.table(request) for request in requests]
        else:
            rating = {name: formula for name, formula in placing.items() if name != BLOCK_STRATUM}
            tables = [*map(in_proportion, totals.cross_tables(rating, keep, requests, weight))]

    with stopwatch.stage("partition"):
        blocks, states, warnings = _blocks(counts, parents, settings)
        warnings += tie_warnings(ties, outside, blocks, codings)

    return Structure(
        groups=groups,
        findings=findings,
        blocks=blocks,
        states=states,
        strata=strata,
        steps=steps,
        counts=counts,
        sampled=sample.kept.rows,
        rates=tables[0],
        ranked=(ranking, tables[1]) if ranking else None,
        warnings=warnings,
    )


def _segment(position: int) -> Derived:
    return Derived(f"segment_{position}")


def _blocks(
    counts: Counts, parents: Sequence[Unit], settings: Settings
) -> tuple[tuple[list[str], list[str]], int, list[Notice]]:
    """Return the two blocks, the number of states for EM, and a warning if that is fewer than was asked."""
    if settings.latent_states == 1 or (len(parents) < 2 and not settings.as_printed):
        return ([], []), 1, []
    if len(parents) < 2:
        message = (
            "the paper's method needs two inadmissible columns that bear directly on the label, so only the label is "
            "redrawn, with one latent state; leave out --preset paper to keep the signal of a single one"
        )
        return ([], []), 1, [Notice("no_latent_attribute", message)]
    levels = [len(counts.table(unit).n) for unit in parents]
    information = pairwise_information(counts, parents, BLOCK_STRATUM)
    first, second, states = partition(information, levels, settings.latent_states, settings.seed)
    warning = Notice(
        "fewer_states",
        f"the inadmissible columns can identify {states} latent states, not {settings.latent_states}; "
        f"the fit uses {states}",
    )
    blocks = [name for i in first for name in parents[i]], [name for i in second for name in parents[i]]
    return blocks, states, [warning] if states < settings.latent_states else []
