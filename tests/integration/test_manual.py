"""The tutorial and the pages that go on from it run as printed, and give the output that they show."""

import re
import shlex
from pathlib import Path

import pytest
import sklearn

DOCS = Path(__file__).parents[2] / "docs"
PAGES = [
    "tutorial",
    "how-to/choose-a-method",
    "how-to/train-and-test",
    "how-to/data-frames",
    "how-to/sign-off",
    "how-to/audit-a-model",
    "how-to/fair-lending",
    "how-to/pay-equity",
    "reference/codes",
]
BLOCK = re.compile(r"^```(console|python|sql)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE)
# These depend on the clock, the role or the exact path of the fit. A gap's interval rests on how three folds differ.
UNSTABLE = re.compile(
    r"\d{4}-\d\d-\d\d [\d:]+ +\w+|after \d+ iterations|NMI up to \S+ p down to \S+|\(\d+\.\d to \d+\.\d\)"
)
FIGURE = re.compile(r"\d+\.\d+%?|\d+%")


def margin(figure):
    """Return how far a share, a gap, an odds ratio or ROD, or an AUC may move with the platform and the libraries."""
    if figure.endswith("%"):
        return 1.5
    return {1: 0.7, 2: 0.1}.get(len(figure.partition(".")[2]), 0.01)


def shows(printed, actual):
    """Whether an output is the printed one, in which a line `...` stands for any lines."""
    printed, actual = (" ".join(UNSTABLE.sub("", text).split()) for text in (printed, actual))
    pattern = re.escape(FIGURE.sub("\0", printed)).replace("\0", r"([\d.]+)%?").replace(re.escape("..."), ".*")
    found = re.fullmatch(pattern, actual)
    return bool(found) and all(
        abs(float(ours.rstrip("%")) - float(theirs)) <= margin(ours)
        for ours, theirs in zip(FIGURE.findall(printed), found.groups(), strict=True)
    )


def run_console(db, block):
    """Yield each command's printed and actual output. It must exit with 0, or with what `echo $?` shows after it."""
    for step in re.split(r"^\$ (?!echo)", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        command, _, rest = step.partition("\n")
        printed, _, status = rest.partition("$ echo $?\n")
        program, *arguments = shlex.split(command)
        assert program == "latentpre-db"
        done = db.cli(*arguments, status=int(status or 0))
        yield printed, done.stderr + done.stdout


@pytest.mark.slow
def test_the_manual_runs_as_printed(db, tmp_path, monkeypatch, capsys, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DATABASE_URL", db.dsn)
    request.addfinalizer(lambda: sklearn.set_config(enable_metadata_routing=False))
    for page in PAGES:
        blocks, names = BLOCK.findall((DOCS / f"{page}.md").read_text()), {}
        assert blocks
        for language, code, text in blocks:
            if language == "sql":
                assert db.rows(code)
                continue
            if language == "python":
                exec(code, names)
            outputs = run_console(db, code) if language == "console" else [(text, capsys.readouterr().out)]
            for printed, actual in outputs:
                assert shows(printed, actual), f"{page}.md shows\n{printed}\nbut the output is\n{actual}"
    assert "applications_repaired" in (tmp_path / "applications.html").read_text()


@pytest.mark.parametrize(
    ("actual", "same"),
    [
        ("Wrote 10 rows\nmore\nAUC 0.752, ROD 0.25", True),
        ("Wrote 11 rows\nmore\nAUC 0.750, ROD 0.20", False),
        ("Wrote 10 rows\nmore\nAUC 0.730, ROD 0.20", False),
        ("Wrote 10 rows\nmore\nAUC 0.750, ROD 0.40", False),
        ("warning: new\nWrote 10 rows\nmore\nAUC 0.750, ROD 0.20", False),
    ],
)
def test_only_small_moves_in_figures_are_let_through(actual, same):
    assert shows("Wrote 10 rows\n...\nAUC 0.750, ROD 0.20", actual) == same


def test_another_verdict_is_not_let_through():
    assert not shows("female 0.98 within\nAUC 0.750 valid", "female 0.98 undecided\nAUC 0.750 valid")
    assert not shows("female 0.98 within\nAUC 0.750 valid", "female 0.98 within\nAUC 0.750 invalid")
