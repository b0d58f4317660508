"""Survey weights and repeated people, against statsmodels and scikit-learn."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.metrics import roc_auc_score
from statsmodels.api import families

from experiments import calibration_codes
from experiments.calibration_designs import Design, generate
from latentpre_db import InputError, apply, audit, audit_frame, evaluate, repair, repair_frame
from tests.support.sampling import sample_small_tables
from tests.support.tables import as_flags, generator

ROLES = {"sensitive": ["s"], "admissible": ["grade"], "key": ["id"]}
DESIGN = {"weight": "w", "cluster": "person"}

pytestmark = pytest.mark.filterwarnings("ignore:cov_type not fully supported")


def survey(people=2500, each=3, stream=0):
    """Those who are seldom sampled, and so weigh more, meet a larger bias. A person's rows share most of their luck."""
    random = generator(70, stream)
    s, heavy, merit = random.random(people) < 0.4, random.random(people) < 0.3, random.integers(0, 4, people)
    persons = pd.DataFrame(
        {
            "person": np.arange(people),
            "s": s * 1,
            "grade": random.integers(0, 4, people) + ~s,
            "area": np.clip(merit + random.integers(-1, 2, people) - s, 0, 3),
            "club": np.clip(merit + random.integers(-1, 2, people), 0, 3),
            "w": np.where(heavy, 600, 100) * random.lognormal(0, 0.2, people),
        }
    )
    persons["hidden"] = 0.4 * persons.grade + 0.5 * merit - np.where(heavy, 1.2, 0.1) * s - 1.2
    rows = persons.assign(hidden=persons.hidden + random.logistic(size=people)).loc[persons.index.repeat(each)]
    hidden = rows.pop("hidden") + random.normal(0, 0.3, len(rows))
    return rows.assign(id=np.arange(len(rows)), ok=(hidden > 0) * 1, pay=(50 + 3 * hidden).round(2)).reset_index(
        drop=True
    )


def regressed(rows, label, weight="w", cluster="person"):
    """Return the group's coefficient, and its standard error."""
    weights, formula = rows[weight] if weight else np.ones(len(rows)), f"{label} ~ s + C(grade)"
    model = smf.wls(formula, rows, weights=weights)
    if label == "ok":
        model = smf.glm(formula, rows, family=families.Binomial(), var_weights=weights / weights.mean())
    fitted = model.fit(cov_type="cluster", cov_kwds={"groups": rows[cluster or "id"]})
    return fitted.params.s, fitted.bse.s


def figures(entry):
    if entry.scores:
        return entry.scores.gap, (entry.scores.gap_high - entry.scores.gap) / 1.96
    return np.log(entry.ratio.value), np.log(entry.ratio.high / entry.ratio.value) / 1.96


@pytest.fixture(scope="module")
def shared(cluster):
    with cluster.database() as db:
        db.put("t", survey())
        yield db


@pytest.mark.parametrize("label", ["ok", "pay"])
@pytest.mark.parametrize(("weight", "cluster_by"), [("w", None), (None, "person"), ("w", "person")])
def test_an_audit_has_the_figure_and_the_error_of_a_regression(shared, label, weight, cluster_by):
    value, error = regressed(survey(), label, weight, cluster_by)
    options = {"label": label, "weight": weight, "cluster": cluster_by, **ROLES}
    entry = audit(shared.dsn, "t", **options).entries[1]
    assert figures(entry) == (pytest.approx(value, abs=0.1 * error), pytest.approx(error, rel=0.05))
    assert audit(shared.dsn, "t", engine="sql", **options).entries[1] == entry
    assert (entry.design_effect or 3) == pytest.approx(2.8, abs=0.3)


def test_weights_move_the_means_and_a_scores_figures_too(shared):
    rows = survey()
    of_score = audit(shared.dsn, "t", score="pay", truth="ok", threshold=51, **DESIGN, **ROLES)
    entry, own = of_score.entries[1], rows[rows.s == 1]
    assert entry.scores.mean == pytest.approx(np.average(own.pay, weights=own.w), abs=0.1 * regressed(rows, "pay")[1])
    assert figures(entry) == pytest.approx(regressed(rows, "pay"), rel=0.05)
    assert entry.scores.gap < 1.3 * regressed(rows, "pay", None)[0]
    missed = smf.wls("I((pay < 51) * 1) ~ 1", (hits := own[own.ok == 1]), weights=hits.w)
    missed = missed.fit(cov_type="cluster", cov_kwds={"groups": hits.person})
    rate = entry.errors.false_negative_rate
    assert (rate.value, (rate.high - rate.low) / 3.92) == pytest.approx(
        (missed.params.iloc[0], missed.bse.iloc[0]), rel=0.1
    )


