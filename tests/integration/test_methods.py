"""`relabel` and `reweigh`, through all that an output can go through."""

import numpy as np
import pytest
from statsmodels.stats.contingency_tables import StratifiedTable

from latentpre_db import AuditError, apply, audit, repair
from tests.support.ratios import widest_ratio
from tests.support.tables import FLAGS, ROLES, create_loans, group_effect

BOTH = pytest.mark.parametrize("method", ["relabel", "reweigh"])
OWN = "id, sex, area, club, grade, income, note"


def test_relabel_changes_a_few_labels_and_nothing_else(loans):
    result = loans.json("repair", "--table", "loans", *FLAGS, "--method", "relabel")
    old, new = (loans.frame(f"TABLE {table} ORDER BY id") for table in ("loans", "loans_repaired"))
    assert new.drop(columns="approved").equals(old.drop(columns="approved"))
    assert result["changed"] == {"approved": pytest.approx((old.approved != new.approved).mean())}
    assert (result["method"], result["weight_column"]) == ("relabel", None)
    assert 0.05 < result["changed"]["approved"] < 0.13
    before, after = (group_effect(t.approved, t.sex == "f", t.grade, t.income / 9000) for t in (old, new))
    assert abs(after) < abs(before) / 5


def test_reweigh_adds_a_weight_that_every_role_s_audit_uses(loans):
    loans.cli("policy", "set", "--table", "loans", *FLAGS, "--method", "reweigh")
    shown = loans.cli("repair", "--table", "loans", "--max-odds-ratio", 1.25).stdout
    assert 'Train with the new column "weight"' in shown
    assert loans.content(f"(SELECT {OWN}, approved FROM loans_repaired)") == loans.content("loans")
    assert loans.columns("loans_repaired")[-1][:2] == ("weight", "double precision")
    assert loans.value("SELECT avg(weight) FROM loans_repaired") == pytest.approx(1, abs=0.02)
    reviewer = loans.other_role("SELECT ON loans, loans_repaired", "USAGE ON SCHEMA latentpre")
    for role in (loans, reviewer):
        found = role.json("audit", "--table", "loans_repaired", "--max-odds-ratio", 1.25)
        assert found["weight"] == "weight"
        assert found["groups"] == loans.value("SELECT audit -> 'after' FROM latentpre.runs")
        assert role.json("outputs")["outputs"][0]["method"] == "reweigh"
    loans.run("CREATE TABLE copied AS TABLE loans_repaired")
    unweighted = loans.cli("audit", "--table", "copied", *FLAGS, "--max-odds-ratio", 1.25, status=3)
    assert "if those are weights, give --weight weight" in unweighted.stderr
    loans.cli("audit", "--table", "copied", *FLAGS, "--max-odds-ratio", 1.25, "--weight", "weight")


def test_the_weighted_audit_has_the_ratio_and_the_rates_of_the_weighted_tables(loans):
    loans.run("CREATE TABLE t AS SELECT *, (1 + id % 7 + 3 * (approved AND sex = 'f')::int) / 9.0 AS w FROM loans")
    roles = {"label": "approved", "sensitive": ["sex"], "admissible": ["grade"]}
    women = audit(loans.dsn, "t", weight="w", **roles).judged[0]
    frame = loans.frame("SELECT grade, sex, NOT approved AS refused, w::float8 FROM t")
    cells = frame.groupby(["grade", "sex", "refused"]).w.sum().to_numpy().reshape(4, 2, 2)
    assert women.ratio.value == pytest.approx(StratifiedTable(list(cells)).oddsratio_pooled)
    assert women.rates["true"] == pytest.approx(cells[:, 0, 0].sum() / cells[:, 0].sum())
    assert women.rows == (frame.sex == "f").sum()
    loans.run("UPDATE t SET w = 0.25")
    weighted, plain = (audit(loans.dsn, "t", weight=weight, **roles).judged[0].ratio for weight in ("w", None))
    assert vars(weighted) == pytest.approx(vars(plain))


