"""The page's project under a real dbt: the program that LATENTPRE_TEST_DBT names, or else the one on the PATH."""

import json
import os
import re
import shlex
import shutil
import subprocess

import pytest
import yaml

from tests.schedulers import page
from tests.support.servers import started

FEATURES = "(SELECT id, income, credit_grade, approved FROM training.loans)"
LABELS = "SELECT id, approved, neighbourhood, household FROM training.loans WHERE id <= 2000 ORDER BY id"


class Project:
    def __init__(self, folder, server, program):
        self.folder, self.program = folder, program
        target = {"type": "postgres", "host": str(server.folder), "port": 5432, "user": "etl", "password": ""}
        target |= {"dbname": "bank", "schema": "risk", "threads": 4}
        (folder / "profiles.yml").write_text(yaml.dump({"bank": {"target": "test", "outputs": {"test": target}}}))
        (folder / "dbt_project.yml").write_text(yaml.dump({"name": "bank", "profile": "bank"}))
        page.write_files(folder, page.blocks("sql", "dbt") + page.blocks("yaml", "dbt"))

    def edit_model(self, old, new):
        file = self.folder / "models" / "loans.sql"
        text, count = re.subn(old, new, file.read_text(), flags=re.DOTALL)
        assert count == 1
        file.write_text(text)

    def dbt(self, *arguments, status=0):
        """Run dbt with no contact to the outside, and return what it printed."""
        quiet = ["--no-send-anonymous-usage-stats", "--no-version-check", "--profiles-dir", self.folder]
        environment = {name: value for name, value in os.environ.items() if not name.startswith(("DBT_", "PYTHON"))}
        done = subprocess.run(
            [self.program, *arguments, *quiet], env=environment | {"DO_NOT_TRACK": "1"}, capture_output=True, text=True
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout

    def statuses(self):
        results = json.loads((self.folder / "target" / "run_results.json").read_text())["results"]
        return {result["unique_id"].rpartition(".")[2]: result["status"] for result in results}


@pytest.fixture(scope="session")
def program():
    found = shutil.which(os.environ.get("LATENTPRE_TEST_DBT", "dbt"))
    assert found, "these tests need dbt with dbt-postgres: put it on the PATH, or name it in LATENTPRE_TEST_DBT"
    return os.path.abspath(found)


@pytest.mark.parametrize("kind", ["table", "view"])
@pytest.mark.parametrize("materialized", ["table", "incremental"])
def test_the_models_downstream_read_the_rows_of_the_same_run(program, folder, materialized, kind):
    with started() as server, page.bank(server, "raw.loans", 2000) as db:
        project = Project(folder, server, program)
        if materialized == "incremental":
            project.edit_model('materialized="table"', 'materialized="incremental", unique_key="id"')
        (first_time,) = page.blocks("sh", "dbt")
        build, store, repair = (shlex.split(line)[1:] for line in first_time.splitlines())
        project.dbt(*build)
        db.cli(*store)
        db.cli(*repair, "--as", kind)
        labels = db.rows(LABELS)

        nights = [["run"], ["run", "--full-refresh"]] if materialized == "incremental" else [["run"]]
        for night, arguments in enumerate(nights, 1):
            page.add_loans(db, "raw.loans")
            project.dbt(*arguments)
            assert db.value("SELECT count(*) FROM risk.features") == 2000 + 100 * night
            assert db.content("risk.features") == db.content(FEATURES)
            assert db.content("training.loans") == page.drawn_by_apply(db)
            assert db.rows(LABELS) == labels

        tables = ("risk.loans", "training.loans", "risk.features")
        before = [db.content(table) for table in tables]
        db.run("UPDATE raw.loans SET gender = upper(gender)")
        assert "may have been recoded" in project.dbt("run", status=1)
        assert project.statuses() == {"loans": "error", "features": "skipped"}
        assert [db.content(table) for table in tables] == before
        refreshes = db.rows("SELECT status FROM latentpre.runs WHERE command = 'refresh'")
        assert refreshes == [("succeeded",)] * len(nights)

        project.edit_model(r'post_hook=".*?"', "")
        project.dbt(*build)
        db.cli(*repair, "--as", kind)
        assert db.rows("SELECT DISTINCT gender FROM training.loans ORDER BY 1") == [("FEMALE",), ("MALE",)]
