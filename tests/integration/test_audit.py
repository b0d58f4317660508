"""`audit` and `policy suggest`."""

import tomllib

import pandas as pd
import pytest
from statsmodels.stats.contingency_tables import StratifiedTable

from tests.support.tables import FLAGS, loans_frame


def test_with_large_strata_the_audit_is_a_plain_mantel_haenszel(loans):
    roles = ("--label", "approved", "--sensitive", "sex", "--admissible", "grade", "--additional", "club")
    male, female = loans.json("audit", "--table", "loans", *roles)["groups"]
    frame = loans_frame()
    assert (male["reference"], female["rows"]) == (True, (frame.sex == "f").sum())
    assert female["rates"] == pytest.approx(
        {
            str(value).lower(): share
            for value, share in frame.approved[frame.sex == "f"].value_counts(normalize=True).items()
        }
    )
    for prefix, strata in (("", ["grade", "club"]), ("admissible_", ["grade"])):
        expected = StratifiedTable([pd.crosstab(p.sex, ~p.approved).to_numpy() for _, p in frame.groupby(strata)])
        assert female[f"{prefix}odds_ratio"] == pytest.approx(expected.oddsratio_pooled)
        assert (female[f"{prefix}low"], female[f"{prefix}high"]) == pytest.approx(expected.oddsratio_pooled_confint())
    flipped = loans.json("audit", "--table", "loans", "--positive", "F", *roles)["groups"][1]
    assert flipped["odds_ratio"] == pytest.approx(1 / female["odds_ratio"])
    assert loans.relations() == {"public.loans"}


def test_the_bound_fails_on_bias_and_when_no_group_can_be_judged(loans):
    bounded = ("audit", "--table", "loans", *FLAGS, "--max-odds-ratio")
    assert "sex = f has an odds ratio of 0." in loans.cli(*bounded, 1.25, status=3).stderr
    loans.cli(*bounded, 5)
    loans.run("UPDATE loans SET approved = false WHERE sex = 'f'")
    assert "sex = f has an odds ratio of 0.00" in loans.cli(*bounded, 5, status=3).stderr
    loans.run("UPDATE loans SET sex = 'm' WHERE id > 10")
    assert "no group has enough comparable rows" in loans.cli(*bounded, 5, status=3).stderr


def test_a_reader_that_has_gone_does_not_change_the_exit_status(loans):
    run = loans.spawn("audit", "--table", "loans", *FLAGS, "--max-odds-ratio", 1.25)
    run.stdout.close()
    with run:
        assert "error: " in run.stderr.read()
    assert run.returncode == 3


def test_an_allowed_column_that_gives_the_group_away_is_warned_of(loans):
    loans.run("UPDATE loans SET note = sex")
    roles = ("--label", "approved", "--sensitive", "sex", "--admissible", "note")
    result = loans.json("repair", "--table", "loans", *roles)
    assert any("the audit cannot judge sex = f" in warning for warning in result["warnings"])
    rates = [float(rate) for (rate,) in loans.rows("SELECT avg(approved::int) FROM loans_repaired GROUP BY sex")]
    assert rates[0] == pytest.approx(rates[1], abs=0.05)


def test_a_suggestion_is_a_policy_file_that_marks_keys_text_and_proxies(loans, tmp_path):
    loans.run(
        """ALTER TABLE loans ADD "ti""tle" text, ADD j json, ADD number int;
        UPDATE loans SET "ti""tle" = CASE WHEN id % 9 = 0 THEN 'Dr' WHEN sex = 'f' THEN 'Ms' ELSE 'Mr' END,
        number = id"""
    )
    command = ("policy", "suggest", "--table", "loans", "--label", "approved", "--sensitive", "sex")
    text = loans.cli(*command).stdout
    suggested = tomllib.loads(text)
    assert 'ti"tle' in suggested["inadmissible"]
    assert "grade" in suggested["additional"]
    assert "your judgement" in text
    found = {column["column"]: column for column in loans.json(*command)["columns"]}
    assert [found[name]["role"] for name in ("id", "note", "j", "number")] == [None] * 4
    assert (found["id"]["note"], found["note"]["note"][:9]) == ("the key", "free text")
    assert found['ti"tle']["about_sensitive"] == pytest.approx(8 / 9, abs=0.01)
    assert found["note"]["about_label"] == 0
    assert loans.relations() == {"public.loans"}
    (tmp_path / "policy.toml").write_text(text)
    loans.cli("repair", "--table", "loans", "--policy", tmp_path / "policy.toml")


def test_an_allowed_column_that_nearly_gives_the_group_away_is_warned_of_too(loans):
    loans.run("UPDATE loans SET note = CASE WHEN id % 150 = 0 THEN translate(sex, 'fm', 'mf') ELSE sex END")
    result = loans.json(
        "audit", "--table", "loans", "--label", "approved", "--sensitive", "sex", "--additional", "note"
    )
    assert result["groups"][1]["judged"]
    assert "cannot judge sex = f closely" in result["warnings"][0]
