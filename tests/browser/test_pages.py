"""The reports in headless Chromium, with names and values that would be markup if they were not kept as text."""

import re

import pytest
from matplotlib.image import imread
from pypdf import PdfReader

from latentpre_db import audit, evaluate, repair
from tests.browser.chromium import Page, chromium, layout
from tests.support.tables import FLAGS, ROLES

HOSTILE = "</text></svg><img src=x><script>$a$"
COMMANDS = {
    "repair": (
        repair,
        {},
        ["Before.", "After.", "The latent states", "What changed", "Gap if trained", "redrawn: no set"],
        3,
    ),
    "audit": (audit, {}, ["is beyond an odds ratio", "Odds ratios by group", "Impact ratios", "Segments"], 2),
    "evaluate": (
        evaluate,
        {"methods": ["latentpre"], "models": ["rf"], "first_folds": 1},
        ["After latentpre", "invalid"],
        3,
    ),
}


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


def test_each_verdict_opens_the_page_in_words_and_with_a_border_of_its_own(loans, tmp_path):
    path, borders = tmp_path / "page.html", set()
    for flags, status, opening in [
        (("--max-odds-ratio", 1.5), 0, "✓ PASSED: --max-odds-ratio 1.5"),
        (("--max-odds-ratio", 1.1), 0, "? UNDECIDED: --max-odds-ratio 1.1"),
        (("--max-odds-ratio", 1.1, "--method", "relabel", "--strength", 0, "--strict"), 3, "✗ FAILED"),
        (("--no-bound",), 0, "○ NO BOUND SET"),
    ]:
        loans.cli("repair", "--table", "loans", *FLAGS, *flags, "--report", path, status=status)
        text = " ".join(Page(chromium(tmp_path, "--dump-dom", path.as_uri()).partition("</h1>")[2]).text.split())
        assert text.startswith(opening)
        assert ("✗ fails" in text) == bool(status)
        found = layout(path, 900)
        assert found["verdict_top"] < 120
        borders.add(found["verdict_border"])
    assert len(borders) == 4


@pytest.mark.parametrize("command", COMMANDS)
def test_nothing_is_clipped_on_a_phone_or_on_paper(loans, tmp_path, command):
    function, options, _, _ = COMMANDS[command]
    long = "a_group_whose_name_has_no_space_in_it_" * 2
    loans.run("UPDATE loans SET sex = %s || sex, note = CASE WHEN id %% 3 = 0 THEN 'one more' ELSE 'other' END", [long])
    path = tmp_path / "page.html"
    function(loans.dsn, "loans", report=path, **{**ROLES, "sensitive": ["sex", "note"]}, **options)
    phone = layout(path, 360)
    assert (phone["page"], phone["beyond"], set(phone["scrolled"])) == (360, [], {"svg"})
    assert phone["least_font"] >= 12

    markup = path.read_text()
    figures = [text for text in re.findall(r'<td class="(?:number|figure)"[^>]*>([^<]+)', markup) if "." in text]
    assert len(figures) > 8
    for paper, millimetres in (("A4", 210), ("Letter", 215.9)):
        # Chromium shrinks a page that is too wide, so the PDF alone would not show it.
        path.write_text(markup.replace("@media print", "@media all").replace("@media screen", "@media speech"))
        found = layout(path, int((millimetres - 28) / 25.4 * 96))
        assert (found["beyond"], found["scrolled"]) == ([], [])
        path.write_text(markup.replace("@page {", f"@page {{ size: {paper};"))
        chromium(tmp_path, f"--print-to-pdf={tmp_path / 'page.pdf'}", path.as_uri())
        pages = PdfReader(tmp_path / "page.pdf").pages
        assert float(pages[0].mediabox.width) / 72 * 25.4 == pytest.approx(millimetres, abs=1)
        printed = "".join("".join(page.extract_text() for page in pages).split())
        assert [text for text in (*figures, "Signature") if "".join(text.split()) not in printed] == []
