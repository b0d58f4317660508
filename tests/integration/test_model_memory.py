"""A model remembers no number that only one row has."""

import re
from decimal import Decimal

import pytest

from latentpre_db import apply, repair
from tests.support.sampling import sample_small_tables

ROLES = {"label": "ok", "sensitive": "sex", "admissible": ["rent", "code"], "inadmissible": ["salary", "debt"]}


def create(db, kind, rows):
    """All amounts are above any count or place that a model holds. Whole salaries often leave no gap."""
    db.run(
        f"""CREATE TABLE pay AS SELECT id, id % 2 AS sex, id / 2 % 2 AS north, w < u AS ok,
            (7e8 + u * 4000 + v * 2000)::numeric(11, 2)::{kind} AS salary,
            (8e8 + u * 5e5 + x * 3e5)::numeric(11, 2)::{kind} AS debt, (9e8 + x * w * 1e5)::int AS rent,
            600000000 + CASE WHEN id < 9 THEN id * 1000 ELSE id % 5 END AS code
        FROM generate_series(1, {rows}) id, sha256(int4send(id)) AS h, LATERAL (
            SELECT {", ".join(f"(get_byte(h, {i}) + get_byte(h, {i + 4}) / 256.0) / 256" for i in range(4))}
        ) AS uniform (u, v, w, x); ALTER TABLE pay ADD PRIMARY KEY (id)"""
    )


def remembered_singles(db):
    text = db.value(f"SELECT string_agg(value, ' ') FROM {db.models()[0]}")
    remembered = {Decimal(number) for number in re.findall(r"[6-9]\d{8}(?:\.\d+)?", text)}
    assert len(remembered) > 500
    amounts = "SELECT unnest(ARRAY[salary::numeric, debt::numeric, rent, code]) AS amount FROM pay"
    return remembered & {
        amount for (amount,) in db.rows(f"SELECT amount FROM ({amounts}) s GROUP BY 1 HAVING count(*) = 1")
    }


@pytest.mark.parametrize("kind", ["numeric", "float8", "int"])
def test_no_amount_of_one_row_is_in_the_model_or_reaches_other_rows(db, kind):
    create(db, kind, 2000)
    assert set(repair(db.dsn, "pay", **ROLES).changed) == {"ok", "salary", "debt"}
    assert remembered_singles(db) == set()
    apply(db.dsn, "pay", model="pay_repaired", only="north=1", output="north")
    others = "SELECT salary FROM pay GROUP BY 1 HAVING count(*) = 1 AND min(north) = 0"
    assert db.rows(f"SELECT salary FROM north INTERSECT {others}") == []
    spread = "SELECT min(debt)::float8, max(debt)::float8, avg(debt)::float8, stddev(debt)::float8 FROM {}"
    old, new = (db.rows(spread.format(table))[0] for table in ("pay", "pay_repaired"))
    assert old[0] <= new[0] < new[1] <= old[1]
    assert new[2:] == pytest.approx(old[2:], abs=old[3] / 10)
    assert db.value("SELECT max(scale(debt::numeric)) FROM pay_repaired") <= 2


def test_a_sampled_row_is_not_taken_for_the_many_that_it_stands_for(db, monkeypatch):
    sample_small_tables(monkeypatch)
    create(db, "numeric", 12_000)
    assert repair(db.dsn, "pay", **ROLES).sampled_rows
    # A stand-in can hit a value that the sample lacks, by chance.
    assert len(remembered_singles(db)) < 20
