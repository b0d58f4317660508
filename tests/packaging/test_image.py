"""What the Dockerfile and the compose file say, done without Docker."""

import json
import os
import pwd
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psycopg
import pytest
import yaml

from tests.packaging.test_installed import ROOT, run
from tests.support.servers import started


@pytest.fixture
def image():
    """A folder that stands for the image's root. Unlike pytest's own folders, every user can enter it."""
    with tempfile.TemporaryDirectory(prefix="latentpre-image-", dir="/tmp") as folder:
        os.chmod(folder, 0o755)
        yield Path(folder)


def instructions():
    """Return the arguments of each of the Dockerfile's instructions."""
    found = {"FROM": [], "COPY": [], "RUN": [], "USER": [], "ENTRYPOINT": []}
    for line in (ROOT / "Dockerfile").read_text().splitlines():
        if line and not line.startswith("#"):
            name, _, arguments = line.partition(" ")
            assert name in found, f"this test cannot follow {name}"
            found[name].append(json.loads(arguments) if arguments.startswith("[") else shlex.split(arguments))
    return found


def as_user(name):
    """Return how to run a program as that user. Only root can, and anyone else is unprivileged already."""
    account = pwd.getpwnam(name)
    assert account.pw_uid != 0
    return {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []} if os.geteuid() == 0 else {}


def python_for(account):
    """Return a Python that the account can run. Ours may be in root's home."""
    for python in (os.path.realpath(sys.executable), "/usr/bin/python3"):
        check = ["env", python, "-I", "-c", "import ensurepip, tomllib"]
        if subprocess.run(check, cwd="/", capture_output=True, check=False, **account).returncode == 0:
            return python
    pytest.fail("an unprivileged user can run no Python of 3.11 or later with venv; on Debian, install python3-venv")


def build(image, steps, python):
    for *sources, target in steps["COPY"]:
        folder = image / target.lstrip("/")
        folder.mkdir(parents=True, exist_ok=True)
        for source in (ROOT / name for name in sources):
            if source.is_dir():
                shutil.copytree(source, folder, dirs_exist_ok=True)
            else:
                shutil.copy(source, folder)
    run(python, "-m", "venv", "python", cwd=image)
    for program, *words in steps["RUN"]:
        run(f"python/bin/{program}", *(f"{image}{word}" if word[0] == "/" else word for word in words), cwd=image)


def test_the_compose_files_repair_runs_unprivileged_on_what_the_dockerfile_installs(image, monkeypatch):
    monkeypatch.setenv("PIP_COMPILE", "false")  # Only to save time.
    steps = instructions()
    service = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["repair"]
    account = as_user(steps["USER"][-1][0])
    build(image, steps, python_for(account))

    with started() as server, psycopg.connect(server.dsn(), autocommit=True) as connection:
        ours = {service["environment"]["DATABASE_URL"]: server.dsn()}
        command = [ours.get(word, word) for word in (*steps["ENTRYPOINT"][-1], *service["command"])]
        assert command[command.index("--dsn") + 1] == server.dsn()
        environment = {name: ours.get(value, value) for name, value in service["environment"].items()}
        environment |= {"PATH": str(image / "python/bin"), "HOME": "/nonexistent", "LANG": "C.UTF-8"}
        done = subprocess.run(command, cwd=image, env=environment, capture_output=True, text=True, **account)
        assert done.returncode == 0, done.stderr
        assert "Wrote the table public.loans_repaired" in done.stdout

        assert connection.execute("SELECT status FROM latentpre.runs").fetchall() == [("succeeded",)]
        # Men's rate of approval less women's, among people with the same credit grade and about the same income.
        gap = """SELECT sum(rows), sum(rows * gap) / sum(rows) FILTER (WHERE gap IS NOT NULL) FROM (
            SELECT count(*) AS rows, avg(approved::int) FILTER (WHERE gender = 'male')
                                   - avg(approved::int) FILTER (WHERE gender = 'female') AS gap
            FROM (SELECT *, ntile(10) OVER (ORDER BY income, id) AS tenth FROM {}) AS ranked
            GROUP BY credit_grade, tenth) AS alike"""
        rows, before = connection.execute(gap.format("loans")).fetchone()
        repaired_rows, after = connection.execute(gap.format("loans_repaired")).fetchone()
        assert repaired_rows == rows
        assert before > 0.1 and abs(after) < before / 5
