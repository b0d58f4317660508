"""The reports in headless Chromium, with names and values that would be markup if they were not kept as text."""

import os
import shutil
import subprocess
from html.parser import HTMLParser

import pytest
from matplotlib.image import imread

from latentpre_db import audit, evaluate, repair
from tests.support.tables import ROLES

HOSTILE = "</text></svg><img src=x><script>$a$"
COMMANDS = {
    "repair": (repair, {}, ["Before.", "After.", "The latent states", "What changed", "redrawn: no set"], 3),
    "audit": (audit, {}, ["is beyond an odds ratio", "Odds ratios by group", "Impact ratios", "Segments"], 2),
    "evaluate": (
        evaluate,
        {"methods": ["latentpre"], "models": ["rf"], "first_folds": 1},
        ["After latentpre", "invalid"],
        2,
    ),
}


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(markup)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("src", "href"))]

    def handle_data(self, data):
        self.text += data


def chromium(folder, *arguments):
    program = shutil.which("chromium") or shutil.which("google-chrome")
    assert program, "these tests need chromium on the PATH"
    quiet = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-sync"]
    quiet += [
        "--disable-component-update",
        f"--user-data-dir={folder}/profile",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    return subprocess.run(
        [program, "--headless", *quiet, *arguments], capture_output=True, text=True, check=True, timeout=120
    ).stdout


@pytest.mark.parametrize("command", COMMANDS)
def test_a_page_renders_by_itself_and_the_databases_words_stay_text(loans, tmp_path, command):
    function, options, phrases, charts = COMMANDS[command]
    loans.run("UPDATE loans SET sex = %(x)s || sex, area = %(x)s || area", {"x": HOSTILE})
    loans.run(f'ALTER TABLE loans RENAME club TO "{HOSTILE}"; ALTER TABLE loans RENAME TO "<b>t"')
    path, picture = tmp_path / "page.html", tmp_path / "page.png"
    function(loans.dsn, '"<b>t"', report=path, **{**ROLES, "inadmissible": ["area", HOSTILE]}, **options)

    page = Page(chromium(tmp_path, "--dump-dom", path.as_uri()))
    assert not {"img", "script", "b", "link", "iframe"} & set(page.tags)
    assert all(link.startswith("#") for link in page.links)
    assert page.tags.count("svg") == charts
    assert [phrase for phrase in (*phrases, HOSTILE, '"<b>t"', "To repeat this run") if phrase not in page.text] == []
    chromium(tmp_path, f"--screenshot={picture}", "--window-size=1000,1400", path.as_uri())
    assert 0.02 < (imread(picture)[..., :3] < 0.98).any(axis=2).mean() < 0.6
