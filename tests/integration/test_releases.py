"""What was written against a release still works, and what it stored still opens and gives the same rows."""

import tomllib

import pytest

from tests.support.interface import interface
from tests.support.releases import CATALOG_OF, STORED, assert_outputs_unchanged, install_catalog, restore

each_release = pytest.mark.parametrize("release", CATALOG_OF)
WIDE = '"Risk Team".wide'
SOURCES = {
    **dict.fromkeys(["loans_repaired", "a_view", "guided", "copied"], "loans"),
    **dict.fromkeys([f"{WIDE}_repaired", "wide_view"], WIDE),
    "keyless_repaired": "keyless",
    "scored_repaired": "scored",
    **dict.fromkeys(["typed_repaired", "typed_view"], "typed"),
}


def empty_the_table_outputs(db):
    db.run("; ".join(f"DELETE FROM {output}" for output in SOURCES if output.endswith("_repaired")))


@each_release
def test_every_flag_json_key_python_name_and_sql_object_is_still_there(loans, tmp_path, release):
    def run(_, words):
        return loans.cli(*words, status=2 if "nowhere" in words else 3 if "1.1" in words else 0).stdout

    (tmp_path / "a.csv").write_text("a,b\n1,x\n")
    now = set(interface(loans.dsn, tmp_path / "a.csv", run))
    then = set((STORED / release / "interface.txt").read_text().splitlines())
    assert len(then) > 900
    assert then - now == set()
    old_callers = tuple({name.partition(end)[0] + end for name in then for end in ("(", " --") if end in name})
    assert [name for name in now - then if name.endswith("required") and name.startswith(old_callers)] == []


@each_release
def test_the_policies_and_the_history_open_whole(db, release):
    restore(db, release)
    history, policies = db.frame("TABLE latentpre.runs ORDER BY id"), db.content("latentpre.policies")
    statuses = [run["status"] for run in db.json("runs")["runs"]]
    assert statuses == ["failed", *["succeeded"] * 11]
    assert db.frame("TABLE latentpre.runs ORDER BY id")[list(history)].equals(history)
    assert db.content("latentpre.policies") == policies
    written = tomllib.loads((STORED / release / "policy.toml").read_text())
    del written["preset"]
    assert db.json("policy", "show", "--table", WIDE)["policy"] == written
    db.cli("policy", "drop", "--table", WIDE)
    stored = db.json("policy", "set", "--table", WIDE, "--policy", STORED / release / "policy.toml")
    assert stored["policy"] == written | {"as_printed": False}


@each_release
@pytest.mark.parametrize("way", ["apply", "refresh", "a copy of the model"])
def test_every_model_gives_the_rows_that_it_gave(db, release, way):
    restore(db, release)
    assert_outputs_unchanged(db)
    db.cli("install")
    assert_outputs_unchanged(db)
    empty_the_table_outputs(db)
    for output, source in SOURCES.items():
        if way == "apply":
            db.cli("apply", "--table", source, "--output", output)
        elif way == "refresh":
            db.run("CALL latentpre.refresh(%s)", [output])
        else:
            db.cli("apply", "--table", source, "--output", "other", "--model", output, "--replace")
            db.cli("apply", "--table", source, "--output", output, "--model", "other")
    assert_outputs_unchanged(db)


def test_a_model_without_byte_packed_arrays_gives_the_rows_that_it_gave(db):
    install_catalog(db, 1)
    db.connect(autocommit=True).execute((STORED / "0001.sql").read_text())
    expected = db.content("loans_repaired")
    assert [run["status"] for run in db.json("runs")["runs"]] == ["succeeded"] * 2
    assert db.json("policy", "show", "--table", "loans")["policy"]["inadmissible"] == ["area", "club"]
    assert db.content("a_view") == expected
    db.run("DELETE FROM loans_repaired")
    db.run("CALL latentpre.refresh('loans_repaired')")
    assert db.content("loans_repaired") == expected
    db.cli("apply", "--table", "loans")
    db.cli("apply", "--table", "loans", "--output", "a_view")
    assert db.content("a_view") == db.content("loans_repaired") == expected
