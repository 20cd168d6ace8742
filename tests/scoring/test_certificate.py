"""Against a second implementation: SciPy's shortest paths."""

from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import shortest_path

from crowdsort.scoring import certificate
from crowdsort.scoring.certificate import chain, order_error, selection_error
from tests.algorithms.harness import seeded

NODES = 9
nodes = st.integers(0, NODES - 1)


@st.composite
def answered(draw):
    """An order, which may repeat or omit nodes, and wins that often connect it."""
    order = draw(st.lists(nodes, min_size=1, max_size=12) | st.permutations(range(NODES)))
    wins = draw(st.lists(st.tuples(nodes, nodes), max_size=25))
    return order, wins + list(pairwise(order)) * draw(st.booleans())


def distances(wins):
    graph = np.zeros((NODES, NODES))
    for winner, loser in wins:
        graph[winner, loser] = 1
    return shortest_path(graph)


def longest(found):
    return None if np.inf in found else max(found, default=0)


@seeded(200)
@given(answered(), st.integers(0, 13), st.data())
def test_errors_are_the_longest_shortest_chains(case, head, data):
    order, wins = case
    position = data.draw(st.integers(0, len(order) - 1))
    far = distances(wins)
    for block, long in ((8192, 64), (2, 64), (8192, 0)):  # bitsets, many blocks, one by one
        with patch.multiple(certificate, _BLOCK=block, _LONG=long):
            for top in (None, head):
                needed = [far[a, b] for i, a in enumerate(order[:top]) for b in order[i:]]
                assert order_error(order, iter(wins), top) == longest(needed)
            needed = [far[a, b] for a in order[: position + 1] for b in order[position:]]
            assert selection_error(order, wins, position) == longest(needed)


@seeded(100)
@given(answered(), nodes, nodes)
def test_a_chain_is_a_shortest_path_of_wins(case, a, b):
    wins = case[1]
    found, far = chain(wins, a, b), distances(wins)[a, b]
    if far == np.inf:
        assert found is None
    else:
        assert (found[0], found[-1], len(found) - 1) == (a, b, far)
        assert set(pairwise(found)) <= set(wins)


def test_nothing_to_prove():
    assert order_error([], []) == order_error([4], []) == order_error([4, 4], []) == 0


def test_one_long_chain():
    order = range(10_000)
    assert order_error(order, pairwise(order)) == 9_999
    assert order_error(order, list(pairwise(order))[:-1]) is None


def test_a_position_outside_the_order_is_refused():
    with pytest.raises(ValueError, match="position 2"):
        selection_error([0, 1], [], 2)
