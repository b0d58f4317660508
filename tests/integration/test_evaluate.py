import json
import re
from dataclasses import replace

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import RepeatedStratifiedKFold
from sklearn.neural_network import MLPClassifier

from latentpre_db import InputError, evaluate, repair
from latentpre_db.commands.steps import comparing
from latentpre_db.commands.steps.folds import EvaluationRows
from latentpre_db.evaluation.protocol import METHODS
from tests.support.tables import FLAGS, ROLES, create_loans, loans_frame

QUICK = {"models": ["rf"], "trees": 10, "depth": 5, "first_folds": 1}


@pytest.mark.slow
def test_every_method_runs_and_nothing_lasting_is_written(db):
    create_loans(db, rows=6000)
    found = db.json("evaluate", "--table", "loans", "--models", "rf", "--trees", 20, "--depth", 6, "--folds", 3, *FLAGS)
    results = {record["method"]: record for record in found["results"]}
    assert list(results) == list(METHODS)
    original, dropped, ours, no_latent = (results[method] for method in METHODS[:4])
    assert ours["auc"] > max(dropped["auc"], no_latent["auc"]) + 0.02
    assert max(ours["rod"], no_latent["rod"]) < original["rod"] / 2
    for record in results.values():
        assert (record["auc"], len(record["rod_folds"])) == (pytest.approx(np.mean(record["auc_folds"])), 3)
        within = record["rod"] <= original["rod"] and record["auc"] >= dropped["auc"]
        assert record["valid"] == (within and record is not original)
    assert db.relations() == {"public.loans"}


@pytest.mark.parametrize("protocol", ["default", "paper"])
@pytest.mark.parametrize("hidden", [False, True])
def test_the_unrepaired_auc_is_that_of_scikit_learn_run_by_hand(loans, protocol, hidden):
    loans.run("CREATE TABLE t AS SELECT * FROM loans ORDER BY note")
    options = {"protocol": protocol, "without_sensitive": hidden, "key": "id"}
    result = evaluate(loans.dsn, "t", methods=["original"], **options, **QUICK, **ROLES)
    frame = loans_frame()[["sex", "area", "club", "grade", "income", "approved"]]
    for name in frame:
        if protocol == "paper":
            frame[name] = frame[name].factorize()[0]
        elif name in ("sex", "area", "club"):
            frame[name] = frame[name].value_counts().index.get_indexer(frame[name])
    x, y = frame.to_numpy(float)[:, int(hidden) : -1], frame.approved.to_numpy()
    train, test = next(RepeatedStratifiedKFold(n_splits=5, n_repeats=1, random_state=42).split(x, y))
    forest = RandomForestClassifier(10, max_depth=5, class_weight="balanced", max_features="log2", random_state=42)
    expected = roc_auc_score(y[test], forest.fit(x[train], y[train]).predict_proba(x[test])[:, 1])
    assert result.results.auc.tolist() == [pytest.approx(expected)]


def test_a_training_fold_is_repaired_exactly_as_the_command_would(loans, monkeypatch):
    seen, repaired = [], EvaluationRows.repaired

    def listen(self, train, settings):
        seen.append((self, train, repaired(self, train, settings)))
        return seen[-1][2]

    monkeypatch.setattr(EvaluationRows, "repaired", listen)
    evaluate(loans.dsn, "loans", methods=["latentpre"], copies=2, **QUICK, **ROLES)
    ((table, train, done),) = seen
    loans.run("CREATE TABLE fold AS SELECT id - 1 AS n, * FROM loans WHERE id - 1 = ANY(%s)", [train.tolist()])
    repair(loans.dsn, "fold", key="n", copies=2, **ROLES)
    areas, labels = list(table.positions[1]), list(table.positions[-1])
    expected = loans.rows("SELECT area, approved::text FROM fold_repaired ORDER BY n, copy")
    assert [(areas[row[1]], labels[row[-1]]) for row in done.rows] == expected


def test_a_redrawn_number_that_no_row_has_is_trained_on_as_its_neighbour(loans):
    loans.run(
        "ALTER TABLE loans ALTER area TYPE float8 USING array_position('{north,east,south,west}', area) + id / 4e3"
    )
    result = evaluate(loans.dsn, "loans", methods=["latentpre", "dropped"], **QUICK, **ROLES)
    dropped, ours = result.results.sort_values("method").to_dict("records")
    assert "area" in str(ours["fits"][0]["blocks"]) and ours["auc"] > dropped["auc"] + 0.02