def test_a_bias_that_only_the_weights_hold_is_found_in_its_segment(db):
    create_loans(db, rows=20_000, bias=0)
    db.run(
        "CREATE VIEW t AS SELECT *, CASE WHEN sex = 'f' AND approved = (grade < 2) THEN 3 ELSE 1 END AS w FROM loans"
    )
    with pytest.raises(AuditError, match="sex = f, where grade is 0 to 1"):
        audit(db.dsn, "t", weight="w", max_odds_ratio=1.5, **ROLES)


@BOTH
def test_both_engines_a_view_apply_and_refresh_give_the_same_rows(loans, method):
    loans.run("UPDATE loans SET approved = NULL WHERE id % 50 = 0")
    table = repair(loans.dsn, "loans", method=method, engine="memory", **ROLES)
    view = repair(loans.dsn, "loans", output="v", kind="view", no_bound=True, method=method, engine="sql", **ROLES)
    first = loans.content("loans_repaired")
    assert loans.content("v") == first
    assert (view.model_gaps, view.after.entries) == (table.model_gaps, table.after.entries)
    loans.run("INSERT INTO loans VALUES (9001, 'f', 'moon', 'golf', 9, NULL, '', true)")
    applied = apply(loans.dsn, "loans", max_odds_ratio=1.25)
    assert applied.method == method
    assert applied.notices[0].code == "unseen_values"
    second = loans.content("loans_repaired")
    assert set(second) > set(first)
    loans.run("DELETE FROM loans_repaired; CALL latentpre.refresh('loans_repaired')")
    assert loans.content("loans_repaired") == loans.content("v") == second
    assert loans.rows("SELECT DISTINCT method FROM latentpre.runs") == [(method,)]
    unlabelled = loans.frame("SELECT * FROM v WHERE id % 50 = 0")
    assert unlabelled.approved.isna().all()
    assert np.all(unlabelled.get("weight", 1) == 1)


@pytest.mark.parametrize("kind", ["table", "view"])
def test_an_output_goes_from_one_method_to_another_and_back(loans, kind):
    first = repair(loans.dsn, "loans", kind=kind, **ROLES)
    rows = loans.content("loans_repaired")
    repair(loans.dsn, "loans", method="reweigh", no_bound=kind == "view", **ROLES)
    assert loans.value("SELECT count(DISTINCT weight) FROM loans_repaired") > 50
    if kind == "view":
        assert 'cannot lose the column "weight"' in loans.refused("apply", "--table", "loans", "--run", first.run)
    apply(loans.dsn, "loans", run=first.run, replace=kind == "view")
    loans.run("CALL latentpre.refresh('loans_repaired')")
    assert loans.content("loans_repaired") == rows
    assert audit(loans.dsn, "loans_repaired").weight is None


def test_a_weight_of_the_source_is_never_taken_for_ours(loans):
    repair(loans.dsn, "loans", method="reweigh", **ROLES)
    loans.run("ALTER TABLE loans ADD weight int DEFAULT 80")
    assert 'writes its weights to "weight"' in loans.refused("apply", "--table", "loans")
    result = repair(loans.dsn, "loans", method="reweigh", replace=True, **ROLES)
    assert any('the weights to train with are in "weight_"' in warning for warning in result.warnings)
    assert loans.rows("SELECT DISTINCT weight FROM loans_repaired") == [(80,)]
    assert result.weight_column == audit(loans.dsn, "loans_repaired").weight == "weight_"


@BOTH
def test_a_table_without_a_key_or_inadmissible_columns_is_repaired_and_reported(loans, method, tmp_path):
    loans.run("CREATE TABLE t AS SELECT sex, grade, approved FROM loans")
    roles = {"label": "approved", "sensitive": ["sex"], "admissible": ["grade"]}
    result = repair(loans.dsn, "t", method=method, report=tmp_path / "page.html", **roles)
    assert widest_ratio(result.before) > 2 and widest_ratio(result.after) < 1.1
    assert result.warnings == []
    page = (tmp_path / "page.html").read_text()
    assert f"The method was {method}" in page and "Gap if trained on the output" in page
    assert "latent state" not in page


