"""The source's committed states, and the rows that each model draws from each.

A state has a version, which every row carries, and one of a few layouts. The layouts share a core of rows, and each
adds a batch of its own size. So a fit depends on the seed and the layout alone, and every possible output is known.
"""

from itertools import product
from typing import NamedTuple

import pandas as pd

from latentpre_db import repair
from tests.support.tables import ROLES, loans_frame

SEEDS = range(4)
CORE = 240
BATCHES = (40, 60, 80)
SETTINGS = {"max_iterations": 5, "bins": 3}
COLUMNS = "id, sex, grade, income, note, area, club, approved"
_NEVER_REDRAWN = 5


class Model(NamedTuple):
    seed: int
    layout: int


def layout_of(version):
    return version % len(BATCHES)


def layout_with(rows):
    """Return the layout that has this many rows."""
    assert rows - CORE in BATCHES, f"no state of the source has {rows} rows"
    return BATCHES.index(rows - CORE)


def create(db):
    """Make the source, at version 0."""
    frame = loans_frame(CORE + sum(BATCHES))
    frame["batch"] = pd.Series([-1, *range(len(BATCHES))]).repeat([CORE, *BATCHES]).to_numpy()
    db.put("all_rows", frame)
    db.run(f"CREATE TABLE loans AS SELECT {COLUMNS}, 0 AS version FROM all_rows WHERE batch IN (-1, 0)")
    db.run("ALTER TABLE loans ADD PRIMARY KEY (id)")
    db.run("CREATE TABLE versions AS SELECT 0 AS version")


def advance(connection, version):
    """Commit a state. Between its statements the table is in no state that a reader may see."""
    with connection.transaction():
        connection.execute("DELETE FROM loans WHERE id > %s", [CORE])
        connection.execute("UPDATE loans SET version = %s", [version])
        connection.execute(
            f"INSERT INTO loans SELECT {COLUMNS}, %s FROM all_rows WHERE batch = %s", [version, layout_of(version)]
        )
        connection.execute("INSERT INTO versions VALUES (%s)", [version])


def read(connection, relation):
    """Return a relation's version, and its rows without that."""
    rows = connection.execute(f"SELECT version, {COLUMNS} FROM ONLY {relation} ORDER BY id").fetchall()
    versions = sorted({row[0] for row in rows})
    assert len(versions) == 1, f"{relation} has {len(rows)} rows, of the versions {versions}"
    return versions[0], tuple(row[1:] for row in rows)


class Known:
    """Each layout's rows and each model's draw from them, found in a database where nothing else goes on."""

    def __init__(self, db):
        create(db)
        layouts = range(len(BATCHES))
        self.rows, self._draws = {}, {}
        for layout in layouts:
            advance(db.connection, layout)
            self.rows[layout] = read(db.connection, "loans")[1]
        for model in map(Model._make, product(SEEDS, layouts)):
            advance(db.connection, model.layout)
            repair(db.dsn, "loans", output="drawn", kind="view", seed=model.seed, **ROLES, **SETTINGS)
            for layout in layouts:
                advance(db.connection, layout)
                drawn = read(db.connection, "drawn")[1]
                assert [row[:_NEVER_REDRAWN] for row in drawn] == [row[:_NEVER_REDRAWN] for row in self.rows[layout]]
                assert drawn != self.rows[layout], f"{model} changes no row"
                assert (layout, drawn) not in self._draws, f"{model} cannot be told from another"
                self._draws[layout, drawn] = model

    def identify(self, connection, output):
        """Read an output, and return the one model and the one version that account for all of its rows."""
        version, rows = read(connection, output)
        model = self._draws.get((layout_of(version), rows))
        assert model, f"the {len(rows)} rows of {output} are no model's draw from version {version}"
        return model, version
