"""How often the audit is right, on made-up tables whose truth is known."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from itertools import product
from math import ceil, exp
from typing import ClassVar

import numpy as np
from scipy.stats import binom

from experiments.lab import Lab, markdown
from experiments.made_up import KINDS, Shape, coded, generate
from latentpre_db import AuditError, Settings, audit_frame
from latentpre_db.audit_results import BEYOND, AuditResult
from latentpre_db.commands.steps.auditing import audit_task
from latentpre_db.criteria import Criteria
from latentpre_db.method.sample_design import MOST_COMBINATIONS

BIAS = -1.0
BOUND = 1.25
_COMMON, _RARE = 0.4, 0.03
# Rows, columns, and the tables of each sort, fair and biased, that time allows.
_SIZES = [
    (500, 2, 100),
    (500, 20, 100),
    (500, 150, 100),
    (2000, 2, 100),
    (2000, 20, 100),
    (2000, 100, 50),
    (10_000, 20, 50),
    (10_000, 150, 15),
    (100_000, 2, 50),
    (100_000, 20, 10),
    (100_000, 150, 5),
]
_TRUTHS = [("factors", _COMMON, True), ("mixed", _COMMON, False), ("numbers", _RARE, True), ("factors", _RARE, False)]
CELLS = [
    *((Shape(rows, columns, *truth), tables) for rows, columns, tables in _SIZES for truth in _TRUTHS),
    (Shape(2000, 100, "factors", _COMMON, True, groups=5), 30),
    (Shape(10_000, 20, "mixed", _COMMON, False, groups=40), 30),
    (Shape(100_000, 20, "factors", _COMMON, False, groups=40), 10),
]
SAMPLED_CELLS = [
    *((Shape(rows, columns, *truth), 5) for rows, columns in [(400_000, 20), (1_000_000, 3)] for truth in _TRUTHS),
    (Shape(1_000_000, 3, "levels", _COMMON, True), 5),
    (Shape(1_000_000, 3, "levels", _RARE, False), 5),
    (Shape(1_000_000, 3, "factors", _COMMON, False, groups=40), 3),
    (Shape(400_000, 2, "outlying", _COMMON, True), 10),
    (Shape(400_000, 2, "outlying", _RARE, True), 10),
]


@dataclass(frozen=True)
class Tally:
    tables: int
    """Of each sort: fair, and biased."""
    compared: int
    judged: int
    covered: int
    """The judged groups whose 95% interval holds the truth."""
    fair_failed: int
    bias_found: int

    SHARES: ClassVar = ("Judged", "Covered", "Fair fails", "Power")

    def shares(self) -> list[str]:
        parts = [(self.judged, self.compared), (self.covered, max(self.judged, 1))]
        parts += [(self.fair_failed, self.tables), (self.bias_found, self.tables)]
        return [f"{part / whole:.0%}" for part, whole in parts]

    def holds(self, risk: float = 0.01) -> bool:
        """Whether, within the study's noise, 90% of the intervals hold the truth and 5% of the fair tables fail."""
        return bool(
            binom.cdf(self.covered, self.judged, 0.9) > risk
            and binom.sf(self.fair_failed - 1, self.tables, 0.05) > risk
        )


def audit_made_up(shape: Shape, effect: float, number: int, dsn: str | None = None) -> AuditResult:
    """Audit one table. Only a server draws a sample, so without a `dsn` all rows choose the strata."""
    words = [shape.rows, shape.columns, KINDS.index(shape.kind), round(shape.rate * 100), shape.additive, shape.groups]
    frame, policy = generate(shape, effect, np.random.default_rng([*words, effect != 0, number]))
    if dsn is None:
        return audit_task(coded(frame, policy), policy, Settings(), "made up", Criteria(max_odds_ratio=BOUND)).run()
    try:
        result = audit_frame(frame, connection=dsn, policy=policy, max_odds_ratio=BOUND)
    except AuditError as error:
        result = error.audit
    assert bool(result.sampled_rows) == (shape.rows > MOST_COMBINATIONS), f"the sampling of {shape} is not as meant"
    return result


def tally(shape: Shape, tables: int, dsn: str | None = None) -> Tally:
    fair, biased = ([audit_made_up(shape, effect, number, dsn) for number in range(tables)] for effect in (0, BIAS))
    ratios = [
        (entry.ratio, exp(effect))
        for effect, audits in ((0, fair), (BIAS, biased))
        for audit in audits
        for entry in audit.entries
        if not entry.reference
    ]
    return Tally(
        tables=tables,
        compared=len(ratios),
        judged=sum(ratio is not None for ratio, _ in ratios),
        covered=sum(ratio.low <= truth <= ratio.high for ratio, truth in ratios if ratio),
        fair_failed=sum(audit.verdict == "fail" for audit in fair),
        bias_found=sum(any(entry.verdict == BEYOND for entry in audit.entries) for audit in biased),
    )


def calibration(lab: Lab) -> str:
    """The audit on fair tables, and on tables with an odds ratio of 0.37, against a bound of 1.25."""
    return _table(lab, CELLS, None)


def calibration_sampled(lab: Lab) -> str:
    """The same on tables that are so large that the audit chooses its strata from a sample."""
    return _table(lab, SAMPLED_CELLS, lab.dsn)


def calibration_doubts(lab: Lab) -> str:
    """How often a server's audit doubts a column, in a tenth of the study's tables but the shortest and the largest."""
    tables = [
        (shape, effect, number)
        for shape, count in CELLS
        if shape.rows >= 2000 and shape.rows * shape.columns <= 2_000_000
        for effect, number in product((0, BIAS), range(ceil(count / 10)))
    ]
    doubted = sum(bool(audit_made_up(*table, lab.dsn).doubted) for table in tables)
    return f"A column is doubted in {doubted} of {len(tables)} tables."


def _table(lab: Lab, cells: Sequence[tuple[Shape, int]], dsn: str | None) -> str:
    rows = []
    for shape, tables in cells:
        found = Tally(**lab.once(["calibration", asdict(shape), tables], partial(_stored, shape, tables, dsn)))
        truth = f"{shape.kind}, {shape.rate:.0%}{', bent' * (not shape.additive)}"
        sizes = [f"{shape.rows:,}", shape.columns, shape.groups, truth, tables]
        rows.append([*sizes, *found.shares(), "" if found.holds() else "✗"])
    header = ["Rows", "Columns", "Groups", "Truth", "Tables", *Tally.SHARES, "Misses"]
    return markdown(header, rows)


def _stored(shape: Shape, tables: int, dsn: str | None) -> dict[str, int]:
    return asdict(tally(shape, tables, dsn))
