"""How often the audit is right about groups of which it is given only probabilities."""

from dataclasses import asdict, dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from experiments.calibration import BIAS, BOUND, Tally
from experiments.lab import Lab, markdown
from latentpre_db import AuditError, audit_frame
from latentpre_db.audit_results import BEYOND

_SHARES = {2: [0.75, 0.25], 5: [0.5, 0.17, 0.15, 0.1, 0.08]}
_PLACES = 40


@dataclass(frozen=True)
class Hidden:
    """A row's place and its name tell of its true group. Its income and its place are allowed, and go with it too."""

    rows: int
    groups: int
    of_scores: bool = False


CELLS = [
    *((Hidden(3000, groups, of_scores), 40) for groups, of_scores in product(_SHARES, [False, True])),
    *((Hidden(40_000, groups), 15) for groups in _SHARES),
]


def generate(cell: Hidden, effects: list[float], random: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return a table and its roles. The columns `truth` and `fair`, the label's log-odds without bias, have none."""
    rows, groups = cell.rows, cell.groups
    place = random.integers(_PLACES, size=rows)
    by_place = (np.log(_SHARES[groups]) + random.normal(0, 0.7, (_PLACES, groups)))[place]
    truth = (by_place + random.gumbel(size=(rows, groups))).argmax(axis=1)
    sharpness = 1.3 if groups == 2 else 2.0
    name = random.normal(size=(rows, groups)) + sharpness * np.eye(groups)[truth]
    frame = pd.DataFrame(softmax(by_place + sharpness * name, axis=1).round(4)).add_prefix("p")
    traits = {"race": list(frame)}
    income, female = random.normal(-0.4 * (truth > 0)), random.random(rows) < 0.5
    fair = 0.7 * income + random.normal(0, 0.4, _PLACES)[place] + 0.4
    outcome = fair + np.array(effects)[truth] + random.logistic(size=rows)
    frame = frame.assign(id=np.arange(rows), truth=truth, fair=fair, sex=np.where(female, "f", "m"))
    frame = frame.assign(income=income.round(3), place=[f"place {number}" for number in place])
    frame["y"] = outcome if cell.of_scores else outcome > 0
    label = {"score" if cell.of_scores else "label": "y"}
    return frame, {**label, "sensitive_probabilities": traits, "admissible": ["income", "place"]}


def tally(cell: Hidden, tables: int, dsn: str) -> Tally:
    """In a biased table, every second group has the bias."""
    covered, failed, found = [], 0, 0
    for effect, number in product((0, BIAS), range(tables)):
        effects = [effect * (group % 2) for group in range(cell.groups)]
        frame, roles = generate(cell, effects, np.random.default_rng([*asdict(cell).values(), effect != 0, number]))
        try:
            result = audit_frame(frame, connection=dsn, max_odds_ratio=BOUND, reference="race=p0", **roles)
        except AuditError as missed:
            result = missed.audit
        failed += not effect and result.verdict == "fail"
        found += bool(effect) and any(entry.verdict == BEYOND for entry in result.entries)
        for entry in result.entries[1:]:
            truth = effects[int(str(entry.values[0])[1:])]
            if entry.scores and entry.scores.gap_low is not None and entry.scores.gap_high is not None:
                covered.append(entry.scores.gap_low <= truth <= entry.scores.gap_high)
            elif entry.ratio and not entry.scores:
                covered.append(entry.ratio.low <= np.exp(truth) <= entry.ratio.high)
    return Tally(tables, 2 * tables * (cell.groups - 1), len(covered), int(sum(covered)), failed, found)


def calibration_probabilities(lab: Lab) -> str:
    """The audit of labels and of scores by probabilities, against the effects of the true groups."""
    rows = []
    for cell, tables in CELLS:
        found = Tally(**lab.once(["probabilities", asdict(cell), tables], partial(_stored, cell, tables, lab.dsn)))
        sizes = [f"{cell.rows:,}", cell.groups, "score" if cell.of_scores else "label", tables]
        rows.append([*sizes, *found.shares(), "" if found.holds() else "✗"])
    return markdown(["Rows", "Groups", "Of a", "Tables", *Tally.SHARES, "Misses"], rows)


def _stored(cell: Hidden, tables: int, dsn: str) -> dict[str, int]:
    return asdict(tally(cell, tables, dsn))
