"""Made-up pay tables with a known gap, and measures of it that share no code with the product."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.sparse import hstack
from scipy.sparse.linalg import lsqr
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import r2_score
from sklearn.preprocessing import OneHotEncoder, TargetEncoder

from tests.support.tables import as_flags, generator

PAY = {
    "label": "pay",
    "sensitive": ["sex"],
    "admissible": ["level", "team", "tenure"],
    "inadmissible": ["prior", "leave"],
}
PAY_FLAGS = as_flags(PAY)


def payroll(shape="salary", rows=3000, *, gap=-0.12, stream=0):
    """Women have lower levels. `prior` pay tells both merit and sex, and `leave` only sex. `gap` is in logarithms."""
    random = generator(71, stream)
    female, (merit, noise, hint) = random.random(rows) < 0.45, random.normal(size=(3, rows))
    level, team = (
        np.maximum(random.integers(0, 6, rows) - female * random.integers(0, 2, rows), 0),
        random.integers(0, 6, rows),
    )
    tenure = (random.gamma(3, 2.5, rows) * (1 - 0.15 * female)).round(1)
    fair, bias = 0.15 * level + 0.03 * team + 0.01 * tenure + 0.1 * merit + 0.08 * noise, gap * female
    pay = {
        "salary": 40_000 * np.exp(fair + bias),
        "skewed": 100 * np.exp(4 * (fair + bias) + 0.8 * noise),
        "at the top": 40_000 * np.exp(fair + 1.5 * bias * (level >= 4)),
        "cancelling": 40_000 * np.exp(fair + bias * np.where(team < 3, 1, -1)),
        "bonus": 3000 * np.exp(2 * (fair + bias)) * (random.random(rows) < 0.3 + 0.5 * fair + 2 * bias),
        "signed": 1000 * (fair + bias - 0.5),
    }[shape].round(2)
    columns = {"level": level, "team": [f"t{number}" for number in team], "tenure": tenure}
    columns["prior"] = (merit + 0.6 * hint - 0.8 * female).round(3)
    columns["leave"] = random.poisson(np.where(female, 4, 1))
    return pd.DataFrame({"id": range(rows), "sex": np.where(female, "f", "m"), **columns, "pay": pay})


def ols_gap(frame, scale=np.asarray):
    """Return the women's coefficient and its robust error."""
    rows = frame.assign(female=1 * (frame.sex == "f"), y=scale(frame.pay.astype(float)))
    fit = smf.ols("y ~ female + C(level) + C(team) + tenure", rows).fit(cov_type="HC1")
    return fit.params.female, fit.bse.female


def gap_given(frame, allowed, in_group, values):
    """Return the group's coefficient beside a term for each allowed value, however many those are."""
    design = hstack([OneHotEncoder().fit_transform(frame[[name]].astype(str)) for name in allowed])
    residual = in_group - design @ lsqr(design, np.asarray(in_group, float), atol=1e-9, btol=1e-9)[0]
    return float(residual @ np.asarray(values, float) / (residual @ in_group))


def trees(train, test, label, features, codes=()):
    """Train on the logarithm, and return the test rows' predictions and the R² of those."""
    y, text = np.log(train[label].astype(float)), [n for n in features if n in codes or test[n].dtype.kind not in "if"]
    encoder, numbers = TargetEncoder(target_type="continuous"), [name for name in features if name not in text]
    coded = encoder.fit(train[text].astype(str), y).transform
    fitted, tested = (
        np.column_stack([coded(rows[text].astype(str)), rows[numbers].astype(float)]) for rows in (train, test)
    )
    predicted = HistGradientBoostingRegressor(early_stopping=False, max_depth=5).fit(fitted, y).predict(tested)
    return predicted, r2_score(np.log(test[label].astype(float)), predicted)
