"""Made-up tables whose true odds ratio is known, and their counts, made without a server."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from latentpre_db import Policy, Settings
from latentpre_db.counts.formulas import Floats, Ints, Name
from latentpre_db.counts.memory import MemoryCounts
from latentpre_db.method.scoring.rows import finer
from latentpre_db.postgres.counting.coded_counts import CodedCounts
from latentpre_db.postgres.counting.values.coding import Coding, with_finer

KINDS = ("numbers", "factors", "mixed", "levels", "outlying")
_LEVELS = 500


@dataclass(frozen=True)
class Shape:
    """One cell of the calibration study. In each kind, the columns differ between the groups and move the label.

    numbers: independent normal columns. Each differs a little between the groups, and favours the reference a little.
    factors: noisy measures of six factors, of which four differ much between the groups, and two move the label.
    mixed: like numbers, but a third of the columns are skewed, and a third are text with five levels.
    levels: text with 500 levels, most of them small. The levels that the group leans to tend to lower the label.
    outlying: like numbers, but the group has 1% of the rows, and lies 2.5 further out in the first column.
    """

    rows: int
    columns: int
    kind: str
    rate: float
    additive: bool
    groups: int = 2
    """Beside the reference, the groups are alike and of one size. Unless outlying, they have 40% of the rows."""


def generate(shape: Shape, effect: float, random: np.random.Generator) -> tuple[pd.DataFrame, Policy]:
    """Return a table in which each group's log-odds are `effect` above those of the same row in the reference."""
    group = random.random(shape.rows) < (0.01 if shape.kind == "outlying" else 0.4)
    values = random.normal(size=(shape.rows, shape.columns))
    if shape.kind == "factors":
        factors = random.normal(size=(shape.rows, 6)) - 0.8 * np.outer(group, [1, 1, 1, -1, 0, 0])
        loadings = random.normal(size=(6, shape.columns)) / 2
        values += factors @ loadings
        # The label follows the best guess at two of the factors that the columns allow.
        weights = np.linalg.solve(loadings.T @ loadings + np.eye(shape.columns), loadings[0] + loadings[4])
    elif shape.kind == "levels":
        drawn = [_level_column(group, random) for _ in range(shape.columns)]
        values, weights = np.column_stack([effects for _, effects in drawn]), np.ones(shape.columns)
    else:
        values -= 0.7 / np.sqrt(shape.columns) * group[:, None]
        values[:, 0] += 2.5 * group * (shape.kind == "outlying")
        weights = random.uniform(0.5, 1.5, shape.columns)
    frame = pd.DataFrame(values).add_prefix("a")
    if shape.kind == "levels":
        frame = pd.DataFrame({name: levels for name, (levels, _) in zip(frame, drawn, strict=True)})
    if shape.kind == "mixed":
        values[:, 0::3] = np.exp(0.6 * values[:, 0::3]) / 0.8
        grades = np.digitize(values[:, 1::3], [-0.84, -0.25, 0.25, 0.84])
        values[:, 1::3] = (grades - 2) / np.sqrt(2)
        frame = pd.DataFrame(values).add_prefix("a")
        frame[frame.columns[1::3]] = np.array(list("daecb"))[grades]
    score = _standard(values @ weights)
    if shape.additive:
        score *= 1.2
    else:
        first, second = _standard(values[:, 0]), _standard(values[:, 1])
        bent = 0.6 * first * second + 0.7 * np.abs(first) + 1.0 * ((first > 0.3) & (second < 0))
        score = 1.5 * np.tanh(score) + bent
    base = brentq(lambda base: expit(base + score).mean() - shape.rate, -30, 30)
    policy = Policy(label="y", sensitive=["s"], admissible=list(map(str, frame)))
    label = random.random(shape.rows) < expit(base + score + effect * group)
    return frame.assign(s=group * random.integers(1, shape.groups, shape.rows), y=label), policy


def coded(frame: pd.DataFrame, policy: Policy) -> CodedCounts:
    """Count a frame of text, booleans and numbers that never repeat, as the server would if no bin is crowded."""
    columns: dict[Name, Ints] = {}
    codings, bins = {}, Settings().bins
    for name in policy.columns:
        values = frame[name].to_numpy()
        if values.dtype.kind == "f":
            place, ordered = np.argsort(np.argsort(values)) + 0.5, np.sort(values)
            coarse, fine = ((place * count / len(place)).astype(int) for count in (bins, 4 * bins))
            columns[name], columns[finer(policy, name)] = coarse, fine
            edges, more = (list(map(str, ordered[np.cumsum(np.bincount(codes))[:-1]])) for codes in (coarse, fine))
            codings[name] = Coding(name, "float8", np.bincount(coarse).tolist(), edges=edges, finer_edges=more)
        else:
            levels, codes, counts = np.unique(values.astype(str), return_inverse=True, return_counts=True)
            order = np.argsort(-counts, kind="stable")
            columns[name] = np.argsort(order)[codes]
            texts: list[str | None] = [
                level.lower() if values.dtype == bool else level for level in levels[order].tolist()
            ]
            codings[name] = Coding(name, "text", counts[order].tolist(), texts, ranks=order.tolist())
    sizes = {name: coding.size for name, coding in with_finer(codings, policy).items()}
    return CodedCounts(codings, MemoryCounts(columns, sizes, np.ones(len(frame))), "memory", {})


def _level_column(group: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, Floats]:
    """Return each row's level, and that level's effect on the label."""
    lean, own = random.normal(size=(2, _LEVELS))
    shares = [np.exp(0.5 * lean * side) / np.arange(1, _LEVELS + 1) for side in (0, 1)]
    of_reference, of_group = (random.choice(_LEVELS, len(group), p=share / share.sum()) for share in shares)
    codes = np.where(group, of_group, of_reference)
    return np.char.add("v", np.arange(_LEVELS).astype(str))[codes], (own - lean)[codes]


def _standard(values: Floats) -> Floats:
    return np.asarray((values - values.mean()) / values.std())
