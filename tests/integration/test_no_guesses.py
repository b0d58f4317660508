"""No bound is met on a guess: about the favourable outcome, spellings, thin groups, unknowns or missing labels."""

import json

import numpy as np
import pandas as pd
import pytest

from latentpre_db import AuditError, InputError, LatentPreError, apply, audit, evaluate, repair
from latentpre_db.commands.steps import source_audit
from latentpre_db.method.audit.groups.levels import Levels
from tests.support.sampling import sample_small_tables
from tests.support.tables import ROLES as LOANS
from tests.support.tables import as_flags, generator

ROLES = {"label": "y", "sensitive": ["s"], "admissible": ["grade"]}


def of_rates(db, **groups):
    """Make a table in which each group has some rows, and so many approvals in a hundred, in each of two grades."""
    rows = [
        (name, grade, row % 100 < rate)
        for name, (size, rate) in groups.items()
        for grade in (1, 2)
        for row in range(size)
    ]
    db.put("t", pd.DataFrame(rows, columns=["s", "grade", "y"]).reset_index(names="id"))


def ending(command, db, **options):
    """Return the code of a command's error, or its verdict."""
    try:
        return command(db.dsn, "t", **ROLES | options).verdict
    except LatentPreError as error:
        return error.code


def codes(result):
    return [notice.code for notice in result.notices]


@pytest.mark.parametrize(
    ("rates", "unnamed", "approved"),
    [
        ((5, 15), "ambiguous_outcome", "bound_missed"),
        ((95, 85), "ambiguous_outcome", "pass"),
        ((30, 70), "bound_missed", "bound_missed"),
        ((48, 52), "pass", "pass"),
    ],
)
def test_an_impact_ratio_asks_for_the_favourable_outcome_if_that_decides_it(db, rates, unnamed, approved):
    of_rates(db, f=(500, rates[0]), m=(500, rates[1]))
    db.run("ALTER TABLE t ALTER y TYPE text USING CASE WHEN y THEN 'approved' ELSE 'denied' END")
    assert ending(audit, db, min_impact_ratio=0.8) == unnamed
    assert ending(audit, db, min_impact_ratio=0.8, positive="approved") == approved


def test_a_repair_that_has_to_ask_publishes_nothing_and_a_missed_odds_ratio_needs_no_answer(db):
    of_rates(db, f=(900, 5), m=(900, 15))
    assert ending(audit, db, min_impact_ratio=0.8, max_odds_ratio=1.25) == "bound_missed"
    db.run("UPDATE t SET grade = (id % 100 < CASE s WHEN 'f' THEN 10 ELSE 30 END)::int")
    db.run("UPDATE t SET y = id / 100 % 9 < 1 + 2 * grade AND (grade = 1 OR id % 3 = 0)")
    assert ending(repair, db, min_impact_ratio=0.8) == "ambiguous_outcome"
    assert db.value("SELECT to_regclass('t_repaired')") is None


def test_the_side_of_a_scores_median_is_not_guessed_either(db):
    of_rates(db, f=(100, 25), m=(900, 15))
    db.run("ALTER TABLE t ADD risk int; UPDATE t SET risk = y::int * (1 + id % 9)")
    assert ending(audit, db, score="risk", min_impact_ratio=0.8) == "ambiguous_outcome"
    assert ending(audit, db, score="risk", min_impact_ratio=0.8, positive="below") == "pass"


@pytest.mark.parametrize(
    "command", [["audit"], ["repair"], ["evaluate", "--methods", "latent", "--models", "gbt", "--folds", "2"]]
)
def test_without_positive_nothing_is_called_favourable(loans, tmp_path, command):
    page = tmp_path / "page.html"
    words = [*command, "--table", "loans", *as_flags(LOANS)]
    assert "favourable" not in loans.cli(*words, "--report", page).output + page.read_text()
    for more, favourable in (((), None), (("--positive", "true"), "true")):
        result = loans.json(*words, *more)
        assert (result["outcome"], result["favourable"]) == ("true", favourable)


