"""However the server is made to count and to look things up, the answers are those of a plain computation."""

import logging

import numpy as np
import pandas as pd
import pytest
from psycopg import sql

from latentpre_db import Policy, repair
from latentpre_db.counts.formulas import Bucket, Choose, Derived, OrElse, Quotient, Sum, Take, cell_of, evaluate, run
from latentpre_db.counts.rewriting import simplified
from latentpre_db.postgres.connection import connect
from latentpre_db.postgres.counting.raw import combinations
from latentpre_db.postgres.database import compose, identifiers, joined
from latentpre_db.postgres.formulas import Constants, aliases, packed, to_sql, unpacked
from latentpre_db.postgres.layers import with_steps
from tests.support.counting import codings_and_counts
from tests.support.tables import ROLES, generator


@pytest.mark.parametrize(
    ("income", "parallel"), [("income::numeric", False), ("id % 2", True)], ids=["distinct", "many repeats"]
)
def test_a_large_table_is_counted_as_suits_it_with_the_same_result(loans, monkeypatch, caplog, income, parallel):
    loans.run(
        f"CREATE TABLE t AS SELECT id, sex, area, club, grade % 2 AS grade, {income} AS income, approved FROM loans"
    )
    loans.run("UPDATE t SET approved = NULL WHERE id % 50 = 0; ANALYZE t")
    small = repair(loans.dsn, "t", output="small", key="id", **ROLES)
    monkeypatch.setattr(combinations, "LARGE_TABLE", 1000)
    caplog.clear()
    with caplog.at_level(logging.DEBUG, "latentpre_db.sql"):
        large = repair(loans.dsn, "t", output="large", key="id", **ROLES)
    count = next(at for at, statement in enumerate(caplog.messages) if statement.startswith("CREATE TABLE"))
    assert "GROUP BY" in caplog.messages[count]
    assert [name in caplog.messages[count - 1] for name in ("parallel_tuple_cost", "enable_sort")] == [parallel] * 2
    assert loans.content("large") == loans.content("small")
    assert large.to_dict()["audit"] == small.to_dict()["audit"]


