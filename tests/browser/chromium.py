"""Headless Chromium, and what it makes of a page."""

import json
import os
import shutil
import subprocess
from html import unescape
from html.parser import HTMLParser

# A report allows no script, so a page around it does the measuring.
_MEASURE = """<body style="margin: 0"><iframe src="{name}" width="{width}" height="30000" frameborder="0"></iframe>
<script>onload = () => {{
  const page = frames[0].document, edge = page.documentElement.clientWidth;
  const shown = [...page.querySelectorAll("body *")].filter(e => !e.closest("svg *") && e.getClientRects().length);
  const verdict = page.querySelector(".verdict");
  const scrolls = e => frames[0].getComputedStyle(e.parentElement).overflowX == "auto";
  document.body.textContent = JSON.stringify({{
    page: page.documentElement.scrollWidth,
    beyond: shown.filter(e => e.getBoundingClientRect().right > edge + 1 && !scrolls(e)).map(e => e.tagName),
    scrolled: shown.filter(e => e.getBoundingClientRect().right > edge + 1 && scrolls(e)).map(e => e.tagName),
    least_font: Math.min(...shown.map(e => parseFloat(frames[0].getComputedStyle(e).fontSize))),
    verdict_top: verdict?.getBoundingClientRect().top,
    verdict_border: verdict && frames[0].getComputedStyle(verdict).borderTopStyle,
  }});
}}</script>"""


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


def layout(path, width):
    """Return how a page lies in a window of this width."""
    around = path.with_name("around.html")
    around.write_text(_MEASURE.format(name=path.name, width=width))
    markup = chromium(path.parent, "--allow-file-access-from-files", "--hide-scrollbars", "--dump-dom", around.as_uri())
    return json.loads(unescape(Page(markup).text))
