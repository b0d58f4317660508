"""These tests start their own servers, since the recipes name a role, a database and an extension."""

import pytest

from tests.schedulers import page


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with the page's policy file."""
    page.write_files(tmp_path, page.blocks("toml"))
    monkeypatch.chdir(tmp_path)
    return tmp_path
