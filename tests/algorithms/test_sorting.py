from math import comb

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crowdsort.algorithms import k_select, k_sort, pivot, two_sort
from crowdsort.algorithms.methods import Goal
from crowdsort.algorithms.sorting import sample_size
from tests.algorithms.harness import Case, assert_meets, cases, rotating, run, run_goal, seeded


def test_two_sort_at_every_size_past_its_base_case():
    for n in range(90):
        order, compare = run(two_sort, n, rotating(n))
        assert_meets(Goal("sort"), order, n, compare, rotating(n))
        assert compare.comparisons <= 4 * n**1.5
        assert (compare.comparisons == comb(n, 2)) == (n <= 64)


@seeded(25)
@given(st.integers(65, 300), cases)
def test_two_sort(n, case):
    order, compare = run(two_sort, n, case)
    assert_meets(Goal("sort"), order, n, compare, case)
    assert compare.comparisons <= 4 * n**1.5


@seeded(60)
@given(st.integers(0, 20) | st.integers(0, 150), st.integers(3, 6) | st.just(2000), cases)
def test_k_sort(n, k, case):
    order, compare = run(k_sort, n, case, k)
    assert_meets(Goal("sort", k), order, n, compare, case)
    assert k > 6 or compare.comparisons <= 7 * 4**k * n ** (1 + 2 ** (1 - k)) + n * comb(n, 2)


@seeded(60)
@given(st.integers(1, 20) | st.integers(1, 150), st.integers(2, 5), cases, st.data())
def test_k_select(n, k, case, data):
    goal = Goal("select", k, "deterministic", position=data.draw(st.integers(0, n - 1)))
    witness, compare = run_goal(goal, n, case)
    assert_meets(goal, witness, n, compare, case)
    assert run(k_select, n, case, goal.position, k)[0] == witness[goal.position]
    root = n ** (2 ** (1 - k))
    bound = 25 * 2 ** (k - 1) * n * root + 5 * 2 ** (2 * k - 3) * root * comb(n, 2)
    assert compare.comparisons <= (4 * n**1.5 if k == 2 else bound)


@pytest.mark.parametrize(
    ("n", "goal", "name"),
    [
        (1300, Goal("sort", 3, "deterministic"), "inverted"),
        (1300, Goal("select", 3, "deterministic", position=400), "fewer wins wins"),
        (480, Goal("sort", 4, "deterministic"), "random"),
    ],
)
def test_sizes_at_which_the_pivot_recurses(n, goal, name):
    assert sample_size(n, goal.k) > pivot.BASE
    order, compare = run_goal(goal, n, Case(name))
    assert_meets(goal, order, n, compare, Case(name))
    assert compare.comparisons < 0.4 * comb(n, 2)


def test_the_two_sides_are_sorted_side_by_side():
    _, compare = run(two_sort, 600, Case("exact"))
    assert compare.rounds <= 13 < len(compare.batches) / 2


def test_sorted_input_is_no_bad_case():
    shuffled, ascending = (run(two_sort, 500, Case("exact", seed))[1] for seed in (0, 4))
    assert ascending.comparisons < 1.2 * shuffled.comparisons


def test_bad_arguments_are_refused_with_the_reason():
    with pytest.raises(ValueError, match=r"at least 2.*c beats a"):
        run(k_sort, 5, Case("exact"), 1)
    with pytest.raises(ValueError, match=r"from 0 \(the best\) to 4, not 5"):
        run(k_select, 5, Case("exact"), 5)
