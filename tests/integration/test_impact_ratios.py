"""Rates and impact ratios, against pandas and Fairlearn."""

import numpy as np
import pandas as pd
import pytest
from fairlearn.metrics import demographic_parity_ratio

from latentpre_db import audit
from tests.support.tables import FLAGS, generator

COMMAND = ("audit", "--table", "t", "--label", "hired", "--sensitive", "sex,race")


@pytest.fixture
def hiring(db):
    """Decisions with no allowed columns. The unknowns and the smallest group have the highest rates."""
    random, rows = generator(57), 4000
    sex = random.choice(["m", "f", "Unknown"], rows, p=[0.5, 0.45, 0.05])
    race = random.choice(["a", "b", "c", ""], rows, p=[0.6, 0.34, 0.01, 0.05])
    chance = 0.5 - 0.1 * (sex == "f") - 0.05 * (race == "b") + 0.4 * ((race == "c") | (race == "") | (sex == "Unknown"))
    frame = pd.DataFrame({"sex": sex, "race": race, "hired": random.random(rows) < chance})
    db.put("t", frame, key=None)
    db.run("UPDATE t SET race = NULL WHERE race = ''")
    return frame


def test_each_column_and_their_intersection_get_ratios_over_the_highest_known_group_of_2_percent(db, hiring):
    result = db.json(*COMMAND, "--positive", "true")
    assert result["favourable"] == "true"
    for columns in (["sex"], ["race"], ["sex", "race"]):
        groups = [group for group in result["groups"] if group["columns"] == columns]
        known = hiring[~hiring[columns].isin(["", "Unknown"]).any(axis=1)]
        usual = known[known.race != "c"] if "race" in columns else known
        rates = known.groupby(columns).hired.mean() / usual.groupby(columns).hired.mean().max()
        found = {tuple(g["values"]): g["impact_ratio"] for g in groups if not g["unknown"]}
        assert found == pytest.approx({tuple(np.atleast_1d(key)): ratio for key, ratio in rates.items()})
        lowest = demographic_parity_ratio(usual.hired, usual.hired, sensitive_features=usual[columns])
        assert min(found.values()) == pytest.approx(lowest)
        assert sum(group["rows"] for group in groups if group["unknown"]) == len(hiring) - len(known)
        assert all(group["impact_ratio"] is None for group in groups if group["unknown"])
        assert all(group["small"] == (group["rows"] < 80) for group in groups)
    text = db.cli(*COMMAND, "--positive", "true").stdout
    assert all(
        words in " ".join(text.split())
        for words in ('hired = "true" as favourable', "under 2% of rows", "counted apart")
    )


def test_the_bound_fails_under_the_ratio_of_the_favourable_outcome(db, hiring):
    done = db.cli(*COMMAND, "--min-impact-ratio", 0.8, "--positive", "true", status=3)
    assert "sex = f, race = b has an impact ratio of 0." in done.stderr
    assert db.cli(*COMMAND, "--min-impact-ratio", 0.6, "--positive", "true").stderr == ""
    turned = db.json(*COMMAND, "--positive", "false")
    ratios = {group["values"][0]: group["impact_ratio"] for group in turned["groups"] if group["columns"] == ["sex"]}
    assert (turned["favourable"], ratios["f"]) == ("false", 1)


@pytest.mark.parametrize(("b", "small", "status"), [(400, 10, 0), (399, 10, 3), (400, 6, 0), (400, 1, 3)], ids=str)
def test_a_ratio_at_the_bound_passes_and_a_small_group_fails_only_if_it_is_clearly_under(db, b, small, status):
    groups = {"a": (1000, 500), "b": (1000, b), "c": (20, small)}
    rows = [(name, row < hired) for name, (size, hired) in groups.items() for row in range(size)]
    db.put("t", pd.DataFrame(rows, columns=["sex", "hired"]), key=None)
    command = (*COMMAND[:-1], "sex", "--positive", "true", "--min-impact-ratio", 0.8)
    assert db.json(*command, status=status)["groups"][2]["small"]


def test_the_favourable_outcome_of_a_stored_label_is_not_taken_for_another_label(loans):
    loans.run("ALTER TABLE loans ADD denied boolean; UPDATE loans SET denied = NOT approved")
    loans.cli("policy", "set", "--table", "loans", *FLAGS, "--label", "denied", "--positive", "false")
    assert audit(loans.dsn, "loans", label="Denied").favourable == "false"
    assert audit(loans.dsn, "loans", label="approved").favourable is None


def test_with_one_known_group_the_bound_cannot_pass(db, hiring):
    db.run("UPDATE t SET sex = NULL WHERE sex = 'f'")
    assert "there is no impact ratio" in db.cli(*COMMAND[:-1], "sex", "--min-impact-ratio", 0.5, status=3).stderr


def test_of_several_classes_only_the_favourable_one_has_ratios(loans):
    entries = audit(loans.dsn, "loans", label="area", sensitive="sex", positive="south").entries
    assert {entry.outcome for entry in entries if entry.impact_ratio} == {"south"}
    assert len(entries) == 8


def test_a_repair_that_misses_the_ratio_publishes_nothing_and_the_history_says_so(loans):
    loans.run("UPDATE loans SET grade = 0 WHERE sex = 'f' AND id % 2 = 0")
    loans.run("UPDATE loans SET approved = false WHERE grade = 0 AND id % 5 > 0")
    command = ("--table", "loans", "--max-odds-ratio", 1.25, "--min-impact-ratio")
    error = loans.json("repair", *FLAGS, "--positive", "true", *command, 0.9, status=3)["error"]
    assert "--min-impact-ratio 0.9, so nothing was published\n  sex = f has an impact ratio of 0." in error
    assert loans.value("SELECT to_regclass('loans_repaired')") is None
    assert loans.json("repair", *FLAGS, "--positive", "true", *command, 0.5)["verdict"] == "pass"
    loans.cli("apply", *command, 0.9, status=3)
    history = loans.rows("SELECT min_impact_ratio::float8, verdict FROM latentpre.runs ORDER BY id")
    assert history == [(0.9, "fail"), (0.5, "pass"), (0.9, "fail")]


@pytest.mark.parametrize("bound", [0, 1.25, "nan"])
def test_a_bound_outside_0_to_1_is_refused(db, bound):
    assert "give a number above 0 and up to 1" in db.refused(*COMMAND, "--min-impact-ratio", bound)
