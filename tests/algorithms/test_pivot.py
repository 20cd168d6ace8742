from math import comb

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from crowdsort.algorithms import k_pivot, pivot
from tests.algorithms.harness import Case, assert_above, cases, rotating, run, seeded


def check(n, k, case):
    (winners, y, losers), compare = run(k_pivot, n, case, k)
    assert len({*winners, y, *losers}) == 2 * len(winners) + 1 == 2 * len(losers) + 1
    assert_above([(y, losers), *((winner, [y]) for winner in winners)], n, k, compare, case)
    assert n in (1, 2, 6) or len(winners) >= n / (5 * 2 ** (k - 1))
    assert compare.comparisons <= 9 * n ** (1 + 1 / (2**k - 1)) + comb(min(n, 215), 2)
    return compare


def test_every_size_past_the_base_case():
    for n in [*range(1, 100), *range(100, 210, 9), *range(210, 230)]:
        compare = check(n, 1 + n % 3, rotating(n))
        assert (compare.comparisons == comb(n, 2)) == (n <= 215 or n % 3 == 0)


@seeded(25)
@given(st.integers(216, 700), st.integers(2, 5), cases)
@example(216, 100, Case("inverted"))
def test_the_recursive_case(n, k, case):
    assert check(n, k, case).rounds <= 12


def test_two_levels_of_recursion(monkeypatch):
    levels = []
    real = pivot.block_size
    monkeypatch.setattr(pivot, "block_size", lambda n, k: levels.append(k) or real(n, k))
    check(1500, 3, Case("inverted", span=5))
    assert levels == [3, 2]


def test_k_of_zero_is_refused():
    with pytest.raises(ValueError, match="at least 1"):
        run(k_pivot, 5, Case("exact"), 0)