@pytest.mark.parametrize("other", ["Female", "female ", "F", "fe\u200bmale", "\u00a0FEMALE"])
def test_a_group_in_two_spellings_is_refused_by_name(db, other):
    of_rates(db, female=(200, 47), male=(300, 58))
    db.run("UPDATE t SET s = %s WHERE s = 'female' AND id %% 3 = 0", [other])
    with pytest.raises(InputError) as refusal:
        audit(db.dsn, "t", **ROLES)
    assert refusal.value.code == "mixed_spellings" and f'"female", "{other}"' in str(refusal.value)
    assert len(audit(db.dsn, "t", **ROLES, categorical=["s"]).entries) == 3


def test_so_is_a_label_by_every_command(db):
    of_rates(db, f=(200, 50), m=(300, 50))
    db.run("ALTER TABLE t ALTER y TYPE text USING CASE WHEN y THEN 'yes' ELSE 'no' END")
    repair(db.dsn, "t", **ROLES)
    db.run("UPDATE t SET y = 'Yes' WHERE y = 'yes' AND id % 9 = 0")
    assert [ending(command, db) for command in (audit, repair, evaluate)] == ["mixed_spellings"] * 3
    with pytest.raises(InputError):
        apply(db.dsn, "t")


@pytest.mark.parametrize("oldest", [64, 90])
def test_an_age_does_not_pass_for_being_split_into_thin_groups(db, oldest):
    random, rows = generator(101), 2000
    age = random.integers(18, oldest, rows)
    frame = pd.DataFrame({"s": age, "grade": np.arange(rows) % 2, "y": random.random(rows) < 0.58 - 0.11 * (age >= 40)})
    db.put("t", frame, key=None)
    assert "thin_groups" in codes(audit(db.dsn, "t", **ROLES))
    with pytest.raises(AuditError) as failure:
        audit(db.dsn, "t", **ROLES, max_odds_ratio=1.25)
    assert {entry.verdict for entry in failure.value.audit.entries} == {None, "undecided"}
    grouped = audit(db.dsn, "t", **ROLES, edges={"s": [40]})
    assert (grouped.entries[1].verdict, grouped.notices) == ("beyond", [])


@pytest.mark.parametrize("unknown", [None, "", "Decline to state", "X"])
def test_the_unknowns_are_never_the_reference(db, unknown):
    of_rates(db, f=(2000, 45), m=(2100, 55), other=(4000, 50))
    db.run("UPDATE t SET s = %s WHERE s = 'other'", [unknown])
    named = {"unknown": ["x"]} if unknown == "X" else {}
    assert ending(audit, db, max_odds_ratio=1.25, **named) == "bound_missed"
    result = audit(db.dsn, "t", label="y", sensitive=["s", "grade"], **named)
    assert [entry.values[0] for entry in result.entries if entry.reference and "s" in entry.columns] == ["m", "m"]


def test_nor_do_they_set_the_highest_rate(db):
    of_rates(db, f=(500, 50), m=(500, 50), declined=(100, 80), x=(100, 80))
    assert ending(audit, db, min_impact_ratio=0.8, positive=True) == "bound_missed"
    assert ending(audit, db, min_impact_ratio=0.8, positive=True, unknown="x") == "pass"


def test_the_usual_words_for_an_unknown_group_are_known_and_no_real_group_is_among_them():
    unknown = [
        "Prefer not to say",
        "Race Not Available",
        "N/A",
        " UNKNOWN",
        "not_disclosed",
        "I do not wish to say",
        "9",
    ]
    known = ["Not Hispanic or Latino", "Other", "None", "NA", "non-binary", "Not married", "90"]
    levels = Levels("s", unknown + known, unknown=["9.0"])
    assert [name for code, name in enumerate(levels.names) if levels.is_unknown(code)] == unknown


