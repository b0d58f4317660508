"""`install`: put the catalog in place, or write the files of its extension."""

from pathlib import Path
from typing import Any

from latentpre_db.errors import InputError
from latentpre_db.notices import notice_keys
from latentpre_db.postgres.catalog import installation, saved_models
from latentpre_db.postgres.connection import Connectable, connect


def install(connection: Connectable) -> dict[str, Any]:
    with connect(connection) as db, db.transaction(snapshot=False):
        applied = installation.require(db)
        readmitted = installation.mend(db)
        if installation.access(db).writable:
            # Now, so that this role's runs add nothing that a backup or a subscriber does not have.
            saved_models.own_home(db)
        return {
            "applied": applied,
            "readmitted": readmitted,
            "version": installation.version(db),
            **notice_keys(installation.subscriber_warnings(db) if applied else []),
        }


def write_extension_files(folder: Path) -> dict[str, Any]:
    files = installation.extension_files()
    try:
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(
            "cannot_write_file",
            f"cannot write to {folder}: {error.strerror}; name the server's extension folder, as its owner",
        ) from error
    return {"files": [str(folder / name) for name in files]}
