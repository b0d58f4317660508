"""What was written against a release still works, and what it stored still opens and gives the same rows."""

import tomllib

import pytest

from tests.support.interface import interface
from tests.support.releases import CATALOG_OF, LATEST, STORED, assert_outputs_unchanged, install_catalog, restore

each_release = pytest.mark.parametrize("release", CATALOG_OF)
WIDE = '"Risk Team".wide'
# Its model draws NaN as a class.
FAULTY = {("c8a38a6", "scored_repaired")}
RUNS = {"c8a38a6": 12, "f0b98c7": 25}


def test_the_names_that_the_latest_manual_shows_are_still_there(loans, tmp_path):
    def run(_, words):
        return loans.cli(*words, status=2 if "nowhere" in words else 3 if "1.1" in words else 0).stdout

    (tmp_path / "a.csv").write_text("a,b\n1,x\n")
    now = set(interface(loans.dsn, tmp_path / "a.csv", run))
    then = set((STORED / LATEST / "interface.txt").read_text().splitlines())
    assert len(then) > 900
    assert then - now == set()
    old_callers = tuple({name.partition(end)[0] + end for name in then for end in ("(", " --") if end in name})
    assert [name for name in now - then if name.endswith("required") and name.startswith(old_callers)] == []


@each_release
def test_the_policies_and_the_history_open_whole(db, release):
    restore(db, release)
    history, policies = db.frame("TABLE latentpre.runs ORDER BY id"), db.frame("TABLE latentpre.policies ORDER BY 1")
    statuses = [run["status"] for run in db.json("runs")["runs"]]
    assert statuses == ["failed", *["succeeded"] * (RUNS[release] - 1)]
    db.cli("install")
    assert db.frame("TABLE latentpre.runs ORDER BY id")[list(history)].equals(history)
    # The paper's preset has become a setting.
    policies["policy"] = [
        policy | {"as_printed": True} if policy.get("random_start") else policy for policy in policies.policy
    ]
    assert db.frame("TABLE latentpre.policies ORDER BY 1").equals(policies)
    written = tomllib.loads((STORED / release / "policy.toml").read_text())
    del written["preset"]
    assert db.json("policy", "show", "--table", WIDE)["policy"] == written
    db.cli("policy", "drop", "--table", WIDE)
    stored = db.json("policy", "set", "--table", WIDE, "--policy", STORED / release / "policy.toml")
    assert stored["policy"] == written | {"as_printed": False}


@each_release
@pytest.mark.parametrize("way", ["refresh", *(pytest.param(way, marks=pytest.mark.slow) for way in ("apply", "copy"))])
def test_every_model_that_was_right_gives_the_rows_that_it_gave(db, release, way):
    restore(db, release)
    assert_outputs_unchanged(db)
    db.cli("install")
    assert_outputs_unchanged(db)
    for entry in db.json("outputs")["outputs"]:
        output = entry["output"]
        # That table's branch gives away one class of its label, which the default bound refuses.
        names = "--table", entry["source"], *["--no-bound"] * (entry["source"] == WIDE), "--output"
        if (release, output.removeprefix("public.")) in FAULTY:
            assert db.refresh_failure(output) == db.failure("apply", *names, output) == "faulty_model"
            continue
        if entry["kind"] == "table":
            db.run(f"DELETE FROM {output}")
        if way == "refresh":
            db.run("CALL latentpre.refresh(%s)", [output])
        elif way == "apply":
            db.cli("apply", *names, output)
        else:
            db.cli("apply", *names, "other", "--model", output)
            db.cli("apply", *names, output, "--model", "other")
            db.cli("drop", "--output", "other")
    assert_outputs_unchanged(db)


def test_the_earlier_models_of_an_output_give_the_rows_that_they_gave(db):
    restore(db, "f0b98c7")
    for run, checksum in db.rows("TABLE earlier"):
        db.cli("apply", "--table", "loans", "--output", "changing", "--run", run, "--no-bound")
        assert db.checksum("changing") == checksum


def test_a_model_without_byte_packed_arrays_gives_the_rows_that_it_gave(db):
    install_catalog(db, 1)
    db.connect(autocommit=True).execute((STORED / "0001.sql").read_text())
    expected = db.content("loans_repaired")
    assert [run["status"] for run in db.json("runs")["runs"]] == ["succeeded"] * 2
    assert db.json("policy", "show", "--table", "loans")["policy"]["inadmissible"] == ["area", "club"]
    db.cli("install")
    assert db.content("a_view") == expected
    db.run("DELETE FROM loans_repaired")
    db.run("CALL latentpre.refresh('loans_repaired')")
    assert db.content("loans_repaired") == expected
    db.cli("apply", "--table", "loans")
    db.cli("apply", "--table", "loans", "--output", "a_view")
    assert db.content("a_view") == db.content("loans_repaired") == expected