@pytest.mark.parametrize("bound", [{"max_odds_ratio": 1.25}, {"min_impact_ratio": 0.8}])
def test_a_group_that_lacks_its_labels_meets_no_bound_until_the_labelled_rows_are_selected(db, bound):
    of_rates(db, f=(2000, 60), m=(2000, 60))
    db.run("UPDATE t SET y = NULL WHERE s = 'f' AND id / 100 % 2 = 0")
    for command in (audit, repair):
        assert ending(command, db, **bound) == "bound_missed"
        assert ending(command, db, **bound, only={"y": [True, False]}) == "pass"
    assert codes(repair(db.dsn, "t", **ROLES, output="unbounded")).count("unlabelled_group") == 1


@pytest.mark.parametrize(
    ("lacking", "sensitive"), [("(s = 'f') = (grade = 1)", ["s", "grade"]), ("age < 400", ["age"])], ids=["two", "bins"]
)
def test_that_goes_for_an_intersection_and_for_a_bin_too(db, lacking, sensitive):
    of_rates(db, f=(1000, 60), m=(1000, 60))
    db.run(f"ALTER TABLE t ADD age float8; UPDATE t SET age = id; UPDATE t SET y = NULL WHERE {lacking} AND id % 2 = 0")
    assert "unlabelled_group" in codes(audit(db.dsn, "t", label="y", sensitive=sensitive))


@pytest.mark.parametrize(("rows", "word", "kind"), [(100, "UNDECIDED", "undecided"), (2000, "PASSED", "pass")])
def test_a_pass_in_which_most_rows_are_undecided_says_so_with_the_interval(db, tmp_path, rows, word, kind):
    of_rates(db, f=(rows, 50), m=(2500, 50), x=(50, 50))
    db.run("UPDATE t SET y = id % 2 = 0 WHERE s = 'x'")
    command, page = ("audit", "--table", "t", *as_flags(ROLES), "--max-odds-ratio", 1.25), tmp_path / "page.html"
    text, result = " ".join(db.cli(*command, "--report", page).stdout.split()), db.json(*command)
    assert text.startswith(word) and f'class="verdict {kind}"' in page.read_text()
    assert result["verdict"] == "pass" and word not in json.dumps(result)
    interval = "{adjusted_low:.2f} to {adjusted_high:.2f}".format(**result["groups"][1])
    assert (interval in text[:150]) == (kind == "undecided")


def test_a_finding_about_the_source_does_not_depend_on_the_draw(db):
    random, rows = generator(102), 400
    s = np.arange(rows) % 2
    y = random.random(rows) < 0.55 - 0.25 * s
    db.put("t", pd.DataFrame({"id": range(rows), "s": s, "grade": y ^ (random.random(rows) < 0.05), "y": y}))
    (finding,) = (notice for notice in audit(db.dsn, "t", **ROLES).notices if notice.code == "label_settled")
    for seed in range(4):
        assert repair(db.dsn, "t", **ROLES, seed=seed).notices.count(finding) == 1


@pytest.mark.parametrize("sampled", [False, True])
def test_an_enum_that_is_renamed_during_a_run_stops_it(loans, monkeypatch, sampled):
    if sampled:
        sample_small_tables(monkeypatch)
    loans.run("CREATE TYPE sexes AS ENUM ('f', 'm'); ALTER TABLE loans ALTER sex TYPE sexes USING sex::sexes")
    count = source_audit.unlabelled_warnings

    def rename_and_count(*arguments, **options):
        loans.run("ALTER TYPE sexes RENAME VALUE 'f' TO 'female'")
        return count(*arguments, **options)

    monkeypatch.setattr(source_audit, "unlabelled_warnings", rename_and_count)
    with pytest.raises(LatentPreError) as failure:
        repair(loans.dsn, "loans", method="relabel", **LOANS)
    assert failure.value.code == "source_changed"
    assert loans.value("SELECT to_regclass('loans_repaired')") is None
