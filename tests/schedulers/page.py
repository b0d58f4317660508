"""The recipes of docs/how-to/schedule.md, and the database that they assume."""

import re
from contextlib import contextmanager
from pathlib import Path
from textwrap import dedent

import pandas as pd

from latentpre_db.demo.loans import TYPES, generate
from tests.support.servers import Cluster, Session

TEXT = (Path(__file__).parents[2] / "docs" / "how-to" / "schedule.md").read_text()


def blocks(language, section=None):
    """Return the code blocks in a language, of the page or of one of its sections."""
    text = TEXT.split(f"\n## {section}\n")[1].split("\n## ")[0] if section else TEXT
    return [dedent(block) for block in re.findall(rf"```{language}\n(.*?) *```", text, re.DOTALL)]


def write_files(folder, found):
    """Write blocks whose first line is a comment with the file's name."""
    for block in found:
        file = folder / block.split()[1]
        file.parent.mkdir(exist_ok=True)
        file.write_text(block)


@contextmanager
def bank(server, table, rows):
    """Yield the session of the ordinary role etl, in the database bank of a server that is thrown away afterwards."""
    with Cluster(server.dsn()) as cluster:
        cluster.admin.execute("CREATE ROLE etl LOGIN")
        cluster.admin.execute("CREATE DATABASE bank OWNER etl")
        db = Session(cluster, "bank", "etl", [])
        try:
            db.run("CREATE SCHEMA raw; CREATE SCHEMA risk; CREATE SCHEMA training")
            loans = pd.DataFrame(generate(rows), columns=list(TYPES))
            db.put(table, loans.assign(approved=loans["approved"].map({True: "yes", False: "no"})))
            yield db
        finally:
            for connection in db.opened:
                connection.close()


def add_loans(db, table):
    """Add 100 rows, which are like the first 100."""
    columns = ", ".join(list(TYPES)[1:])
    db.run(f"INSERT INTO {table} SELECT id + (SELECT max(id) FROM {table}), {columns} FROM {table} WHERE id <= 100")


def drawn_by_apply(db):
    """Return the rows that `apply` draws from risk.loans with the model of training.loans."""
    db.cli("apply", "--table", "risk.loans", "--model", "training.loans", "--output", "training.expected")
    return db.content("training.expected")
