"""The adaptive method's bounds, over every split that any judge and prior could force."""

from math import comb

import numpy as np
import pytest

from crowdsort.algorithms.adaptive import aim, splits
from crowdsort.algorithms.adaptive.quicksort import BAD_SHARE, SMALL
from crowdsort.algorithms.costs.worst import worst
from crowdsort.algorithms.methods import Goal
from crowdsort.algorithms.pivot import margin

LIMIT = 2000


def recurrence(limit, *, best_only):
    """most[strikes][n]: the most comparisons that a group of n can go on to take."""
    most = np.zeros((splits.STRIKES + 1, limit + 1))
    for n in range(2, limit + 1):
        sizes = np.arange(n)
        bad = (sizes > SMALL) & (sizes > BAD_SHARE * n)
        sample = aim.sample_size(n, 0, 1)
        if not best_only:
            sample = max(aim.sample_size(n, 0, n), aim.sample_size(n, n // 2, n // 2 + 1))
        for strikes in range(splits.STRIKES + 1):
            part = np.where(bad, most[min(strikes + 1, splits.STRIKES), :n], most[0, :n])
            parts = part if best_only else part + part[::-1]
            if strikes < splits.STRIKES or n <= SMALL:
                tried = splits.TRIALS * sample  # with a prior, which the best item's splits lack
                cost = (min(comb(sample, 2), tried) if best_only else tried) + n - 1 + parts.max()
            else:
                size, _ = splits.safe_sample(n, best_only=best_only)
                least = size // 2 if best_only else margin(size)
                cost = comb(size, 2) + n - size + parts[0 if best_only else least : n - least].max()
            most[strikes, n] = min(cost, comb(n, 2))
    return most[0]


def test_no_judge_can_push_a_sort_top_or_selection_past_the_stated_bound():
    most = recurrence(LIMIT, best_only=False)
    for n in range(LIMIT + 1):
        assert most[n] <= worst(Goal("sort"), n).comparisons <= 4 * n**1.5
    assert most[LIMIT] > 3 * LIMIT**1.5  # the recurrence is not vacuous


def test_no_judge_can_push_the_max_past_the_stated_bound():
    most = recurrence(LIMIT, best_only=True)
    for n in range(2, LIMIT + 1):
        climb, proof = 3 * n + 16, 2 * (n - 1)
        assert min(climb + proof + most[n], comb(n, 2)) <= worst(Goal("max"), n).comparisons


@pytest.mark.parametrize("method", ["adaptive", "deterministic", "round_robin", "sampled"])
def test_bounds_are_finite_for_any_k_and_size(method):
    for n in (2, 81, 82, 10**4, 10**12):
        for k in (2, 3, 5, 10**6):
            for kind in ["max"] if method == "sampled" else ["max", "sort", "select"]:
                comparisons, rounds = worst(Goal(kind, k, method, position=1), n)
                assert n - 1 <= comparisons <= comb(n, 2) and 1 <= rounds <= comparisons
