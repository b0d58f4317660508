import numpy as np
import pytest

from latentpre_db import Policy
from latentpre_db.counts.formulas import Bucket, Derived, OrElse, Sum, Take, lookup, names_in, run, total
from latentpre_db.counts.rewriting import without_searches
from latentpre_db.method.scoring.rows import finer
from latentpre_db.postgres.counting.values.coding import Coding, for_the_server
from latentpre_db.postgres.layers import plan_layers
from tests.support.tables import generator

POLICY = Policy(label="y", sensitive=["s"], admissible=["a", "b"])
FINER, SCORE, EXACT, STRATUM = finer(POLICY, "a"), Derived("score"), Derived("exact"), Derived("stratum")


@pytest.mark.parametrize("edges", [[2, 6], [2, 5]], ids=["nested bins", "other bins"])
@pytest.mark.parametrize("exact", [0, 12])
def test_steps_for_the_server_give_the_same_values_with_fewer_look_ups(edges, exact):
    random, finer_edges = generator(71, exact), [1, 2, 4, 6, 8]
    value, missing = random.integers(0, 10, 500), random.random(500) < 0.1
    columns = {"b": random.integers(0, 5, 500)}
    for name, cuts in (("a", edges), (FINER, finer_edges)):
        columns[name] = np.where(missing, len(cuts) + 1, np.searchsorted(cuts, value, side="right"))
    names, sizes = ["a", FINER, "b"], [3, 7, 4]

    def effect(index, size):
        return Take(random.integers(-9000, 9000, size), index)

    known = np.unique(np.column_stack([columns[name] for name in names])[:exact], axis=0)
    terms = [effect("a", 4), effect(FINER, 8), effect(FINER, 8), effect("b", 5), effect(Sum(["a", "b"], [5, 1]), 20)]
    steps = {
        SCORE: total(terms, 7),
        EXACT: lookup(names, sizes, known),
        STRATUM: OrElse(EXACT, Sum([Bucket(SCORE, np.array([-99, 500]))], [2], exact)),
    }
    codings = {
        "a": Coding("a", "int8", [1] * 3, edges=[*map(str, edges)], finer_edges=[*map(str, finer_edges)]),
        "b": Coding("b", "int8", [1] * 4, levels=list("0123")),
    }
    simpler = for_the_server(steps, codings, POLICY, unseen=True)
    before, after = run(steps, columns), run(simpler, columns)
    assert [after[name].tolist() for name in steps] == [before[name].tolist() for name in steps]
    assert len(simpler[SCORE].terms) == 1
    assert bool(names_in(simpler[EXACT])) == bool(exact)


@pytest.mark.parametrize(("most", "form"), [(9000, Take), (900_000, Bucket)], ids=["narrow", "wide"])
def test_a_search_becomes_a_look_up_where_its_value_has_a_narrow_span(most, form):
    random, band, of_a_column = generator(72), Derived("band"), Derived("of_a_column")
    columns = dict(zip("ab", np.indices((9, 9)).reshape(2, -1), strict=True))
    score = Sum([Take(random.integers(-most, most, 9), name) for name in "ab"], [1, -2], 5)
    values = np.unique(run({SCORE: score}, columns)[SCORE])
    steps = {
        SCORE: score,
        band: Bucket(Sum([SCORE], [-1]), -values[::-1]),
        of_a_column: Bucket("a", np.array([2, 5])),
    }
    quicker = without_searches(steps)
    before, after = run(steps, columns), run(quicker, columns)
    assert [after[name].tolist() for name in steps] == [before[name].tolist() for name in steps]
    assert (type(quicker[band]), type(quicker[of_a_column])) == (form, Bucket)


def test_only_a_step_that_is_dear_and_read_often_is_fenced_and_an_unread_one_is_left_out():
    band, cheap, unread = Derived("band"), Derived("cheap"), Derived("unread")
    steps = {
        SCORE: total([Take(np.arange(9), name) for name in "abc"]),
        band: Bucket(SCORE, np.arange(5)),
        unread: Bucket(SCORE, np.arange(7)),
        cheap: total([band], 1),
    }
    assert plan_layers(steps, [cheap]) == [([SCORE], False), ([band], False), ([cheap], False)]
    assert plan_layers(steps, [cheap] * 5) == [([SCORE], False), ([band], True), ([cheap], False)]
