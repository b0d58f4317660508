"""How often the audit is right about amounts, and about rows that have weights or come in clusters."""

from dataclasses import asdict, dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from experiments.calibration import BIAS, BOUND, Tally
from experiments.lab import Lab, markdown
from latentpre_db import AuditError, audit_frame
from latentpre_db.audit_results import BEYOND

_ROWS, _TABLES = 3000, 50
_LABELS = ["yes or no", "amount", "skewed amount"]


@dataclass(frozen=True)
class Design:
    label: str
    weighted: bool
    each: int
    """The rows of one person. They have the same group and income, and share most of their luck."""


CELLS = [
    Design(label, weighted, each)
    for label, (weighted, each) in product(_LABELS, [(False, 1), (True, 1), (False, 4), (True, 4)])
    if label != _LABELS[0] or weighted or each > 1
]


def generate(cell: Design, effect: float, random: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return a table and its roles. Unlucky members of the group are sampled less often, and so weigh more."""
    people = _ROWS // cell.each
    drawn = 4 * people
    s = random.random(drawn) < 0.4
    income, grade = random.normal(-0.5 * s), random.integers(4, size=drawn) + ~s
    # A logistic error, so that the odds ratio is known. A person's other rows have a new one three times in ten.
    luck = random.logistic(size=(drawn, cell.each))
    luck = np.where(random.random(luck.shape) < 0.7, luck[:, :1], luck)
    weight = np.where(s & (luck[:, 0] < 0), 3.0, 1.0) * random.uniform(1, 3, drawn) if cell.weighted else np.ones(drawn)
    chosen = np.flatnonzero(random.random(drawn) < 1 / weight)[:people]
    person, luck = chosen.repeat(cell.each), luck[chosen].ravel()
    fair, bias = (0.7 * income + 0.3 * grade - 0.6)[person] + luck, effect * s[person]
    labels = [fair + bias > 0, (30 + fair + bias).round(2), (10 + np.exp(0.3 * fair) * 5 + bias).round(2)]
    frame = pd.DataFrame({"s": s, "income": income.round(3), "grade": grade, "w": weight}).loc[person]
    frame = frame.assign(person=person, y=labels[_LABELS.index(cell.label)]).reset_index(drop=True)
    design = {"weight": "w" if cell.weighted else None, "cluster": "person" if cell.each > 1 else None}
    bound = {"max_odds_ratio": BOUND} if cell.label == _LABELS[0] else {"max_gap": 0.25}
    return frame, {"label": "y", "sensitive": "s", "admissible": ["income", "grade"], **design, **bound}


def tally(cell: Design, tables: int, dsn: str) -> Tally:
    covered, failed, found = [], 0, 0
    for effect, number in product((0, BIAS), range(tables)):
        frame, roles = generate(cell, effect, np.random.default_rng([CELLS.index(cell), effect != 0, number]))
        try:
            result = audit_frame(frame, connection=dsn, reference="s=false", **roles)
        except AuditError as missed:
            result = missed.audit
        entry = result.entries[1]
        failed += not effect and result.verdict == "fail"
        found += bool(effect) and entry.verdict == BEYOND
        if entry.scores and entry.scores.gap_low is not None and entry.scores.gap_high is not None:
            covered.append(entry.scores.gap_low <= effect <= entry.scores.gap_high)
        elif entry.ratio:
            covered.append(entry.ratio.low <= np.exp(effect) <= entry.ratio.high)
    return Tally(tables, 2 * tables, len(covered), int(sum(covered)), failed, found)


def calibration_designs(lab: Lab) -> str:
    """The audit of 3,000 rows with an amount, weights or clusters. A biased amount has a gap of 1, against 0.25."""
    rows = []
    for cell in CELLS:
        found = Tally(**lab.once(["designs", asdict(cell), _TABLES], partial(_stored, cell, lab.dsn)))
        sizes = [cell.label, "yes" if cell.weighted else "no", cell.each, _TABLES]
        rows.append([*sizes, *found.shares(), "" if found.holds() else "✗"])
    return markdown(["Label", "Weights", "Rows of a person", "Tables", *Tally.SHARES, "Misses"], rows)


def _stored(cell: Design, dsn: str) -> dict[str, int]:
    return asdict(tally(cell, _TABLES, dsn))
