"""The random numbers of a large table's draw, which come from arithmetic on the key."""

from hashlib import sha256
from itertools import combinations

import numpy as np
import pytest
from psycopg import sql
from scipy import stats

from latentpre_db import apply, repair
from latentpre_db.commands.steps import fitting
from latentpre_db.postgres.columns import Column
from latentpre_db.postgres.counting.raw.row_hash import row_hash
from latentpre_db.postgres.drawing.randomness import Squares
from tests.support.ratios import widest_ratio
from tests.support.tables import ROLES, group_effect

ROWS = 30_000
KEYS = {
    "serial": "i",
    "negative and sparse": "-1000000 * i",
    "bit fields": "(i / 200 << 32) + i % 200",
    "high bits": "i << 48",
    "decimal fields": "i % 30 * 1000000000 + i / 30",
}


def numbers(db, keys, seed=0, copy=1):
    """Return, for each key, four uniform numbers, a top byte, two picks and the hash by which it is sampled."""
    random = Squares(seed)
    items = [*map(random.uniform, range(4)), random.top_byte(1), random.pick(0), random.pick(1)]
    items.append(row_hash([Column("identity", "bigint", False, "int8", "N", [])]))
    query = sql.SQL("SELECT {} FROM (SELECT *, {} FROM ({}) AS keys) AS hashed").format(
        sql.SQL(", ").join(items), random.columns(sql.Literal(copy)), sql.SQL(keys)
    )
    return np.array(db.rows(query)).T


def series(key):
    return f"SELECT {key} AS identity FROM generate_series(1::int8, {ROWS}) AS i"


@pytest.mark.parametrize(("seed", "copy"), [(0, 1), (2**63 - 1, 1000)])
def test_the_numbers_are_those_of_the_model_format_for_any_bigint(db, seed, copy):
    def coefficient(name, limit):
        return 1 + int(sha256(f"{seed} {name}".encode()).hexdigest(), 16) % (limit - 1)

    def bits(key, use):
        product = 1
        for n, prime in enumerate([1518500279, 1859775443]):
            slope, step, start = (coefficient(f"{name} {n}", prime) for name in ("slope", "step", "start"))
            product *= pow(slope * key + step * copy + start, 2, prime) + coefficient(f"{use} {n}", 2**29)
        return product % (2**31 - 1)

    keys = [-(2**63), -1, 0, 1, 2**31, 2**63 - 1]
    found = numbers(db, "SELECT unnest('{" + str(keys)[1:-1] + "}'::int8[]) AS identity", seed, copy)
    expected = [[bits(key, f"uniform {i}") >> 7 for key in keys] for i in range(4)]
    expected += [[bits(key, use) >> 23 for key in keys] for use in ("uniform 1", "pick 0", "pick 1")]
    assert found[:7].tolist() == expected


@pytest.mark.parametrize("key", KEYS.values(), ids=KEYS)
def test_they_are_uniform_and_independent_of_each_other_and_of_the_rows_place(db, key):
    *uniforms, _, first, second, sampled = numbers(db, series(key))
    label, place = uniforms[1], np.arange(ROWS)
    others = [numbers(db, series(key), **other)[1] for other in ({"seed": 1}, {"copy": 2})]
    others += [np.roll(label, 1), np.roll(label, 200)]
    sixteenths = [uniform >> 20 for uniform in uniforms + others] + [label % 16, first >> 4, second % 16]
    sixteenths += [sampled % 16, place % 16, place * 16 // ROWS]
    # The last two are even by construction.
    pairs = list(combinations(sixteenths, 2))[:-1]
    p = [stats.chi2_contingency(np.bincount(16 * a + b, minlength=256).reshape(16, 16)).pvalue for a, b in pairs]
    p += [stats.kstest(uniform / 2**24, "uniform").pvalue for uniform in uniforms]
    # Counts that are too even would be a pattern too.
    assert 0.001 / len(p) < min(p) < max(p) < 1 - 0.001 / len(p)
    assert len(set(zip(*uniforms, strict=True))) == ROWS


@pytest.fixture
def large(loans, monkeypatch):
    monkeypatch.setattr(fitting, "ROWS_FOR_SQUARES", 3000)
    return loans


@pytest.mark.parametrize(("method", "copies"), [("latent", 2), ("relabel", 1)])
def test_a_table_a_view_apply_and_refresh_agree_and_keep_the_hash_of_the_fit(large, monkeypatch, method, copies):
    large.run("UPDATE loans SET approved = NULL WHERE id = 5")
    options = {**ROLES, "method": method, "copies": copies}
    assert "sha256" not in repair(large.dsn, "loans", dry_run=True, **options).sql
    repair(large.dsn, "loans", **options)
    expected = large.content("loans_repaired")
    monkeypatch.undo()
    apply(large.dsn, "loans", output="a_view", model="loans_repaired", kind="view", no_bound=True)
    large.run("CALL latentpre.refresh('loans_repaired')")
    assert large.content("a_view") == large.content("loans_repaired") == expected
    unlabelled = "SELECT DISTINCT area, club, approved FROM {} WHERE id = 5"
    assert large.rows(unlabelled.format("a_view")) == large.rows(unlabelled.format("loans"))
    rows = large.frame("SELECT * FROM a_view WHERE id <> 5")
    assert abs(group_effect(rows.approved.astype(int), rows.sex == "f", rows.grade, rows.income / 1e4)) < 0.25


@pytest.mark.parametrize("options", [{"key": ["note"]}, {"key": ["id", "grade"]}, {"only": {"grade": [0, 1]}}])
def test_other_keys_and_fewer_rows_take_the_digest(large, options):
    assert "sha256" in repair(large.dsn, "loans", dry_run=True, max_iterations=2, **ROLES, **options).sql


def test_a_key_that_has_become_text_still_draws_for_each_row(large):
    repair(large.dsn, "loans", **ROLES)
    large.run("ALTER TABLE loans ALTER id TYPE text USING 'L-' || id")
    result = apply(large.dsn, "loans", replace=True)
    rates = [large.value(f"SELECT avg(approved::int)::float8 FROM {table}") for table in ("loans", "loans_repaired")]
    assert rates[1] == pytest.approx(rates[0], abs=0.03)
    assert widest_ratio(result.after) < 1.25


def test_a_key_is_checked_by_sorting_since_bit_fields_can_all_have_one_hash(loans):
    loans.run("ALTER TABLE loans ADD packed int8; UPDATE loans SET packed = (id::int8 << 32) + id; ANALYZE loans")
    assert loans.value("SELECT count(DISTINCT hashint8(packed)) FROM loans") == 1
    loans.cli("install")
    plans = []
    loans.connection.add_notice_handler(lambda notice: plans.append(notice.message_detail or ""))
    loans.run("SET client_min_messages = log; SET debug_print_plan = on")
    assert loans.value("SELECT latentpre.checked_key('loans', '{packed}', 'true')") == ["packed"]
    (plan,) = [plan for plan in plans if "has_null" in plan]
    assert "{SORT" in plan