def plain_edges(values, bins, common=np.inf):
    """Walk through the sorted values, and start a bin at each quantile and around each value that stands alone."""
    rows = values.value_counts().sort_index()
    alone = (rows * bins >= rows.sum()) | (rows >= common) | np.isinf(rows.index)
    edges, passed, previous = [], 0, None
    for value, n in rows.items():
        place = ("alone", value) if alone[value] else int(bins * (2 * passed + n) // (2 * rows[~alone].sum()))
        passed += 0 if alone[value] else n
        if previous is not None and place != previous:
            edges.append(value)
        previous = place
    return edges


@pytest.mark.parametrize("bins", [2, 10, 37])
def test_bins_lie_at_the_quantiles_and_hold_the_rows_between_their_edges(db, bins):
    random = generator(11)
    values = np.round(random.normal(0, 40, 4000))
    values[:900], values[900:1100], values[1100:1103], values[1103:1150] = 0, 55, np.inf, np.nan
    frame = pd.DataFrame({"id": range(4000), "s": random.integers(0, 2, 4000), "a": values, "y": np.arange(4000) % 2})
    db.put("t", frame)
    db.run("UPDATE t SET a = NULL WHERE a = 'NaN'")
    coding = codings_and_counts(db, Policy(label="y", sensitive=["s"], admissible=["a"]), bins=bins)[0]["a"]
    edges = plain_edges(frame.a, bins)
    assert [float(edge) for edge in coding.edges] == edges
    assert [float(edge) for edge in coding.finer_edges] == plain_edges(frame.a, 4 * bins, common=100)
    assert coding.counts == [*np.bincount(np.searchsorted(edges, frame.a.dropna(), side="right")), 47]


@pytest.mark.parametrize("levels", [3, 30, 90])
@pytest.mark.parametrize("skew", [1, 4])
def test_each_level_gets_its_own_code_however_many_and_however_common(db, levels, skew):
    numbers = (generator(12).random(5000) ** skew * levels).astype(int)
    db.put("t", pd.DataFrame({"id": range(5000), "n": numbers, "y": np.arange(5000) % 2}))
    db.run("ALTER TABLE t ADD a text, ADD s int; UPDATE t SET a = 'v' || nullif(n, 1), s = id % 3, n = nullif(n, 2)")
    policy = Policy(label="y", sensitive=["s"], admissible=["a", "n"], categorical=["n"])
    codings, counts = codings_and_counts(db, policy)
    for name in ("a", "n"):
        table = counts.table([name])
        found = {codings[name].levels[code]: n for (code,), n in zip(table.codes, table.n, strict=True)}
        assert found == dict(db.rows(f"SELECT {name}::text, count(*) FROM t GROUP BY 1"))


@pytest.mark.parametrize(("low", "high"), [(0, 254), (-1, 254), (-1, 255), (-2, 5), (0, 70_000)])
def test_formulas_mean_the_same_in_sql_as_in_numpy_and_pass_a_null_on(db, low, high):
    values = np.array([low, high, *generator(13).integers(low, high + 1, 18), low])
    assert unpacked(packed(values)[0]).tolist() == values.tolist()
    taken = Take(values, "x")
    formulas = [
        taken,
        Sum([taken, "x"], [-3, 2**40], 7),
        OrElse(taken, Quotient("x", 3)),
        OrElse(Sum(["x"], [1], -1), taken),
        Choose(Bucket("x", np.array([4, 9])), ["x", taken, Take(values, Quotient("x", 2))]),
    ]
    with connect(db.dsn) as database:
        for formula in formulas:
            constants = Constants()
            query = compose(
                "SELECT {} FROM (SELECT generate_series(0, 20) UNION SELECT NULL) AS t (x) ORDER BY x",
                to_sql(formula, sql.Identifier, constants),
            )
            found = [row[0] for row in database.rows(query, *constants.values)]
            assert found == [*evaluate(formula, {"x": np.arange(21)}).tolist(), None]


def random_steps(random, sizes):
    """Return steps like those of scores and strata. Each gives codes, which later ones may read."""
    sizes, steps = dict(sizes), {}

    def effect():
        names = [list(sizes)[at] for at in random.choice(len(sizes), random.integers(1, 3), replace=False)]
        shape = [sizes[name] for name in names]
        return Take(random.integers(-1, random.choice([1, 200, 2**23]), np.prod(shape)), cell_of(names, shape))

    for number in range(8):
        score = Sum([effect() for _ in range(5)], random.choice([1, 1, -1, 1000], 5).tolist(), 3)
        band = Bucket(OrElse(effect(), score), np.sort(random.integers(-300, 2**23, 6)))
        name = Derived(f"step_{number}")
        steps[name], sizes[name] = random.choice([band, Take(random.integers(0, 7, 7), band)]), 7
    return steps


def test_rewritten_steps_in_layers_give_what_numpy_gives_for_the_steps_as_they_were(db):
    sizes = {"a": 3, "b": 41, "c": 130, "d": 2}
    alias = aliases(list(sizes))
    with connect(db.dsn) as database:
        for seed in range(20):
            random = generator(14, seed)
            steps, columns = random_steps(random, sizes), {name: random.integers(0, sizes[name], 200) for name in sizes}
            constants = Constants()
            arrays = [constants.array(map(str, codes), "int4") for codes in columns.values()]
            rows = compose("SELECT * FROM unnest({}) AS t (code_0, code_1, code_2, code_3)", joined(arrays))
            reads = [list(steps)[at] for at in random.integers(0, len(steps), 3)]
            layers = with_steps(rows, simplified(steps, sizes, {}), reads, alias, constants, sharded=False)
            query = compose("SELECT {} FROM ({}) AS s", identifiers([*map(alias, reads)]), layers)
            expected = np.column_stack([run(steps, columns)[name] for name in reads])
            assert np.array(database.rows(query, *constants.values)).tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("kind", "spellings", "chosen"),
    [("numeric", ["5.00", "5.0"], "5.0"), ("interval", ["120 hours", "5 days"], "P5D"), ("float8", ["-0", "0"], "0")],
)
@pytest.mark.parametrize("large", [0, 10**9])
def test_equal_values_are_one_level_with_one_spelling_under_any_plan(db, monkeypatch, kind, spellings, chosen, large):
    monkeypatch.setattr(combinations, "LARGE_TABLE", large)
    db.run(
        f"CREATE TABLE t AS SELECT i / 2 AS s, (%s::text[])[i %% 2 + 1]::{kind} AS a, i / 2 %% 2 AS y "
        "FROM generate_series(0, 199) AS i",
        [spellings],
    )
    codings, counts = codings_and_counts(db, Policy(label="y", sensitive=["s"], admissible=["a"]))
    assert (codings["a"].levels, codings["a"].counts) == ([chosen], [200])
    assert counts.table(["a"]).n.tolist() == [200]
