"""The project's own files agree with the program."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from typer.main import get_command

from latentpre_db import limits
from latentpre_db.cli.main import app
from latentpre_db.cli.reference import reference
from tests.support.codes import error_codes, warning_codes

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]


def parse(words):
    """Parse a command line without running it."""
    command = get_command(app)
    while hasattr(command, "commands"):
        command, words = command.commands[words[0]], words[1:]
    return command.make_context("latentpre-db", list(words)).params


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    """Return the anchors that GitHub gives a page's headings."""
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_command_reference_is_current():
    assert (ROOT / "docs" / "reference/commands.md").read_text() == reference(), "run: make docs"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_docs_commands_parse_and_their_links_lead_somewhere(page):
    text = page.read_text().replace("\\\n", " ")
    shell = "\n".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    for line in re.findall(r"^latentpre-db (.*)$", shell, re.MULTILINE):
        assert parse(shlex.split(line.partition(" > ")[0], comments=True))
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{target.name} has no heading for #{anchor}"


def test_the_readme_lists_every_page():
    listed = re.findall(r"\]\(([^)]+)\)", (ROOT / "README.md").read_text().partition("## Manual")[2])
    assert sorted(ROOT / link for link in listed) == PAGES[1:]


def test_the_docs_list_each_code_and_no_other():
    _, errors, warnings = re.split(r"^## .*", (ROOT / "docs/reference/codes.md").read_text(), flags=re.MULTILINE)
    commands_and_methods = {"repair", "apply", "audit", "evaluate", "load", "latent", "relabel", "reweigh"}
    listed = [set(re.findall(r"`([a-z_]+)`", part)) - commands_and_methods for part in (errors, warnings)]
    assert listed == [error_codes(), warning_codes()]


def test_the_docs_state_each_limit():
    (page,) = (ROOT / "docs").rglob("limits.md")
    # Several limits are equal, so each number must stand in the table as often as in the code.
    stated = re.findall(r"(?<=\| )\d[\d,]*(?= \|)", page.read_text())
    assert sorted(stated) == sorted(f"{value:,}" for name, value in vars(limits).items() if name.isupper())


def test_the_compose_file_waits_for_the_server_and_runs_a_real_command():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    assert services["repair"]["depends_on"] == {"postgres": {"condition": "service_healthy"}}
    assert "pg_isready" in services["postgres"]["healthcheck"]["test"]
    password = services["postgres"]["environment"]["POSTGRES_PASSWORD"]
    assert f":{password}@postgres/" in parse(services["repair"]["command"])["dsn"]
    copied = [line.split()[1:-1] for line in (ROOT / "Dockerfile").read_text().splitlines() if line.startswith("COPY")]
    assert sorted(name for names in copied for name in names if (ROOT / name).exists()) == [
        "README.md",
        "latentpre_db",
        "migrations",
        "pyproject.toml",
        "sql",
    ]


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "latentpre_db", "--help"], capture_output=True, text=True, check=True
    )
    assert "repair" in done.stdout
    assert not re.search(r"\| +(pandas|scipy|numpy|psycopg|sqlalchemy)\b", done.stderr)


def test_the_citus_profile_joins_both_workers_once_all_nodes_are_up():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    nodes = re.findall(r"\('([\w-]+)', 5432\)", " ".join(services["join-workers"]["command"]))
    assert nodes == list(services["join-workers"]["depends_on"]) == ["coordinator", "worker-1", "worker-2"]
    assert all(services[node]["profiles"] == ["citus"] and services[node]["healthcheck"] for node in nodes)