def test_several_values_give_a_sweep_and_one_state_learns_less(loans):
    flags = ("--methods", "latentpre", "--models", "rf", "--first-folds", 2, "--latent-states", "1,2", "--depth", 5)
    one, two = loans.json("evaluate", "--table", "loans", *FLAGS, *flags)["results"]
    assert (one["sweep"], two["sweep"]) == ({"latent_states": 1}, {"latent_states": 2})
    assert one["auc"] < two["auc"]


@pytest.mark.slow
def test_a_sweep_of_the_strength_is_shown_beside_both_references(loans, tmp_path):
    flags = ("--methods", "latent,relabel,reweigh", "--strength", "0.3,0.9", "--models", "gbt,mlp", "--first-folds", 1)
    done = loans.cli("evaluate", "--table", "loans", *FLAGS, *flags, "--report", tmp_path / "a.html")
    lines = done.stdout.partition("perceptron:\n")[2].partition("\n\n")[0].partition("\n  The gap")[0]
    lines = re.sub(r"(=[\d.]+)\n", r"\1", lines).splitlines()[1:]
    rows = [re.split(r"\s{2,}", line.strip()) for line in lines]
    swept = [f"{method} strength={strength}" for method in ("relabel", "reweigh") for strength in (0.3, 0.9)]
    assert [row[0] for row in rows] == ["original", "dropped", "latentpre", *swept]
    assert rows[0][-1] == "no repair"
    gaps = [float(row[3].split()[0]) for row in rows]
    assert gaps[0] > gaps[-2] > gaps[-1]
    assert f"0.9: {rows[-1][4]}" in (tmp_path / "a.html").read_text()


def test_the_gap_and_the_impact_ratio_are_those_of_the_predictions(loans, monkeypatch):
    """A model that gives each man 0.6 and each woman 0.5 has a gap of 10 points in any bands."""

    def by_sex(data, split, *_):
        chance = np.where(data.coded(split.test, ["sex"])[:, 0] == 0, 0.6, 0.5)
        return np.column_stack([1 - chance, chance] if data.codes[-1][1] == 0 else [chance, 1 - chance])

    monkeypatch.setattr(comparing, "predict", by_sex)
    loans.run("UPDATE loans SET approved = true WHERE id % 2 = 0")
    frame = loans.frame("TABLE loans")
    (record,) = evaluate(loans.dsn, "loans", methods=["original"], models=["rf"], **ROLES).records
    assert (record["gap"], record["gaps"][0]["gap"], record["gaps"][0]["values"]) == (
        pytest.approx(0.1),
        pytest.approx(-0.1),
        ["f"],
    )
    men, women, granted = (frame.sex == "m").mean(), (frame.sex == "f").mean(), frame.approved.mean()
    assert record["impact_ratio"] == pytest.approx((granted - men) / women, abs=0.02)


def test_a_small_group_with_a_wide_gap_is_named(db):
    create_loans(db, rows=9000, bias=0)
    db.run("UPDATE loans SET sex = 'x', approved = approved AND id % 100 = 0 WHERE id % 25 = 0")
    shown = db.cli("evaluate", "--table", "loans", *FLAGS, "--methods", "original", "--models", "gbt").stdout
    assert 30 < float(re.search(r"\(sex = x, a small group, has a gap of (.*)\)", shown)[1]) < 50


@pytest.mark.slow
def test_awkward_columns_several_classes_and_no_key_are_sampled_and_scored(loans):
    loans.run(
        """CREATE TABLE t AS SELECT nullif(sex, CASE WHEN id % 9 = 0 THEN 'm' END) AS sex, club, grade * 1.0 AS grade,
            timestamptz '2020-01-01' + array_position('{north,east,south,west}', area) * interval '1 year'
                + id * interval '1 hour' AS area,
            CASE id % 40 WHEN 0 THEN 'NaN' WHEN 1 THEN 'Infinity' WHEN 2 THEN NULL ELSE income END AS income,
            CASE WHEN id % 100 = 0 THEN NULL WHEN approved THEN 'yes' WHEN id % 2 = 0 THEN 'no' ELSE 'later' END
                AS approved FROM loans"""
    )
    options = {**QUICK, "models": ["rf", "mlp"], "max_rows": 1500, "methods": ["latentpre", "cap-mf", "otclean-rt"]}
    result = evaluate(loans.dsn, "t", **options, **ROLES)
    (refused,) = evaluate(loans.dsn, "t", **options | {"methods": "relabel", "models": "gbt"}, **ROLES).records
    assert refused["unfinished"] == "not run: it needs a label with two classes"
    assert "a sample of 1,500 of the 2,970 rows" in result.warnings[0]
    assert len(result.results) == 6
    assert (result.results.auc > 0.55).all()
    assert np.isfinite(result.results.rod).all()
    assert ["area"] in result.records[0]["fits"][0]["blocks"]


