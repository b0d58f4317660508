from itertools import combinations
from math import prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from latentpre_db.method.latent.partition import partition
from tests.support.tables import generator


def all_splits(sizes):
    columns = range(len(sizes))
    for count in range(1, len(sizes)):
        for first in combinations(columns, count):
            second = [column for column in columns if column not in first]
            yield list(first), second, min(prod(sizes[c] for c in first), prod(sizes[c] for c in second))


@pytest.mark.parametrize("stream", range(40))
def test_small_partitions_are_those_of_exhaustive_search(stream):
    random = generator(6, stream)
    sizes = random.integers(2, 5, random.integers(2, 7)).tolist()
    information = np.triu(random.random((len(sizes), len(sizes))) ** 3, 1)
    information += information.T
    first, second, states = partition(information, sizes, 6, seed=0)
    best = min(information[np.ix_(a, b)].sum() for a, b, allowed in all_splits(sizes) if allowed >= states)
    assert information[np.ix_(first, second)].sum() == pytest.approx(best)


@given(st.lists(st.integers(2, 9), min_size=2, max_size=7), st.integers(2, 64))
def test_states_are_lowered_only_to_the_most_that_any_split_allows(sizes, asked):
    first, second, states = partition(np.zeros((len(sizes), len(sizes))), sizes, asked, seed=0)
    assert states == min(asked, max(allowed for _, _, allowed in all_splits(sizes)))
    assert sorted(first + second) == list(range(len(sizes)))
    assert min(prod(sizes[c] for c in first), prod(sizes[c] for c in second)) >= states


def test_the_bound_counts_combinations_not_columns():
    assert partition(np.ones((2, 2)), [7, 6], 6, seed=0) == ([0], [1], 6)
