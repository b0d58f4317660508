"""How often the audit is right when the allowed columns are codes by which the groups are segregated."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from experiments.calibration import BIAS, BOUND, Tally
from experiments.lab import Lab, markdown
from latentpre_db import AuditError, audit_frame
from latentpre_db.audit_results import BEYOND
from latentpre_db.counts.formulas import Floats
from latentpre_db.method.audit.matching.odds_ratios import Z

_SWEEPS = 30


@dataclass(frozen=True)
class Codes:
    """Columns of equally common codes, beside one number. The group has the worse codes and the lower numbers."""

    rows: int
    codes: int
    columns: int
    as_text: bool
    of_scores: bool


CELLS = [
    (Codes(rows, codes, columns, *kind), tables)
    for rows, codes, columns, tables in [
        (2000, 100, 1, 20),
        (2000, 1000, 1, 20),
        (20_000, 5000, 1, 10),
        (20_000, 1000, 2, 10),
    ]
    for kind in product([True, False], [False, True])
] + [(Codes(1_000_000, 5000, 2, as_text=False, of_scores=of_scores), 1) for of_scores in (False, True)]


def generate(cell: Codes, effect: float, number: int) -> tuple[pd.DataFrame, float]:
    """Return a table, and the standard error of the group's effect in a regression with a term for each code."""
    random = np.random.default_rng([*asdict(cell).values(), effect != 0, number])
    codes = random.integers(cell.codes, size=(cell.columns, cell.rows))
    quality = np.sum([random.normal(size=cell.codes)[own] for own in codes], axis=0) / np.sqrt(cell.columns)
    group = random.random(cell.rows) < expit(-1.2 * quality - 0.5)
    number_, noise = random.normal(-0.5 * group), random.logistic(size=cell.rows)
    odds = 0.8 * quality + number_ + 0.3 + effect * group
    frame = pd.DataFrame({f"code{at}": own.astype(str) if cell.as_text else own for at, own in enumerate(codes)})
    frame = frame.assign(x=number_, s=group, y=odds + noise if cell.of_scores else odds + noise > 0)
    information = np.full(cell.rows, 3 / np.pi**2) if cell.of_scores else expit(odds) * expit(-odds)
    return frame, float(information @ _unexplained(group * 1.0, codes, number_, information) ** 2) ** -0.5


def tally(cell: Codes, tables: int, dsn: str) -> tuple[Tally, float]:
    """Return the counts, and the mean width of the intervals as a multiple of the regression's."""
    covered, widths, failed, found = 0, [], 0, 0
    for effect, number in product((0, BIAS), range(tables)):
        frame, error = generate(cell, effect, number)
        roles: dict[str, Any] = {
            "score" if cell.of_scores else "label": "y",
            "sensitive": "s",
            "admissible": list(frame)[:-2],
        }
        try:
            result = audit_frame(frame, connection=dsn, max_odds_ratio=BOUND, reference="s=false", **roles)
        except AuditError as missed:
            result = missed.audit
        entry = result.entries[1]
        failed += not effect and result.verdict == "fail"
        found += bool(effect) and entry.verdict == BEYOND
        ends = np.log([entry.ratio.low, entry.ratio.high]) if entry.ratio else None
        if entry.scores:
            ends = None if entry.scores.gap is None else np.array([entry.scores.gap_low, entry.scores.gap_high])
        if ends is not None:
            covered += bool(ends[0] <= effect <= ends[1])
            widths.append((ends[1] - ends[0]) / (2 * Z * error))
    return Tally(tables, 2 * tables, len(widths), covered, failed, found), float(np.mean(widths))


def calibration_codes(lab: Lab) -> str:
    """The audit of labels and of scores, where the allowed columns have hundreds or thousands of segregated codes."""
    rows = []
    for cell, tables in CELLS:
        counts, width = lab.once(["codes", asdict(cell), tables], partial(_stored, cell, tables, lab.dsn))
        found = Tally(**counts)
        kinds = ["text" if cell.as_text else "numbers", "score" if cell.of_scores else "label"]
        sizes = [f"{cell.rows:,}", f"{cell.columns} of {cell.codes:,}", *kinds, tables]
        rows.append([*sizes, *found.shares(), f"{width:.2f}", "" if found.holds() else "✗"])
    return markdown(["Rows", "Codes", "As", "Of a", "Tables", *Tally.SHARES, "Width", "Misses"], rows)


def _stored(cell: Codes, tables: int, dsn: str) -> tuple[dict[str, int], float]:
    found, width = tally(cell, tables, dsn)
    return asdict(found), width


def _unexplained(values: Floats, codes: Sequence[np.ndarray] | np.ndarray, number: Floats, weights: Floats) -> Floats:
    """Return the residuals of a weighted least-squares fit on the codes and the number, by backfitting."""
    for _ in range(_SWEEPS):
        values = values - number * (weights @ (values * number)) / (weights @ number**2)
        for own in codes:
            values = values - (np.bincount(own, weights * values) / (np.bincount(own, weights) + 1e-12))[own]
    return values
