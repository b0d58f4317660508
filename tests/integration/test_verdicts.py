"""What `--max-odds-ratio` passes and fails, and what the audit warns of."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from latentpre_db import AuditError, apply, audit, repair
from latentpre_db.report.repair_wording import what_changed
from tests.support.sampling import sample_small_tables
from tests.support.tables import FLAGS, ROLES, as_flags, create_loans, generator, loans_frame, with_opposite_effects

BOUND = ("--max-odds-ratio", 1.25)


def of_sizes(db, **groups):
    """Make a table in which each group has some rows and some approvals, in each of two grades."""
    rows = [
        (name, grade, row < approved)
        for name, (size, approved) in groups.items()
        for grade in (1, 2)
        for row in range(size)
    ]
    db.put("t", pd.DataFrame(rows, columns=["s", "grade", "y"]), key=None)
    return ("audit", "--table", "t", "--label", "y", "--sensitive", "s", "--admissible", "grade")


def refusals(db, share, *, columns=1):
    """Make a biased table in which this share of the refusals has a reason, in one of some columns."""
    random, rows = generator(56), 6000
    female, grade = random.random(rows) < 0.4, random.integers(0, 4, rows)
    approved = random.random(rows) < expit(0.5 * (grade - 2) + random.normal(0, 1, rows) - 1.5 * female + 0.5)
    frame = pd.DataFrame({"id": np.arange(rows), "sex": np.where(female, "f", "m"), "grade": grade, "y": approved})
    given, place = ~approved & (random.random(rows) < share), random.integers(0, columns, rows)
    reasons = {f"reason{i}": np.where(given & (place == i), random.integers(1, 4, rows), 0) for i in range(columns)}
    db.put("t", frame.assign(**reasons, noise=random.integers(0, 3, rows)))
    return {"label": "y", "sensitive": ["sex"], "admissible": ["grade"], "additional": ["noise", *reasons]}


def test_each_group_gets_a_verdict_and_strict_fails_on_an_undecided_one_of_2_percent(db):
    command = of_sizes(db, a=(3000, 1500), b=(2500, 1260), c=(150, 70), d=(40, 18), e=(5, 0))
    result = db.json(*command, *BOUND)
    assert result["verdict"] == "pass"
    assert [group["verdict"] for group in result["groups"]] == [None, "within", "undecided", "undecided", "undecided"]
    assert [group["small"] for group in result["groups"]] == [False, False, False, True, True]
    assert db.json(*command)["verdict"] is None
    strict = db.json(*command, *BOUND, "--strict", status=3)
    assert strict["verdict"] == "fail"
    assert [line.split(" could")[0] for line in strict["error"].split("\n  ")[1:]] == ["undecided: s = c"]
    assert "--strict lets a group stay undecided" in db.cli(*command, "--max-odds-ratio", 2, "--strict").stdout
    assert "give --max-odds-ratio or --max-gap too" in db.refused(*command, "--strict")


def test_one_odd_group_among_many_is_not_beyond_the_bound_though_alone_it_would_be(db):
    alike = {f"g{number}": (100, 50) for number in range(30)}
    command = of_sizes(db, a=(2000, 1000), odd=(100, 36), **alike)
    (odd,) = (group for group in db.json(*command, *BOUND)["groups"] if group["values"] == ["odd"])
    assert odd["high"] < 0.8 < odd["adjusted_high"]
    db.run("DELETE FROM t WHERE s LIKE 'g%'")
    assert db.json(*command, *BOUND, status=3)["groups"][1]["verdict"] == "beyond"


def test_a_large_group_that_cannot_be_judged_fails_the_bound_while_another_passes(db):
    command = of_sizes(db, a=(1000, 500), b=(900, 450), c=(200, 20))
    db.run("UPDATE t SET grade = 3 WHERE s = 'c'")
    assert "cannot judge s = c closely" in db.cli(*command).stderr
    assert "cannot judge s = c closely" in db.json(*command, *BOUND, status=3)["error"]


def test_a_tiny_reference_does_not_let_a_biased_table_pass(db):
    command = of_sizes(db, a=(1000, 700), b=(900, 300), c=(4, 2))
    assert "no group has enough comparable rows" in db.json(*command, *BOUND, "--reference", "s=c", status=3)["error"]


@pytest.mark.parametrize("columns", [1, 2])
def test_a_column_that_records_the_decision_fails_the_bound_by_name(db, columns):
    roles = refusals(db, 0.999, columns=columns)
    with pytest.raises(AuditError, match=r'"reason\d" (together record|records) the decision') as failure:
        repair(db.dsn, "t", **roles, max_odds_ratio=1.25)
    assert sorted(failure.value.audit.leaks) == roles["additional"][1:]
    assert db.value("SELECT to_regclass('t_repaired')") is None
    assert any("the decision" in warning for warning in repair(db.dsn, "t", **roles, dry_run=True).warnings)
    assert "No group can be judged" in db.cli("audit", "--table", "t", *as_flags(roles)).stdout


@pytest.mark.parametrize("form", ["a share of what was asked", "the same code"])
def test_so_do_columns_that_record_it_only_by_how_they_compare(db, form):
    frame, random = loans_frame(rows=8000), generator(60)
    if form == "the same code":
        frame["asked"] = random.integers(0, 5, len(frame))
        frame["granted"] = np.where(frame.approved, frame.asked, (frame.asked + random.integers(1, 5, len(frame))) % 5)
    else:
        frame["asked"] = random.lognormal(9, 1, len(frame)).round()
        frame["granted"] = np.where(frame.approved, frame.asked, (frame.asked / 2).round())
    db.put("t", frame)
    roles = ("--label", "approved", "--sensitive", "sex", "--admissible", "grade,asked,granted")
    assert (
        '"asked", "granted" together record the decision'
        in db.json("repair", "--table", "t", *roles, *BOUND, status=3)["error"]
    )


def test_a_group_is_not_within_the_bound_on_the_strength_of_a_fifth_of_its_rows(db):
    command = of_sizes(db, a=(2000, 1000), b=(1500, 750), apart=(6000, 900))
    db.run("UPDATE t SET s = 'b', grade = 3 WHERE s = 'apart'")
    result = db.json(*command, *BOUND, "--reference", "s=a", status=3)
    assert (result["groups"][1]["odds_ratio"], result["groups"][1]["verdict"]) == (1, "undecided")
    assert "cannot judge s = b closely" in result["error"]


def test_groups_that_are_binned_or_without_labels_are_warned_of(loans):
    loans.run(
        "UPDATE loans SET sex = nullif(sex, 'm'), grade = id % 60, approved = CASE WHEN id % 9 > 0 THEN approved END"
    )
    roles = {"label": "approved", "sensitive": ["sex", "grade"]}
    notices = audit(loans.dsn, "loans", **roles).notices
    assert [notice.code for notice in notices] == ["binned_group", "unlabelled_rows", "thin_groups"]
    assert audit(loans.dsn, "loans", **roles, edges={"grade": [30]}).notices == [notices[1]]


@pytest.mark.parametrize("sampled", [False, True])
def test_a_small_group_without_labels_is_named_by_each_command(loans, monkeypatch, sampled):
    if sampled:
        sample_small_tables(monkeypatch)
    loans.run("UPDATE loans SET sex = 'x', approved = NULL WHERE id % 30 = 0")
    results = repair(loans.dsn, "loans", **ROLES), apply(loans.dsn, "loans"), audit(loans.dsn, "loans_repaired")
    assert bool(results[0].sampled_rows) == sampled
    for result in results:
        (warning,) = (warning for warning in result.warnings if "have no value" in warning)
        assert warning.startswith("100 of 3,000 rows") and "100% of those with sex = x, against 0% of" in warning


def test_a_repair_says_that_labels_are_missing_and_gives_the_changed_share_of_the_others(loans):
    loans.run("UPDATE loans SET approved = NULL WHERE id % 10 > 0")
    result = repair(loans.dsn, "loans", **ROLES)
    (warning,) = (warning for warning in result.warnings if "have no value" in warning)
    assert warning.startswith("2,700 of 3,000 rows") and "sex" not in warning
    changed = loans.value(
        "SELECT count(*) FROM loans JOIN loans_repaired r USING (id) WHERE r.approved <> loans.approved"
    )
    assert f"approved in {changed / 300:.1%} of the rows with a label" in what_changed(result)[0]


def test_a_suggestion_gives_no_role_to_such_a_column_even_if_it_is_a_number(db):
    refusals(db, 0.999)
    db.run("ALTER TABLE t ADD paid_out numeric; UPDATE t SET paid_out = CASE WHEN y THEN 1000 + id END")
    found = db.json("policy", "suggest", "--table", "t", "--label", "y", "--sensitive", "sex")["columns"]
    recording = [column for column in found if column["note"].startswith("records the decision")]
    assert [(column["column"], column["role"]) for column in recording] == [("reason0", None), ("paid_out", None)]


def test_a_gap_that_additional_columns_carry_is_warned_of_with_their_names(db):
    roles = refusals(db, 0.7)
    warning = repair(db.dsn, "t", **roles, max_odds_ratio=1.25).warnings[-1]
    assert warning.startswith('the additional columns carry a gap, most of all "reason0": given the admissible')
    assert not any("carry" in text for text in repair(db.dsn, "t", **roles | {"additional": ["noise"]}).warnings)
    assert audit(db.dsn, "t", **roles | {"additional": ["noise"]}).warnings == []


@pytest.mark.parametrize(
    ("by", "names"),
    [
        ("region", [{"north", "west", "coast"}, {"east", "south", "hills"}]),
        ("grade and region", None),
    ],
)
def test_a_segment_is_named_in_the_tables_own_values_and_its_figures_are_those_rows(db, by, names):
    frame, roles, _ = with_opposite_effects(6000, by)
    db.put("t", frame)
    done = db.cli("audit", "--table", "t", *as_flags(roles), *BOUND, status=3)
    segments = audit(db.dsn, "t", **roles).segments
    assert len(segments) == 2
    assert "  beyond in a segment\n" in done.stdout
    for segment in segments:
        assert segment.segment in " ".join(done.stdout.split())
        assert set(segment.segment_columns) == set(by.split(" and "))
        inside = frame[list(segment.segment_columns)].astype(str).apply(tuple, axis=1).isin(segment.segment_values)
        assert (inside == (frame.half if segment.ratio.value > 1 else ~frame.half)).mean() > 0.9
        assert segment.rows == (inside & (frame.s == 1)).sum()
        assert (segment.reference_rate, segment.rate) == pytest.approx(list(frame[inside].groupby("s").y.mean()))
        assert names is None or set(segment.segment.removeprefix("region is ").split(" or ")) in names


def test_both_engines_give_the_same_audit_and_the_history_keeps_its_segments(db):
    frame, roles, _ = with_opposite_effects(6000, "income", proxy=True)
    db.put("t", frame)
    results, rows = [], set()
    for engine in ("memory", "sql"):
        results.append(repair(db.dsn, "t", **roles, engine=engine, max_odds_ratio=2, strict=True).to_dict())
        rows.add(db.checksum("t_repaired"))
    assert len(rows) == 1
    assert all(results[0][key] == results[1][key] for key in ("audit", "segments", "warnings"))
    assert {found["segment"].split()[2] for found in results[0]["segments"]["before"]} == {"under", "at"}
    recorded = db.rows("SELECT segments, strict, verdict, favourable FROM latentpre.runs WHERE id = 1")
    assert recorded == [(results[0]["segments"], True, results[0]["verdict"], None)]


def test_another_reference_turns_the_ratio_round_in_each_command(loans):
    usual = loans.json("audit", "--table", "loans", *FLAGS)["groups"][1]
    for command in (("audit", *FLAGS), ("repair", *FLAGS), ("apply",)):
        result = loans.json(*command, "--table", "loans", "--reference", "Sex=f")
        female, male = result["groups"] if command[0] == "audit" else result["audit"]["before"]
        assert (female["values"], female["reference"], male["reference"]) == (["f"], True, False)
        assert male["odds_ratio"] == pytest.approx(1 / usual["odds_ratio"], rel=0.05)


def test_the_reference_of_an_intersection_has_each_value_that_was_asked_for(loans):
    loans.run("UPDATE loans SET club = NULL WHERE club = 'golf'")
    roles = ROLES | {"sensitive": ["sex", "club"], "inadmissible": []}
    entries = audit(loans.dsn, "loans", **roles, reference={"sex": "f", "club": None}).entries
    assert [entry.values for entry in entries if entry.reference] == [("f",), (None,), ("f", None)]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["sex=x"], '"sex" has no group "x"; give one of "m", "f"'),
        (["sexx=f"], '"sexx" is not a sensitive column; did you mean "sex"?'),
        (["grade=1"], '"grade" is not a sensitive column; give one of "sex"'),
        (["f"], "give a sensitive column and its value, such as gender=male"),
        (["sex=f", "sex=m"], 'names two groups of "sex"'),
    ],
)
def test_a_reference_that_does_not_occur_is_refused(db, given, message):
    create_loans(db, rows=200)
    flags = [word for text in given for word in ("--reference", text)]
    assert message in db.refused("repair", "--table", "loans", *FLAGS, *flags)
