from math import ceil, comb, log2, sqrt

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from crowdsort.algorithms import k_max_find, maximum, one_cover, one_max_set, two_max_find
from tests.algorithms.harness import Case, assert_above, cases, rotating, run, seeded


def assert_covers(chosen, n, compare, case):
    """Everyone is chosen or lost to one who is, so one of them is within δ of the best."""
    assert len(set(chosen)) == len(chosen)
    beaten = {loser for winner, loser in compare.wins if winner in chosen}
    assert beaten | set(chosen) == set(range(n))
    if values := case.values(n):
        assert max(values[player] for player in chosen) >= max(values) - 1


def test_two_max_find_at_every_small_size():
    for n in range(1, 101):
        best, compare = run(two_max_find, n, rotating(n))
        assert_above([(best, range(n))], n, 2, compare, rotating(n))
        assert compare.comparisons <= 2 * n**1.5


@seeded(80)
@given(st.integers(2, 120), st.integers(2, 130), cases)
def test_two_max_find_with_any_s(n, s, case):
    best, compare = run(two_max_find, n, case, s)
    assert_above([(best, range(n))], n, 2, compare, case)
    s = min(s, n)
    assert compare.comparisons <= (n - s) * s + (n * n - s * s) / (s - 1) + comb(s, 2)
    assert compare.batches[0] == comb(s, 2)


@seeded(60)
@given(st.integers(0, 50), cases)
def test_one_max_set_is_logarithmic(n, case):
    chosen, compare = run(one_max_set, n, case)
    assert_covers(chosen, n, compare, case)
    assert len(chosen) <= (ceil(log2(n)) if n > 1 else n)
    assert compare.batches == [comb(n, 2)] * (n > 1)


def test_one_cover_at_every_size_past_its_threshold():
    for n in [*range(101), 300, 301, 302]:
        chosen, compare = run(one_cover, n, rotating(n))
        assert_covers(chosen, n, compare, rotating(n))
        assert compare.comparisons <= 3 * n**1.5
        assert n < 81 or len(chosen) <= sqrt(n)


@seeded(40)
@given(st.integers(1, 100) | st.integers(80, 500), st.integers(2, 6), cases)
@example(81, 3, Case("inverted"))
@example(82, 3, Case("inverted"))
def test_k_max_find(n, k, case):
    best, compare = run(k_max_find, n, case, k)
    assert_above([(best, range(n))], n, k, compare, case)
    assert compare.comparisons <= 54 * n ** (1 + 1 / (3 * 2 ** (k - 2) - 1))


def test_k_max_find_recurses_and_covers_its_blocks_side_by_side(monkeypatch):
    levels = []
    real = maximum.block_size
    monkeypatch.setattr(maximum, "block_size", lambda n, k: levels.append(k) or real(n, k))
    n, case = 2500, Case("fewer wins wins")
    best, compare = run(k_max_find, n, case, 4)
    assert_above([(best, range(n))], n, 4, compare, case)
    assert levels == [4, 3]
    assert compare.rounds < len(compare.batches) / 5


def test_block_sizes_are_the_papers():
    assert maximum.block_size(1000, 3) == 81
    assert maximum.block_size(10**6, 3) == ceil(4 * 10 ** (6 * 8 / 20))


def test_bad_arguments_are_refused_with_the_reason():
    with pytest.raises(ValueError, match=r"at least 2.*c beats a"):
        run(k_max_find, 5, Case("exact"), 1)
    with pytest.raises(ValueError, match="s must be at least 2"):
        run(two_max_find, 5, Case("exact"), 1)
    with pytest.raises(ValueError, match="no items"):
        run(k_max_find, 0, Case("exact"), 3)
