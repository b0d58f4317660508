"""The databases that releases stored. Those files are never edited."""

from pathlib import Path

from latentpre_db.postgres.catalog import installation

STORED = Path(__file__).parents[1] / "integration" / "stored"
CATALOG_OF = {"c8a38a6": 1, "f0b98c7": 2}
"""Each release, with the version of its catalog."""
LATEST = list(CATALOG_OF)[-1]


def install_catalog(db, version):
    db.run(installation.upgrade_text(0, version))


def load_rows(db, release):
    """Put a release's tables, models and history into a database that has its catalog."""
    with db.connect(autocommit=True) as connection:
        connection.execute((STORED / release / "database.sql").read_text())


def restore(db, release):
    install_catalog(db, CATALOG_OF[release])
    load_rows(db, release)


def assert_outputs_unchanged(db):
    expected = db.rows("TABLE expected")
    assert len(expected) >= 10
    assert [(output, len(db.content(output)), db.checksum(output)) for output, *_ in expected] == expected
