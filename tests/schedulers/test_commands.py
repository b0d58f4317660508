"""The page's commands print what it shows."""

import re
import shlex

from typer.testing import CliRunner

from latentpre_db.cli.main import app
from tests.schedulers import page
from tests.support.servers import started


def pattern(shown):
    """Times may differ, and a line of three dots stands for any lines."""
    escaped = re.escape(shown).replace(re.escape("...\n"), r"(.*\n)+")
    return re.sub(r"\d{4}\\-\d\d\\-\d\d\\ [\d:]+", r"[-\\d]+ [\\d:]+", escaped)


def test_the_sessions_print_what_the_page_shows(folder):
    steps = re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", "".join(page.blocks("console")), re.MULTILINE)
    assert len(steps) == page.TEXT.count("\n$ ") > 5
    with started() as server, page.bank(server, "risk.loans", 10_000) as db:
        status = None
        for line, shown in steps:
            match shlex.split(line):
                case ["psql", "-c", statement]:
                    printed = f"{db.run(statement).statusmessage}\n"
                case ["echo", "$?"]:
                    printed = f"{status}\n"
                case [program, *arguments]:
                    assert program == "latentpre-db"
                    done = CliRunner().invoke(app, [*arguments, "--dsn", db.dsn], catch_exceptions=False)
                    printed, status = done.output, done.exit_code
                    assert (status != 0) == shown.startswith("error: "), f"{line}\n{printed}"
            assert re.fullmatch(pattern(shown), printed), f"{line}\n{printed}"


def test_the_command_for_cron_publishes_new_rows_and_the_chart_shows_them(folder):
    (crontab,), (chart,) = page.blocks("crontab"), page.blocks("sql", "Chart the trend")
    with started() as server, page.bank(server, "risk.loans", 2000) as db:
        db.cli("repair", "--table", "risk.loans", "--output", "training.loans", "--policy", "loans.toml")
        page.add_loans(db, "risk.loans")
        db.cli(*shlex.split(re.search(r"latentpre-db (.+)", crontab)[1]))
        assert db.value("SELECT count(*) FROM training.loans") == 2100
        assert {(stage, name) for _, stage, name, *_ in db.rows(chart)} >= {("new", "gender = female")}
