import html
import re
import shlex

import pytest

from tests.support.tables import FLAGS

QUICK = ("--methods", "latentpre,no-latent", "--models", "rf", "--first-folds", 1, "--seed", "1,2")


@pytest.mark.parametrize(
    ("command", "parts", "status"),
    [
        (("repair", "--seed", 4, "--max-odds-ratio", 2, "--strict", "--reference", "sex=f"), "audit verdict", 0),
        (("repair", "--dry-run", "--output", "other", "--as", "view"), "dry_run output kind", 0),
        (("repair", "--min-impact-ratio", 1), "error groups", 3),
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
    assert "Failed: the audit does not pass --max-odds-ratio 1.25" in page.read_text()
    loans.cli("repair", "--table", "loans", *FLAGS, "--latent-states", 1, "--dry-run", "--report", page)
    assert "This was a dry run" in page.read_text()


def test_a_report_that_cannot_be_written_stops_the_repair_before_it_starts(loans, tmp_path):
    assert "cannot write the report" in loans.refused("repair", "--table", "loans", *FLAGS, "--report", tmp_path)
