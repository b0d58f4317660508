"""Which PostgreSQL a private server is made from."""

import os
import tempfile
from pathlib import Path

import pytest

from latentpre_db import InputError
from latentpre_db.embedded import binaries
from latentpre_db.embedded.binaries import embedded_binaries, find_binaries


@pytest.fixture
def install(monkeypatch):
    """Return a function that installs programs which only tell their version, on a machine that has no others."""
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        root = Path(name).resolve()
        root.chmod(0o755)
        monkeypatch.delenv("LATENTPRE_BINARIES")
        monkeypatch.setenv("PATH", str(root / "path"))
        monkeypatch.setattr(binaries, "_USUAL_FOLDERS", [f"{root}/usual*"])

        def make(folder, version, programs=("initdb", "postgres")):
            (root / folder).mkdir()
            for program in programs:
                (root / folder / program).write_text(f"#!/bin/sh\necho '{program} (PostgreSQL) {version}'\n")
                os.chmod(root / folder / program, 0o755)
            return root / folder

        yield make


def test_the_newest_whole_installation_is_taken_or_else_the_embedded_one(install):
    install("usual14", "14.9")
    install("usual_clients", "18.1", ["initdb"])
    assert find_binaries() == embedded_binaries()
    assert install("path", "15.2 (Debian 15.2-1)") == find_binaries()
    assert install("usual17", "17beta1") == find_binaries()


def test_the_environment_can_choose(install, monkeypatch):
    install("path", "17.0")
    for asked, found in [("embedded", embedded_binaries()), (other := install("other", "15.0"), other)]:
        monkeypatch.setenv("LATENTPRE_BINARIES", str(asked))
        assert find_binaries() == found
    monkeypatch.setenv("LATENTPRE_BINARIES", str(install("old", "14.0")))
    with pytest.raises(InputError) as raised:
        find_binaries()
    assert raised.value.code == "private_server"
