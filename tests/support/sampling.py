"""Have a small table treated as a large one, and watch what is stored for it."""

import sys

import latentpre_db.commands.repair  # noqa: F401
from latentpre_db.method import sample_design
from latentpre_db.method.scoring.rows import sample_rows
from latentpre_db.postgres.workspace import Workspace


def sample_small_tables(monkeypatch, rows=1000):
    for name, value in {"SAMPLE": rows, "MOST_COMBINATIONS": 2 * rows, "_OF_A_GROUP": 20, "_OF_A_CLASS": 50}.items():
        monkeypatch.setattr(sample_design, name, value)
    # What was copied or worked out from SAMPLE on import has to follow it.
    monkeypatch.setattr(sample_design, "_MOST_ADDED", rows // 2)
    monkeypatch.setattr(sample_rows, "__defaults__", (rows,))
    for name, module in list(sys.modules.items()):
        if name.startswith("latentpre_db.") and "SAMPLE" in vars(module):
            monkeypatch.setattr(module, "SAMPLE", rows)


def stored_rows(monkeypatch):
    """Return a list that gains the number of rows in each work table."""
    found, store = [], Workspace.store

    def listen(*arguments, **options):
        table, rows = store(*arguments, **options)
        found.append(rows)
        return table, rows

    monkeypatch.setattr(Workspace, "store", listen)
    return found
