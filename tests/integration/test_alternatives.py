"""A search for a less discriminatory alternative, as it would be filed."""

import html
import re

import numpy as np
import pytest
from fairlearn.metrics import MetricFrame, selection_rate
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, RepeatedStratifiedKFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

from latentpre_db import InputError, audit, evaluate
from tests.support.tables import ROLES, SMALL, SMALL_FLAGS, as_flags, create_small, loans_frame


def pipeline(levels=("sex", "area", "club"), numbers=("grade", "income"), **options):
    parts = make_column_transformer((OneHotEncoder(), list(levels)), (StandardScaler(), list(numbers)))
    return make_pipeline(parts, LogisticRegression(**options))


def test_a_pipeline_gets_the_real_columns_and_labels_and_scores_as_it_does_by_hand(loans, tmp_path):
    # The weights of the classes tell whether the labels are the table's own.
    options = {"class_weight": {True: 4, False: 1}, "tol": 1e-8}
    model, frame = pipeline(**options), loans_frame()
    given = {"methods": "original", "first_folds": 1, "report": tmp_path / "page.html"}
    result = evaluate(loans.dsn, "loans", models=[model], **given, **ROLES)
    train, test = next(RepeatedStratifiedKFold(n_repeats=1, random_state=42).split(frame, frame.approved))
    train, test = frame.iloc[train], frame.iloc[test]
    chance, without = (
        clone(own).fit(train, train.approved).predict_proba(test)[:, 1] for own in (model, pipeline((), **options))
    )
    original, dropped = result.references
    assert (original["model"], original["encoded"]) == ("LogisticRegression", False)
    assert original["auc"] == pytest.approx(roc_auc_score(test.approved, chance))
    assert dropped["auc"] == pytest.approx(roc_auc_score(test.approved, without), abs=1e-4)
    assert not hasattr(model[-1], "coef_")

    real, draws = test.approved.to_numpy(), np.random.default_rng(0).integers(len(test), size=(400, len(test)))
    resampled = np.std([roc_auc_score(real[rows], chance[rows]) for rows in draws])
    assert original["auc_high"] - original["auc_low"] == pytest.approx(2 * 1.96 * resampled, rel=0.1)

    granted = chance >= np.sort(chance)[-real.sum()]
    rates = MetricFrame(metrics=selection_rate, y_true=real, y_pred=granted, sensitive_features=test.sex)
    assert original["impact_ratio"] == pytest.approx(rates.ratio())
    women = {"columns": ["sex"], "values": [rates.by_group.idxmin()], "against": ["m"]}
    assert original["impact_group"] == original["gap_group"] == women

    page = html.unescape((tmp_path / "page.html").read_text())
    assert "sex = f against m" in page
    policy, call = re.findall(r"<pre>(.*?)</pre>", page, re.DOTALL)
    (tmp_path / "policy.toml").write_text(policy)
    names = globals() | {"dsn": loans.dsn, "Pipeline": type(model), "ColumnTransformer": type(model[0])}
    again = eval(call.replace("policy.toml", str(tmp_path / "policy.toml")), names)
    assert again.records[0]["auc"] == original["auc"]


def test_bare_estimators_get_numbers_and_weights_if_they_take_them(loans):
    loans.run("UPDATE loans SET income = NULL WHERE id = 7")
    search = GridSearchCV(make_pipeline(StandardScaler(), LogisticRegression()), {"logisticregression__C": [1]}, cv=2)
    tree = DecisionTreeClassifier(max_depth=4, max_features=2)
    models = [search, tree, tree, KNeighborsClassifier(30), "rf"]
    given = {"methods": "reweigh", "first_folds": 1, "trees": 3, "without_sensitive": True}
    result = evaluate(loans.dsn, "loans", models=models, **given, **ROLES)
    found = {record["model"]: record for record in result.records}
    assert found["KNeighborsClassifier"]["unfinished"] == "not run: KNeighborsClassifier takes no sample_weight"
    assert found["DecisionTreeClassifier"]["auc"] == found["DecisionTreeClassifier 2"]["auc"]
    assert found["GridSearchCV"]["encoded"] and found["GridSearchCV"]["auc"] > 0.7
    assert found["GridSearchCV"]["gap"] < result.references_of("GridSearchCV")[0]["gap"] / 2