@pytest.mark.filterwarnings("ignore")
def test_ctrl_c_while_the_network_trains_stops_the_evaluation(loans, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(MLPClassifier, "_backprop", interrupt)
    with pytest.raises(KeyboardInterrupt):
        evaluate(loans.dsn, "loans", methods=["original"], models=["mlp"], first_folds=1, **ROLES)


def test_a_baseline_that_cannot_finish_is_reported_and_the_others_go_on(loans):
    stopped, ours = evaluate(loans.dsn, "loans", methods=["cap-ms", "latentpre"], budget=0.01, **QUICK, **ROLES).records
    assert (stopped["auc"], stopped["valid"]) == (None, None)
    assert "did not finish" in stopped["unfinished"]
    assert ours["auc"] > 0.7


def test_a_baseline_that_leaves_one_class_is_reported_as_failed(loans, tmp_path):
    loans.run("UPDATE loans SET approved = approved AND id % 5 = 0")
    options = {**QUICK, "models": ["rf", "mlp"], "max_rows": 500, "report": tmp_path / "page.html"}
    result = evaluate(loans.dsn, "loans", methods=["cap-ms", "original"], **options, **ROLES)
    said = "failed: it left only one class of the label in the training rows of fold 1"
    outcomes = [(record["auc"] is None, record["unfinished"]) for record in result.records]
    assert outcomes == [(False, None), (False, None), (True, said), (True, said)]
    assert f"cap-ms: {said}" in result.warnings
    assert said in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("kept", "said", "scored"),
    [
        (lambda rows: rows[:0], "failed: it left 0 of the 2,400 training rows of fold 1", False),
        (lambda rows: rows[:29], "failed: it left 29 of the 2,400 training rows of fold 1", False),
        (lambda rows: rows[rows[:, -1] > 0], "it left 2 of the 3 classes in a fold", True),
    ],
)
def test_any_method_that_loses_its_rows_or_a_class_says_so(loans, monkeypatch, kept, said, scored):
    repaired = EvaluationRows.repaired

    def lossy(*arguments):
        done = repaired(*arguments)
        return replace(done, rows=kept(done.rows))

    monkeypatch.setattr(EvaluationRows, "repaired", lossy)
    roles = {"label": "club", "sensitive": ["sex"], "admissible": ["grade"]}
    result = evaluate(loans.dsn, "loans", methods=["no-latent"], **QUICK, **roles)
    assert (result.records[0]["auc"] is not None) == scored
    assert any(warning.startswith(f"no-latent: {said}") for warning in result.warnings)


def test_a_sweep_takes_numpy_arrays_numpy_numbers_and_ranges(loans):
    sweep = {"seed": np.arange(2), "significance": [np.float32(0.25)], "bins": range(4, 5)}
    result = evaluate(loans.dsn, "loans", methods=["latentpre"], **sweep, **QUICK, **ROLES)
    found = [record["sweep"] for record in json.loads(json.dumps(result.to_dict()))["results"]]
    assert found == [{"seed": seed, "significance": 0.25, "bins": 4} for seed in (0, 1)]
    for wrong, said in ((np.arange(0), "empty list"), (np.eye(2), "whole number"), (np.array([0.5]), "whole number")):
        with pytest.raises(InputError, match=said):
            evaluate(loans.dsn, "loans", seed=wrong, **ROLES)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (("--methods", "capmf"), 'did you mean "cap-mf"'),
        (("--folds", 1), "folds is 1"),
        (("--folds", 2000), "lower --folds"),
        (("--seed", "1,x"), "give numbers"),
        (("--report", "nowhere/page.html"), "cannot write the report"),
    ],
)
def test_a_wrong_evaluation_is_refused(loans, flags, said):
    assert said in loans.refused("evaluate", "--table", "loans", *FLAGS, *flags)
