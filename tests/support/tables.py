"""Made-up tables with known structure, and independent measurements of them."""

import json

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from latentpre_db.counts.memory import MemoryCounts

ROLES = {
    "label": "approved",
    "sensitive": ["sex"],
    "inadmissible": ["area", "club"],
    "admissible": ["grade"],
    "additional": ["income"],
    "latent_states": 2,
}


def as_flags(options):
    text = {key: ",".join(value) if isinstance(value, list) else str(value) for key, value in options.items()}
    return [part for key, value in text.items() for part in ("--" + key.replace("_", "-"), value)]


FLAGS = as_flags(ROLES)


def generator(*words):
    """Return a random stream that has nothing in common with the product's, which start from the seed alone."""
    return np.random.default_rng([20261221, *words])


def loans_frame(rows=3000, stream=0, bias=-1.2):
    random = generator(1, stream)
    female, hidden = random.random(rows) < 0.45, random.random(rows) < 0.5
    grade, income = random.integers(0, 4, rows), random.normal(-0.3 * female, 1)
    area = np.digitize(2 * hidden - 0.7 * female + random.normal(0, 0.8, rows), [0, 1, 2])
    club = np.digitize(2 * hidden + 0.5 * female + random.normal(0, 0.8, rows), [0.6, 1.8])
    odds = 0.5 * (grade - 1.5) + 0.7 * income + 2 * (hidden - 0.5) + bias * female + 0.6
    return pd.DataFrame(
        {
            "id": np.arange(1, rows + 1),
            "sex": np.where(female, "f", "m"),
            "area": np.array(["north", "east", "south", "west"])[area],
            "club": np.array(["none", "chess", "golf"])[club],
            "grade": grade,
            "income": np.round(50_000 + 9_000 * income, 2),
            "note": [f"note {row}" for row in range(rows)],
            "approved": random.random(rows) < expit(odds),
        }
    )


def create_loans(db, table="loans", **options):
    db.put(table, loans_frame(**options))


SMALL = {"label": "ok", "sensitive": ["sex"], "admissible": ["grade"], "key": ["id"]}
SMALL_FLAGS = as_flags(SMALL)


def create_small(db, table="t", rows=300):
    """Make a biased table whose repair takes next to no time."""
    db.run(
        f"""CREATE TABLE {table} AS SELECT i AS id, (ARRAY['f', 'm'])[1 + i % 2] AS sex, 'a' || i % 3 AS area,
        i / 6 % 4 AS grade, get_byte(sha256(int4send(i)), 0) < 80 + 70 * (i % 2) AS ok
        FROM generate_series(1, {rows}) i; ALTER TABLE {table} ADD PRIMARY KEY (id)"""
    )


def planted(columns, *, continuous=False, proxy=False, bias=-0.9, rows=50_000):
    """Return a table with a direct bias, its true fair score, and its roles. The columns differ between the groups."""
    random = generator(2, columns, continuous, proxy)
    group = (random.random(rows) < 0.4).astype(int)
    values = random.normal(size=(rows, columns)) - 0.7 / np.sqrt(columns) * group[:, None]
    if not continuous:
        values = np.digitize(values, [-0.84, -0.25, 0.25, 0.84])
    standard = (values - values.mean(axis=0)) / values.std(axis=0)
    score = standard @ random.uniform(0.5, 1.5, columns) * 1.2 / np.sqrt(columns)
    frame = pd.DataFrame({"id": np.arange(rows), "s": group, **{f"a{i}": values[:, i] for i in range(columns)}})
    frame["w"] = np.where(random.random(rows) < 0.9, group, 1 - group)
    frame["y"] = (random.random(rows) < expit(score + bias * group + 0.3)).astype(int)
    admissible = [f"a{i}" for i in range(columns)]
    return frame, score, {"label": "y", "sensitive": ["s"], "admissible": admissible, "additional": ["w"] * proxy}


def group_effect(label, group, *controls):
    """Return the group's coefficient in an unpenalised logistic regression of the label."""
    return LogisticRegression(C=1e9, tol=1e-8).fit(np.column_stack([group, *controls]), label).coef_[0][0]