@pytest.mark.parametrize(
    ("model", "code", "said"),
    [
        (HistGradientBoostingClassifier, "bad_argument", "is no estimator"),
        (LinearSVC(), "bad_argument", "CalibratedClassifierCV"),
        (pipeline(["sex"], ["grade"]), "unusable_model", "with the columns grade$"),
    ],
)
def test_a_model_that_cannot_serve_is_refused(db, model, code, said):
    create_small(db)
    with pytest.raises(InputError, match=said) as caught:
        evaluate(db.dsn, "t", models=model, without_sensitive=True, **SMALL)
    assert caught.value.code == code


def test_an_evaluation_is_in_the_history_for_those_who_read_all_of_the_table(db):
    create_small(db)
    call = ("evaluate", "--table", "t", *SMALL_FLAGS, "--methods", "original", "--models", "rf", "--trees", 1)
    call += ("--first-folds", 1)
    assert "run" not in db.json(*call) and db.relations() == {"public.t"}
    db.cli("install")
    shown, private = db.json(*call), db.json(*call, "--allow-row-security")
    kept = {key: shown[key] for key in ("protocol", "results", "references")}
    columns = "command, source, output, method, status, rows, evaluation"
    assert db.rows(f"SELECT {columns} FROM latentpre.runs WHERE id = %s", [shown["run"]]) == [
        (
            "evaluate",
            "public.t",
            None,
            None,
            "succeeded",
            300,
            kept,
        )
    ]
    roles = [db, *(db.other_role("USAGE ON SCHEMA latentpre", f"SELECT {some} ON t") for some in ("", "(id)"))]
    seen = [[run for (run,) in role.rows("SELECT id FROM latentpre.runs ORDER BY id")] for role in roles]
    assert seen == [[shown["run"], private["run"]], [shown["run"]], []]


def test_an_audit_without_allowed_columns_opens_with_the_impact_ratios(db, tmp_path):
    create_small(db)
    page = tmp_path / "page.html"
    for allowed, first in (("", "Impact ratios"), ("grade", "Odds ratios by group")):
        shown = db.cli("audit", "--table", "t", *as_flags(SMALL | {"admissible": allowed}), "--report", page).stdout
        assert re.search("<h2>(.*?)</h2>", page.read_text())[1] == first
        assert page.read_text().count("<h2>Impact ratios") == 1
        assert (shown.index("impact ratio") < shown.index("odds ratio")) == (not allowed)


@pytest.mark.parametrize("reference", ["sex=m", "sex=x"])
def test_no_page_has_the_mean_of_a_handful(db, tmp_path, reference):
    create_small(db)
    db.run("ALTER TABLE t ADD pay float8; UPDATE t SET pay = 50000 + id * 7 % 300 * 30")
    db.run("UPDATE t SET sex = 'x', pay = CASE WHEN id = 1 THEN 77000 ELSE 78155 END WHERE id <= 3")
    page, flags = tmp_path / "page.html", ("--score", "pay", "--sensitive", "sex", "--reference", reference)
    shown = db.cli("audit", "--table", "t", *flags, "--report", page).stdout
    result = audit(db.dsn, "t", score="pay", sensitive="sex", reference=reference)
    assert result.groups.set_index("rows")["mean"][3] == pytest.approx(77770)
    means = [mean for (mean,) in db.rows("SELECT avg(pay) FROM t WHERE sex <> 'x' GROUP BY sex")]
    for text in (shown, page.read_text(), result._repr_html_()):
        assert all(f"{mean:,.0f}" in text and f"{77770 - mean:,.0f}" not in text for mean in means)
        assert "77,770" not in text and "100.0%" not in text
