"""Identification (Algorithm 2): which inadmissible columns are parents of the label."""

from dataclasses import dataclass
from itertools import combinations, islice

from latentpre_db import progress
from latentpre_db.counts.tables import Counts
from latentpre_db.method.independence import chi_square, g_test
from latentpre_db.policy import Policy
from latentpre_db.settings import Settings

_BATCH = 512


@dataclass(frozen=True)
class Finding:
    """The test that separated a column from the label or, for a parent, the one that came closest."""

    column: str
    parent: bool
    given: tuple[str, ...] = ()
    p_value: float | None = None


def identify(counts: Counts, policy: Policy, settings: Settings) -> list[Finding]:
    """Return a finding for each inadmissible column. The parents are the paper's I_c."""
    findings = []
    for column in policy.inadmissible:
        findings.append(_examine(counts, policy, settings, column))
        progress.advance(len(findings), len(policy.inadmissible))
    return findings


def _examine(counts: Counts, policy: Policy, settings: Settings, column: str) -> Finding:
    closest = Finding(column, parent=True)
    others = [name for name in policy.features if name != column]
    for size in range(settings.max_conditioning + 1):
        candidates = combinations(others, size)
        while batch := list(islice(candidates, _BATCH)):
            tables = counts.tables([[*given, column, policy.label] for given in batch])
            for given, table in zip(batch, tables, strict=True):
                p_value = (g_test(table) if given else chi_square(table)).p_value
                if p_value is None:
                    continue
                if p_value > settings.significance:
                    return Finding(column, False, given, p_value)
                if closest.p_value is None or p_value > closest.p_value:
                    closest = Finding(column, True, given, p_value)
    return closest