def test_the_forecast_is_for_the_favourable_outcome_and_the_reference_and_needs_no_draw(loans):
    real = repair(loans.dsn, "loans", **ROLES)
    ((gap,),) = loans.rows("SELECT model_gaps -> 0 FROM latentpre.runs")
    assert real.model_gaps == [gap] == repair(loans.dsn, "loans", dry_run=True, **ROLES).model_gaps
    assert (list(real.model_gaps[0]), gap["values"]) == (["columns", "values", "before", "after"], ["f"])
    for other in ({"positive": False}, {"reference": "sex=f"}):
        (turned,) = repair(loans.dsn, "loans", dry_run=True, **other, **ROLES).model_gaps
        assert (turned["before"], turned["after"]) == pytest.approx((-gap["before"], -gap["after"]), abs=0.002)
    assert "the luck of the draw" in loans.cli("repair", "--table", "loans", *FLAGS).stdout


def test_a_repair_that_is_less_accurate_than_dropping_says_so(db):
    create_loans(db, rows=12_000)
    # The only inadmissible column tells the group and nothing else, and an allowed one is the group in disguise.
    db.run(
        """CREATE VIEW t AS SELECT id, sex, grade, approved, (sex = 'f') = (id % 10 > 0) AS branch,
            (sex = 'f') = (id % 7 > 0) AS area FROM loans"""
    )
    roles = {"label": "approved", "sensitive": ["sex"], "inadmissible": ["area"], "admissible": ["grade", "branch"]}
    result = repair(db.dsn, "t", dry_run=True, **roles)
    assert result.model_auc["dropped"] > result.model_auc["repaired"] + 0.02
    assert any(w.startswith("dropping the inadmissible") and "--method relabel" in w for w in result.warnings)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("repair", "--method", "relabel", "--label", "club", "--inadmissible", "area"), "use --method latent"),
        (("repair", "--method", "reweigh", "--label", "club", "--inadmissible", "area"), "use --method latent"),
        (("repair", "--method", "reweight"), "give one of latent, relabel, reweigh"),
        (("repair", "--method", "relabel", "--strength", 90), "give a share from 0 to 1"),
        (("repair", "--method", "reweigh", "--copies", 2), "reweigh draws nothing"),
        (("repair", "--method", "relabel", "--copies", 2), "would count each person several times"),
        (("audit", "--weight", "note"), "not numeric"),
        (("audit", "--weight", "grade"), "cannot have a role too"),
        (("audit", "--weight", "grade", "--admissible", ""), "NULL, infinite or not above 0"),
    ],
)
def test_a_wrong_request_is_refused(loans, arguments, said):
    loans.cli("policy", "set", "--table", "loans", *FLAGS)
    assert said in loans.refused(*arguments, "--table", "loans")


def test_a_strength_that_does_nothing_is_warned_of(loans):
    warnings = repair(loans.dsn, "loans", strength=0.5, dry_run=True, **ROLES).warnings
    assert "--strength has no effect with --method latent; it is for --method relabel or reweigh" in warnings


def test_apply_warns_if_the_stored_policy_now_asks_for_another_method(loans):
    loans.cli("policy", "set", "--table", "loans", *FLAGS)
    repair(loans.dsn, "loans", method="relabel")
    assert not [warning for warning in apply(loans.dsn, "loans").warnings if "changed since" in warning]
    loans.cli("policy", "set", "--table", "loans", "--method", "reweigh", "--strength", 0.9)
    assert "(method is now [reweigh], and the model has [relabel])" in apply(loans.dsn, "loans").warnings[0]


@BOTH
def test_biases_that_cancel_between_two_inadmissible_areas_go(db, method):
    db.run(
        """CREATE TABLE t AS SELECT i AS id, i % 2 AS sex, i / 2 % 2 AS area, i / 4 % 4 AS grade,
            abs(hashint4(i)) % 4 < 1 + 2 * ((i + i / 2) % 2) AS ok FROM generate_series(1, 12000) i"""
    )
    roles = {"label": "ok", "sensitive": ["sex"], "inadmissible": ["area"], "admissible": ["grade"], "key": ["id"]}
    repair(db.dsn, "t", method=method, **roles)
    weight = "weight" if method == "reweigh" else "1.0"
    rates = db.rows(f"SELECT (sum(ok::int * {weight}) / sum({weight}))::float8 FROM t_repaired GROUP BY area, sex")
    assert np.ravel(rates) == pytest.approx(0.5, abs=0.03)
