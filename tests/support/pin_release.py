"""Have an installed release write the names that its manual shows, and a database with every form that it can store.

    python -m tests.support.pin_release PYTHON MANUAL FOLDER

PYTHON is that of an environment with the release and its extras, and MANUAL is the release's docs/. FOLDER is a new
one in tests/integration/stored.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.support import interface
from tests.support.servers import Cluster, started
from tests.support.tables import FLAGS, create_loans

POLICY_FILE = """label = "verdict"
sensitive = ["sex", "region"]
inadmissible = ["town", "debt"]
admissible = ["grade", "joined"]
additional = ["income", "branch"]
positive = "yes"
key = ["code"]
categorical = ["branch"]
edges = { joined = ["2020-03-01", "2020-06-01"] }
preset = "default"
seed = 11
latent_states = 3
max_iterations = 40
tolerance = 1e-4
tolerance_per_row = true
random_start = false
max_conditioning = 0
significance = 0.1
min_stratum = 35
bins = 4
proxy_correction = true
copies = 1
engine = "sql"
memory_limit = "512MB"
"""

TABLES = """
CREATE SCHEMA "Risk Team";
CREATE TABLE "Risk Team".wide AS SELECT 'c' || id AS code, sex, CASE WHEN id % 9 > 0 THEN id % 2 END AS region,
    CASE WHEN id % 5 = 0 THEN 'lane ' || id WHEN id % 3 = 0 THEN area ELSE 'end ' || approved END AS town,
    CASE WHEN id % 40 > 0 THEN round((length(club) * 7 + id % 13 + approved::int * 9 + id / 900.0), 2) END AS debt,
    grade, date '2020-01-01' + (id % 240)::int AS joined, income, id % 60 AS branch,
    CASE WHEN id % 50 = 0 THEN NULL WHEN id % 4 = 0 THEN 'later' WHEN approved THEN 'yes' ELSE 'no' END AS verdict
FROM loans WHERE id <= 700;
CREATE TABLE keyless AS SELECT sex, area, club, grade, '{}'::json AS extra, approved FROM loans WHERE id <= 400;
CREATE TABLE scored AS SELECT id, sex, grade,
    CASE WHEN id % 10 = 0 THEN 'NaN'::float8 ELSE approved::int END AS approved
FROM loans WHERE id <= 200;
CREATE TABLE large AS SELECT id + 900 * n AS id, sex, area, club, grade, approved FROM loans, generate_series(0, 560) n;
ALTER TABLE large ADD PRIMARY KEY (id);
CREATE TABLE printed AS SELECT id, sex, area, club, grade, approved FROM loans WHERE id <= 300;
CREATE TYPE mood AS ENUM ('sad', 'ok');
CREATE DOMAIN whole AS int;
CREATE TABLE typed AS SELECT sex, grade, approved, n::int2 AS a, (n / 7.0)::float4 AS b, n / 7.0::float8 AS c,
    round(n, 2) AS d, n::money AS e, date '2020-01-01' + n AS f, timestamp '2020-01-01' + n * interval '7 hours' AS g,
    timestamptz '2020-01-01 00:00+00' + n * interval '7 hours' AS h, time '00:00' + n * interval '1 minute' AS i,
    timetz '00:00+02' + n * interval '1 minute' AS j, n * interval '-1 day 2 hours' AS k, n::char(6) AS l,
    (enum_range(NULL::mood))[n % 2 + 1] AS m, n::whole AS o, md5(n::text)::uuid AS p, int4send(n) AS q,
    inet '10.0.0.0' + n AS r, jsonb_build_object('n', n) AS s, ARRAY[n] AS t, nullif(n % 3, 0)::bit(2) AS u
