"""The adversary is a fair judge, and with it the checks catch algorithms that have no guarantee."""

import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks._contenders import knockout, merge_sort, quicksort
from crowdsort.algorithms import Adversary, k_sort
from crowdsort.algorithms.methods import Goal
from crowdsort.scoring.certificate import order_error, selection_error
from tests.algorithms.harness import Case, Recorder, assert_above, assert_meets, run, seeded


def against_the_adversary(algorithm, n):
    adversary = Adversary()
    compare = Recorder(adversary)
    return asyncio.run(algorithm(list(range(n)), compare)), compare, adversary


def test_the_item_with_fewer_wins_wins():
    adversary = Adversary()
    assert [adversary(*pair) for pair in ("ab", "bc", "ab", "ba", "ac")] == [0, 0, 0, 1, 1]


@seeded(50)
@given(st.lists(st.tuples(*[st.integers(0, 9)] * 2).filter(lambda p: p[0] != p[1]), min_size=1))
def test_its_values_fit_every_answer(pairs):
    adversary = Adversary()
    wins = [(a, b) if adversary(a, b) else (b, a) for a, b in pairs]
    for worst in {item for pair in pairs for item in pair}:
        values = adversary.values(worst)
        assert values[worst] == 0
        assert all(values[winner] >= values[loser] - 1 for winner, loser in wins)


@pytest.mark.parametrize("algorithm", [merge_sort, k_sort])
def test_the_certificate_is_the_error_that_some_values_reach(algorithm):
    order, compare, adversary = against_the_adversary(algorithm, 70)
    gaps = [max(map(adversary.values(item).get, order[i:])) for i, item in enumerate(order)]
    assert max(gaps) == order_error(order, compare.wins)
    assert (max(gaps) > 2) == (algorithm is merge_sort)


def test_merge_sort_is_caught():
    case = Case("inverted", span=8)
    order, compare = run(merge_sort, 100, case)
    values = case.values(100)
    assert max(values[b] - values[a] for i, a in enumerate(order) for b in order[i:]) > 2
    with pytest.raises(AssertionError, match="not proved"):
        assert_meets(Goal("sort"), order, 100, compare, case)


def test_knockout_is_caught():
    best, compare, adversary = against_the_adversary(knockout, 64)
    assert max(adversary.values(best).values()) == 6
    assert selection_error([best, *range(64)], compare.wins, 0) == 6
    with pytest.raises(AssertionError, match="not proved"):
        assert_above([(best, range(64))], 64, 2, compare)


def test_plain_quicksort_keeps_error_2_but_not_the_cost():
    order, compare, _ = against_the_adversary(quicksort, 300)
    assert order_error(order, compare.wins) == 2
    assert compare.comparisons > 4 * 300**1.5
