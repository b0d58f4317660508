"""Identification (Algorithm 2): which inadmissible columns are parents of the label."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations, islice

from latentpre_db import progress
from latentpre_db.counts.tables import Contingency, Counts, combined
from latentpre_db.method.independence import LARGE_LEVELS, chi_square, g_test, pooled_test, share_explained
from latentpre_db.method.latent.ties import Unit
from latentpre_db.policy import Policy
from latentpre_db.settings import Settings

_BATCH = 512
# Sets of several attributes are made of those that explain most of a link alone. All pairs would take cubic time.
_SUSPECTS = 30
_NEAR_COPY = 0.4
_LEAST_VARIANCE_EXPLAINED = 0.004


@dataclass(frozen=True)
class Finding:
    """The test that separated a column from the label or, for a parent, the one that came closest."""

    column: str
    parent: bool
    given: tuple[str, ...] = ()
    p_value: float | None = None
    tied_to: tuple[str, ...] = ()
    """The other columns of its unit, which share the finding."""


def identify(counts: Counts, policy: Policy, settings: Settings, units: Sequence[Unit]) -> list[Finding]:
    """Return a finding for each inadmissible column. The parents are the paper's I_c.

    `units` divides the inadmissible columns. A unit is never tested given its own members, which would explain it away.
    Nor is it tested given a unit that has been ruled out, or two near-copies would rule each other out. The paper does
    that, and `as_printed` does too.
    """
    attributes = [*((name,) for name in policy.sensitive), *units, *((name,) for name in policy.fair_columns)]
    findings = {}
    for unit in units:
        others = [attribute for attribute in attributes if attribute != unit]
        found = _examine(counts, unit, others, policy.label, settings)
        if not found.parent and len(unit) > 1:
            # A region's clear effect can be lost among the degrees of freedom of its cities.
            stricter = replace(settings, significance=settings.significance / len(unit))
            members = (_examine(counts, (column,), others, policy.label, stricter) for column in unit)
            found = next((member for member in members if member.parent), found)
        if not found.parent and not settings.as_printed:
            attributes.remove(unit)
        for column in unit:
            findings[column] = replace(found, column=column, tied_to=tuple(name for name in unit if name != column))
        progress.advance(len(findings), len(policy.inadmissible))
    return [findings[column] for column in policy.inadmissible]


def join_near_copies(
    counts: Counts, units: Sequence[Unit], findings: Sequence[Finding]
) -> tuple[list[Unit], list[Finding]]:
    """Join each unit that was ruled out to the parent that ruled it out, if it tells much of that parent.

    If it were left as it is, the parent would be drawn given it, and so stay near its old values and lose
    the latent signal.
    """
    found = {finding.column: finding for finding in findings}
    joined = {unit: unit for unit in units}
    for unit in (unit for unit in units if not found[unit[0]].parent):
        for parent in (other for other in units if other[0] in found[unit[0]].given and found[other[0]].parent):
            if share_explained(combined(counts.table([*unit, *parent]), [len(unit), len(parent)])) >= _NEAR_COPY:
                joined[parent] += joined.pop(unit)
                break
    shared = {
        column: replace(found[unit[0]], column=column, tied_to=tuple(name for name in unit if name != column))
        for unit in joined.values()
        for column in unit
    }
    return list(joined.values()), [shared[column] for column in found]


def _examine(counts: Counts, unit: Unit, others: Sequence[Unit], label: str, settings: Settings) -> Finding:
    # Over thousands of small levels a G-test finds links that are not there, and misses those that are.
    many_levels = len(counts.table(unit).n) > LARGE_LEVELS and not settings.as_printed
    closest, link_left = Finding(unit[0], parent=True), dict[Unit, float]()
    for size in range(settings.max_conditioning + 1):
        if size == 2 and not settings.as_printed:
            suspects = sorted(others, key=link_left.__getitem__)[:_SUSPECTS]
            others = [other for other in others if other in suspects]
        candidates = (tuple(chain(*chosen)) for chosen in combinations(others, size))
        while batch := list(islice(candidates, _BATCH)):
            tables = counts.tables([[*given, *unit, label] for given in batch])
            for given, table in zip(batch, tables, strict=True):
                table = combined(table, [*[1] * len(given), len(unit), 1])
                test = (pooled_test if many_levels else g_test if given else chi_square)(table)
                p_value, link_left[given] = test.p_value, test.statistic - test.freedom
                if not settings.as_printed and p_value is not None and p_value > settings.significance:
                    p_value = _second_opinion(table, p_value, settings.significance)
                if p_value is None:
                    continue
                if p_value > settings.significance:
                    return Finding(unit[0], False, given, p_value)
                if closest.p_value is None or p_value > closest.p_value:
                    closest = Finding(unit[0], True, given, p_value)
    return closest


def _second_opinion(table: Contingency, p_value: float, significance: float) -> float:
    """Over sparse strata a G-test has no power, so its p-value gives way where the pooled test finds a link.

    That link must be strong enough to matter. A faint one would only make a poor block.
    """
    pooled = pooled_test(table)
    matters = pooled.statistic - pooled.freedom >= _LEAST_VARIANCE_EXPLAINED * table.n.sum()
    return pooled.p_value if matters and pooled.p_value is not None and pooled.p_value <= significance else p_value