def test_strata_hold_enough_people_for_the_weights_to_count(db):
    """With ten rows, or under three people, in each, the gap lay a standard error from the regression's."""
    apart = []
    for stream in range(10):
        rows, roles = generate(Design("amount", weighted=True, each=4), 0, generator(73, stream))
        fitted = smf.wls("y ~ s + income + C(grade)", rows, weights=rows.w).fit()
        found = audit_frame(rows, connection=db.dsn, reference="s=false", **roles | {"max_gap": None})
        gap, error = figures(found.entries[1])
        apart.append((gap - fitted.params["s[T.True]"]) / error)
    assert abs(np.mean(apart)) < 0.5


def test_a_persons_own_number_is_not_taken_for_a_value_that_its_bin_hides(db):
    for stream in range(6):
        random = generator(74, stream)
        s = random.random(600) < 0.45
        x = random.normal(-0.7 * s).round(2)
        people = pd.DataFrame({"person": range(600), "s": s, "x": x, "ok": x + random.logistic(size=600) > 0})
        rows = people.loc[people.index.repeat(10)].reset_index(drop=True)
        found = audit_frame(rows, connection=db.dsn, label="ok", sensitive="s", admissible="x", cluster="person")
        assert not found.doubted


def test_small_codes_stay_balanced_among_rows_with_weights(db):
    """The tables are fair. A group score that shrank with the weights' evidence gave a mean of -0.1."""
    cell, found = calibration_codes.Codes(20_000, 5000, 1, as_text=True, of_scores=False), []
    for number in range(6):
        rows, _ = calibration_codes.generate(cell, 0, number)
        rows["w"] = generator(75, number).lognormal(0, 0.7, len(rows))
        result = audit_frame(rows, connection=db.dsn, label="y", sensitive="s", admissible=["code0", "x"], weight="w")
        found.append(figures(result.entries[1]))
    value, error = np.mean(found, axis=0)
    assert abs(value) < 3 * error / np.sqrt(len(found))


def test_a_sampled_table_has_about_the_same_design_effect(db, monkeypatch):
    db.put("t", rows := survey(3000, 8))
    sample_small_tables(monkeypatch)
    found = audit(db.dsn, "t", label="pay", **DESIGN, **ROLES | {"key": None})
    assert found.sampled_rows and figures(found.entries[1]) == pytest.approx(regressed(rows, "pay"), rel=0.2)


def test_a_number_that_only_one_persons_rows_share_is_no_code(db):
    rows = survey(1200, 5)
    rows["income"] = generator(71).integers(30_000, 90_000, 1200).repeat(5)
    found = audit_frame(rows, connection=db.dsn, label="ok", sensitive="s", admissible="income", cluster="person")
    assert found.entries[1].ratio and found.entries[1].design_effect > 3


@pytest.mark.parametrize(
    ("label", "method"), [("ok", "latent"), ("ok", "relabel"), ("ok", "reweigh"), ("pay", "latent"), ("pay", "relabel")]
)
def test_a_repair_is_fair_by_the_weights_and_so_is_each_later_run(db, label, method):
    db.put("t", rows := survey(12_000, 1).drop(columns="pay" if label == "ok" else "ok"))
    options = {"label": label, "inadmissible": ["area", "club"], "latent_states": 2, "max_iterations": 20, **ROLES}
    result = repair(db.dsn, "t", method=method, **DESIGN, **options)
    output, weight = db.frame("TABLE t_repaired ORDER BY id").astype(float), result.weight_column
    (before, _), (after, error) = regressed(rows, label), regressed(output, label, weight)
    assert abs(after) < 2.5 * error < abs(before) / 3
    assert figures(result.after.entries[1])[0] == pytest.approx(after, abs=error / 3)
    assert np.average(output[label], weights=output[weight]) == pytest.approx(
        np.average(rows[label], weights=rows.w), abs=rows[label].std() / 25
    )
    assert (result.no_role, audit(db.dsn, "t_repaired").weight) == ([], weight)
    content = db.content("t_repaired")
    db.run("DELETE FROM t_repaired; CALL latentpre.refresh('t_repaired')")
    assert db.content("t_repaired") == content
    key = "odds_ratio" if label == "ok" else "gap"
    in_sql = db.value("SELECT audit -> 'after' -> 1 -> %s FROM latentpre.runs ORDER BY id DESC", [key])
    assert (np.log(in_sql) if label == "ok" else in_sql) == pytest.approx(after, abs=error)
    db.run("UPDATE t SET w = -1 WHERE id = 5")
    assert db.refresh_failure("t_repaired") == db.failure("apply", "--table", "t") == "unusable_weight"
    db.run("UPDATE t SET w = 1 WHERE id = 5")
    assert apply(db.dsn, "t").written["updated"] == 1


