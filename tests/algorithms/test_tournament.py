from math import comb

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crowdsort.algorithms import round_robin
from crowdsort.algorithms.methods import Goal
from crowdsort.algorithms.tournament import interleaved, once
from tests.algorithms.harness import Recorder, assert_meets, cases, run, seeded


@seeded(60)
@given(st.integers(0, 40), cases)
def test_round_robin_has_error_2_in_one_round(n, case):
    order, compare = run(round_robin, n, case)
    assert_meets(Goal("sort"), order, n, compare, case)
    assert compare.batches == [comb(n, 2)] * (n > 1)


async def test_a_pair_is_answered_once_whichever_way_it_is_put():
    inner = Recorder(lambda a, b: 0.5)
    compare = once(inner)
    (winner,) = await compare.winners([(1, 2)])
    assert await compare.winners([(2, 1), (1, 2)]) == [winner, winner]
    assert (inner.comparisons, inner.rounds) == (1, 1)


@pytest.mark.parametrize("size", [5, 14, 45])
def test_a_prefix_of_the_interleaving_covers_the_input(size):
    order = interleaved(range(1000))
    assert sorted(order) == list(range(1000))
    assert {player * 3 // 1000 for player in order[:size]} == {0, 1, 2}