def counts_of(frame):
    """Return the memory engine over a frame of small whole numbers."""
    columns = {name: frame[name].to_numpy().astype(np.int64) for name in frame}
    return MemoryCounts(columns, {name: int(codes.max()) + 1 for name, codes in columns.items()}, np.ones(len(frame)))


def with_opposite_effects(rows, by, *, proxy=False, effect=1.0, income=True):
    """Return a table in which a group gains `effect` in one half and loses it in the other, its roles and fair score.

    The halves are in the column `half`, which has no role. `by` says which allowed columns mark them out. Without an
    `income` that matters, every stratum is exact.
    """
    random = generator(51, rows, len(by), proxy)
    group = (random.random(rows) < 0.45).astype(int)
    income, grade, region = (
        income * random.normal(-0.3 * group),
        random.integers(0, 4, rows),
        random.integers(0, 6, rows),
    )
    score = 0.7 * income + 0.4 * (grade - 1.5) + 0.1 * region
    half = {
        "region": np.isin(region, [0, 3, 4]),
        "income": income > np.median(income),
        "grade and region": (grade < 2) == (region % 2 == 0),
        "the score": score > np.median(score),
    }[by]
    frame = pd.DataFrame({"id": np.arange(rows), "s": group, "income": income.round(3), "grade": grade, "half": half})
    frame["region"] = np.array(["north", "east", "south", "west", "coast", "hills"])[region]
    frame["w"] = np.where(random.random(rows) < 0.85, group, 1 - group)
    frame["y"] = (random.random(rows) < expit(score + effect * np.where(half, 1, -1) * group)).astype(int)
    roles = {"label": "y", "sensitive": ["s"], "admissible": ["income", "grade", "region"], "additional": ["w"] * proxy}
    return frame, roles, score


def other_warnings(result):
    """Leave out two warnings: in the loans, `income` and the forecast each have a gap of just about their bound."""
    notices = result["notices"] if isinstance(result, dict) else map(vars, result.notices)
    return [notice["message"] for notice in notices if notice["code"] not in ("carried_gap", "gap_stays")]


def ending(process):
    """Wait for a command that was given --json, and return its other warnings, or else its error, and its status."""
    printed, error = process.communicate(timeout=120)
    return error if process.returncode else other_warnings(json.loads(printed)), process.returncode


def with_proxies(rows, *, bias=-1.0, lean=0.8, columns=4, stream=0):
    """Return a table whose inadmissible columns show a hidden merit and the group, its roles and its fair score."""
    random = generator(61, rows, columns, stream)
    group, merit = (random.random(rows) < 0.4).astype(int), random.normal(size=rows)
    values = random.normal(size=(rows, columns)) - 0.3 * group[:, None]
    score = values.sum(axis=1) / np.sqrt(columns)
    frame = pd.DataFrame(values.round(3)).add_prefix("a").assign(id=np.arange(rows), s=group)
    frame["i0"] = np.digitize(merit - lean * group + random.normal(0, 0.7, rows), [-1.5, -0.7, 0, 0.7])
    frame["i1"] = (merit - lean / 2 * group + random.normal(0, 0.9, rows)).round(2)
    frame["i2"] = np.where(random.random(rows) < 0.5 + lean * 0.3 * (2 * group - 1), "east", "west")
    frame["y"] = (random.random(rows) < expit(score + merit + bias * group + 0.3)).astype(int)
    roles = {"label": "y", "sensitive": ["s"], "inadmissible": ["i0", "i1", "i2"], "admissible": list(frame)[:columns]}
    return frame, roles, score


def with_an_outlying_group(rows, bias, *, share=0.04, shift=2.5):
    """Return a table in which group 1 lies far out in `a`, its roles, and the label's log-odds without the bias."""
    random = generator(81, rows)
    s = random.random(rows) < share
    z, x = random.normal(size=rows) + shift * s, random.normal(size=rows)
    score = 1.5 * z + 0.5 * x - 1.5 * shift
    y = random.random(rows) < expit(score + bias * s)
    frame = pd.DataFrame({"id": range(rows), "s": s.astype(int), "a": np.exp(z / 2), "x": x, "y": y.astype(int)})
    return frame, {"label": "y", "sensitive": ["s"], "admissible": ["a", "x"]}, score
