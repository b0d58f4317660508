import html
import re
import shlex

import pytest
from rich.cells import cell_len

from latentpre_db import apply, audit, evaluate, repair
from tests.support.tables import FLAGS, ROLES

QUICK = ("--methods", "latentpre,no-latent", "--models", "rf", "--first-folds", 1, "--seed", "1,2")


@pytest.mark.parametrize(
    ("command", "parts", "status"),
    [
        (("repair", "--seed", 4, "--max-odds-ratio", 2, "--strict", "--reference", "sex=f"), "audit verdict", 0),
        (("repair", "--dry-run", "--output", "other", "--as", "view"), "dry_run output kind", 0),
        (("repair", "--min-impact-ratio", 1), "error groups", 3),
        (("repair", "--only", "grade=1", "--only", "grade=2", "--method", "reweigh"), "audit only", 0),
        (("audit", "--max-odds-ratio", 1.25), "error groups", 3),
        (("audit", "--score", "income", "--positive", "below"), "groups policy", 0),
        (("evaluate", *QUICK), "results", 0),
    ],
)
def test_a_report_has_what_is_needed_to_repeat_the_run(loans, tmp_path, monkeypatch, command, parts, status):
    monkeypatch.chdir(tmp_path)
    first = loans.json(*command, "--table", "loans", *FLAGS, "--report", "page.html", status=status)
    policy, line = map(html.unescape, re.findall(r"<pre>(.*?)</pre>", (tmp_path / "page.html").read_text(), re.DOTALL))
    (tmp_path / "policy.toml").write_text(policy)
    again = loans.json(*shlex.split(line)[1:], status=status)
    for result in (*first.get("results", ()), *again.get("results", ())):
        del result["seconds"]
    assert all(again[part] == first[part] for part in parts.split())


def test_a_failed_audit_and_a_dry_run_get_a_page_that_says_so(loans, tmp_path):
    page = tmp_path / "page.html"
    loans.cli("audit", "--table", "loans", *FLAGS, "--max-odds-ratio", 1.25, "--report", page, status=3)
    assert "FAILED: the audit does not pass --max-odds-ratio 1.25" in page.read_text()
    loans.cli("repair", "--table", "loans", *FLAGS, "--latent-states", 1, "--dry-run", "--report", page)
    assert "DRY RUN: nothing was written" in page.read_text()


def facts(page):
    return dict(re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", html.unescape(page.read_text()).partition("</dl>")[0]))


def test_a_page_names_the_run_the_model_and_who_set_the_policy(loans, tmp_path):
    page, author = tmp_path / "page.html", loans.role
    loans.cli("policy", "set", "--table", "loans", *FLAGS)
    day = loans.value("SELECT to_char(set_at AT TIME ZONE 'UTC', 'YYYY-MM-DD \"at\" HH24:MI') FROM latentpre.policies")
    loans.cli("repair", "--table", "loans", "--additional", "", "--report", page)
    found = facts(page)
    assert (found["Database"], found["Run by the role"], found["Run"]) == (loans.name, author, "Run 1 in the history")
    assert found["Policy"] == f"Stored by {author} on {day} UTC. The one used here differs from it in: additional"
    loans.cli("repair", "--table", "loans", "--method", "relabel")
    loans.cli("apply", "--table", "loans", "--max-drift", 0.2, "--report", page)
    assert facts(page)["Model"] == "The method relabel at strength 0.9; saved by run 2"
    assert facts(page)["Policy"] == f"Stored by {author} on {day} UTC"
    assert "PASSED: --max-drift 0.2" in page.read_text() and "No bound was set on the odds" in page.read_text()

    reviewer = loans.other_role("SELECT ON loans, loans_repaired", "USAGE ON SCHEMA latentpre")
    reviewer.cli("audit", "--table", "loans_repaired", "--report", page)
    assert (facts(page)["Run by the role"], facts(page)["Policy"]) == (
        reviewer.role,
        f"Stored by {author} on {day} UTC",
    )

    loans.run("UPDATE loans SET grade = 0")
    loans.cli("apply", "--table", "loans", "--max-drift", 0.2, "--max-odds-ratio", 1.25, "--report", page, status=3)
    assert facts(page)["Run"] == "Run 4 in the history"
    assert "FAILED: the data has drifted" in page.read_text() and "✗ fails" not in page.read_text()


def test_a_page_marks_the_rows_that_fail_and_no_others(loans, tmp_path):
    page = tmp_path / "page.html"
    for bound, marked in ((("--max-odds-ratio", 1.25), "Verdict"), (("--min-impact-ratio", 0.8), "Note")):
        loans.cli("audit", "--table", "loans", *FLAGS, *bound, "--report", page, status=3)
        (row,) = re.findall(r'<tr class="fails">.*', page.read_text())
        assert ">sex = f<" in row and f'data-label="{marked}">✗ fails' in row


def test_summaries_fit_80_columns_and_open_with_the_verdict(loans):
    loans.run("UPDATE loans SET sex = repeat('長い名前 ', 12) || sex, note = repeat('x', 90) || id % 2")
    loans.cli("policy", "set", "--table", "loans", *FLAGS, "--sensitive", "note")
    for command, status, opening in [
        (("repair", "--max-odds-ratio", 2), 0, "PASSED: --max-odds-ratio 2"),
        (("apply", "--verbose", "--no-bound"), 0, "NO BOUND SET"),
        (("repair", "--min-impact-ratio", 1), 3, "FAILED"),
        (("audit", "--score", "income"), 0, "NO BOUND SET"),
        (("evaluate", *QUICK), 0, "Evaluation"),
    ]:
        shown = loans.cli(*command, "--table", "loans", status=status).stdout
        assert shown.startswith(opening)
        assert max(map(cell_len, shown.splitlines())) <= 80


def test_the_comparable_rate_is_the_references_in_the_groups_mix_of_strata(loans):
    women = audit(loans.dsn, "loans", label="approved", sensitive="sex", admissible=["grade", "club"]).judged[0]
    expected = loans.value(
        """SELECT avg(rate)::float8 FROM loans JOIN (SELECT grade, club, avg(approved::int) AS rate FROM loans
        WHERE sex = 'm' GROUP BY 1, 2) AS men USING (grade, club) WHERE sex = 'f'"""
    )
    assert women.comparable_rate == pytest.approx(expected)


def test_results_have_a_short_repr_and_draw_themselves_in_a_notebook(loans):
    loans.run("UPDATE loans SET sex = '<b>' || sex")
    quick = {"methods": "relabel", "models": "rf", "first_folds": 1, "trees": 5}
    results = [repair(loans.dsn, "loans", **ROLES), apply(loans.dsn, "loans"), audit(loans.dsn, "loans", **ROLES)]
    for result in (*results, evaluate(loans.dsn, "loans", **quick, **ROLES)):
        assert "rows=3000" in repr(result) and len(repr(result)) < 250
        shown = result._repr_html_()
        assert "<table" in shown and "<svg" in shown and "<b>" not in shown
    assert "sex = &lt;b&gt;f" in results[0]._repr_html_()


def test_a_report_that_cannot_be_written_stops_the_repair_before_it_starts(loans, tmp_path):
    assert "cannot write the report" in loans.refused("repair", "--table", "loans", *FLAGS, "--report", tmp_path)


def test_an_error_says_that_the_page_which_is_there_is_an_older_one(loans, tmp_path):
    (tmp_path / "page.html").write_text("PASSED")
    said = loans.refused("audit", "--table", "loans", *FLAGS, "--only", "sex=x", "--report", tmp_path / "page.html")
    assert "page.html is not about this run" in said