def test_reweigh_multiplies_a_frames_weights(db):
    rows = survey(1500, 1).drop(columns="pay").assign(w=lambda rows: 7.0 * (1 + rows.id % 2))
    result = repair_frame(rows, connection=db.dsn, label="ok", method="reweigh", weight="w", **ROLES)
    ratio = result.frame.weight / rows.w
    assert ratio.groupby([rows.s, rows.grade, rows.ok]).std().max() < 1e-9 < ratio.std()
    assert ratio.mean() == pytest.approx(1, abs=0.05)


def test_evaluate_asks_for_the_cluster_and_then_finds_that_a_coin_cannot_be_foreseen(db):
    random = generator(72)
    rows = survey(1000, 5).drop(columns="pay").assign(ok=(random.random(1000) < 0.6).repeat(5))
    db.put("t", rows.assign(income=random.normal(size=1000).repeat(5)))
    options = {"label": "ok", "sensitive": ["s"], "admissible": ["grade", "income"]}
    quick = {"methods": ["original"], "models": ["rf"], "trees": 10, "depth": 20, "folds": 3}
    with pytest.raises(InputError, match="--cluster person") as raised:
        evaluate(db.dsn, "t", **options, **quick)
    assert raised.value.code == "needs_cluster"
    (by_row,), (by_person,) = (
        evaluate(db.dsn, "t", cluster=name, **options, **quick).records for name in ("", "person")
    )
    assert by_person["auc_low"] < 0.5 < by_person["auc_high"] < 0.6 < by_row["auc"]
    suggested = db.cli("policy", "suggest", "--table", "t", "--label", "ok", "--sensitive", "s").stdout
    assert tomllib.loads(suggested)["cluster"] == "person"


def test_evaluate_trains_and_tests_by_the_weights(shared):
    rows, quick = survey(), {"methods": ["original", "latent", "reweigh"], "models": ["gbt"], "folds": 2}
    options = {"label": "ok", "sensitive": ["s"], "admissible": ["grade"], **DESIGN}
    original, *repaired = evaluate(shared.dsn, "t", **options, **quick).records
    weights = rows.w.groupby([rows.s, rows.grade]).transform("sum")
    chance = (rows.ok * rows.w).groupby([rows.s, rows.grade]).transform("sum") / weights
    assert original["auc_low"] < roc_auc_score(rows.ok, chance, sample_weight=rows.w) < original["auc_high"]
    assert original["gap"] == pytest.approx(-regressed(rows.assign(y=rows.ok), "y")[0], abs=0.02)
    assert all(record["gap"] < original["gap"] / 3 for record in repaired)
    amounts = evaluate(shared.dsn, "t", **options | {"label": "pay"}, **quick | {"methods": ["original"]}).records[0]
    assert amounts["gap"] == pytest.approx(-regressed(rows, "pay")[0], abs=0.2)


def test_they_are_stored_with_the_policy_and_bad_ones_are_refused(db):
    db.put("t", survey(200).assign(note="x"))
    flags = ("--table", "t", *as_flags({"label": "ok", **ROLES}))
    assert db.json("policy", "set", *flags, "--weight", "W", "--cluster", "person")["policy"].items() >= DESIGN.items()
    assert (db.json("audit", *flags)["weight"], db.json("audit", *flags, "--weight", "").get("weight")) == ("w", None)
    for flag, column in [("--weight", "note"), ("--weight", "grade"), ("--cluster", "ok"), ("--cluster", "nobody")]:
        assert db.failure("repair", *flags, flag, column) == "bad_policy"
    assert db.failure("repair", *flags, "--weight", "area") == "unusable_weight"
    assert "public.t_repaired" not in db.relations()
    assert db.failure("audit", *flags, "--cluster", "note") == "bad_policy"
    db.run("UPDATE t SET note = s")
    assert not db.json("audit", *flags, "--cluster", "note")["groups"][1]["judged"]