FROM loans, CAST(id AS int) AS n WHERE id <= 60;
ALTER TABLE loans DROP note"""

NARROW = "--label approved --sensitive sex --admissible grade"
WIDE = """--table '"Risk Team".wide'"""
RUNS = [
    f"policy set --table loans {' '.join(FLAGS)}",
    f"policy set {WIDE} --policy policy.toml",
    "repair --table loans",
    "apply --table loans --model loans_repaired --output a_view --as view",
    f"repair --table loans --output guided --as view {NARROW} --additional= --latent-states 1",
    "repair --table loans --output copied --as view --copies 2 --preset paper --max-iterations 20",
    f"repair {WIDE}",
    f"repair {WIDE} --output wide_view --as view --seed 12",
    f"repair --table keyless {NARROW} --inadmissible area,club --copies 2 --max-conditioning 0",
    f"repair --table scored --key id {NARROW}",
    f"repair --table typed {NARROW}",
    f"repair --table typed --output typed_view --as view --key d,h,p {NARROW}",
    "repair --table loans --output relabelled --method relabel --max-odds-ratio 1.5 --reference sex=m",
    "apply --table loans --model relabelled --output relabelled_view --as view",
    "repair --table loans --output reweighed --method reweigh --strength 0.8",
    "apply --table loans --model reweighed --output reweighed_view --as view",
    "repair --table loans --output some --only grade=0 --only grade=1 --only grade=3",
    "apply --table loans --model some --output some_view --as view --only grade=2 --only grade=3",
    "repair --table loans --output changing --as view --seed 1",
    "repair --table loans --output changing --method relabel",
    "repair --table loans --output changing --seed 2",
    f"policy set --table printed --key id {NARROW} --inadmissible area,club --preset paper",
    "repair --table printed --max-iterations 20",
    # A model of so many rows hashes by squares. Few of them have to be stored.
    f"repair --table large {NARROW} --inadmissible area,club",
    "DELETE FROM large WHERE id % 1667 > 0",
    "apply --table large",
    "apply --table large --model large_repaired --output large_view --as view",
    "CALL latentpre.refresh('loans_repaired')",
]


def pin(python, manual, folder):
    folder.mkdir()
    (folder / "policy.toml").write_text(POLICY_FILE)
    with started() as server, Cluster(server.dsn()) as cluster:
        with cluster.database() as db:
            create_loans(db)
            (server.folder / "a.csv").write_text("a,b\n1,x\n")
            names = subprocess.check_output([python, "-P", interface.__file__, db.dsn, server.folder / "a.csv"])
            (folder / "interface.txt").write_text("".join(shown(names.decode().splitlines(), manual)))
        with cluster.database() as db:
            store(db, [python, "-m", "latentpre_db"], folder)
            (folder / "database.sql").write_text(dump(server.binaries / "pg_dump", db))


def shown(names, manual):
    """Yield the names whose words all stand in the manual, as code. Python's must be on its reference page."""

    def words(pages):
        code = re.findall(r"```.*?```|`[^`]+`", "".join(page.read_text() for page in pages), re.DOTALL)
        return set(re.findall(r"[\w-]+", " ".join(code)))

    anywhere, in_python = words(manual.rglob("*.md")), words([manual / "reference" / "python.md"])
    for name in names:
        if attribute := re.fullmatch(r"python: (\w+)(?:\.(\w+))?", name):
            keep = {*filter(None, attribute.groups())} <= in_python
        else:
            keep = not name.startswith("json") or set(re.findall(r"\.(\w+)", name)) <= anywhere
        if keep:
            yield name + "\n"


def store(db, command, folder):
    """`expected` gets the rows of each output, and `earlier` those of each model that `changing` has had."""
    create_loans(db, rows=900)
    db.run(TABLES)
    db.run("CREATE TABLE earlier (run bigint, checksum text)")
    for line in RUNS:
        if line[0].isupper():
            db.run(line)
        else:
            subprocess.run([*command, *shlex.split(line), "--quiet", "--dsn", db.dsn], cwd=folder, check=True)
        if "changing" in line:
            db.run("INSERT INTO earlier SELECT max(id), %s FROM latentpre.runs", [db.checksum("changing")])
    failed = subprocess.run([*command, "repair", "--table", "loans", "--positive", "x", "--dsn", db.dsn], cwd=folder)
    assert failed.returncode == 2
    db.run("CREATE TABLE expected (output text, rows bigint, checksum text)")
    for (output,) in db.rows("SELECT relation::text FROM latentpre.my_outputs ORDER BY 1"):
        db.run("INSERT INTO expected VALUES (%s, %s, %s)", [output, len(db.content(output)), db.checksum(output)])


def dump(program, db):
    """Return the users' objects, then the catalog's rows. The catalog itself comes from the released migrations."""

    def part(*options):
        options += ("--no-owner", "--no-privileges", "--rows-per-insert=1000")
        text = subprocess.check_output([program, *options, db.dsn], text=True)
        return re.sub(r"(?m)^(--.*|\\.*|SET .*|CREATE SCHEMA latentpre_models;|COMMENT ON SCHEMA .*)?\n", "", text)

    rows = part("--data-only", "--schema=latentpre", "--exclude-table=latentpre.migrations")
    # Whichever role loads the file stands in for the one that wrote it.
    return (part("--exclude-schema=latentpre") + rows).replace(f"'{db.role}'", "CURRENT_USER")


if __name__ == "__main__":
    pin(sys.argv[1], *map(Path, sys.argv[2:]))
