"""Bounds that hold against any judge. docs/algorithms.md argues those of the adaptive method."""

from __future__ import annotations

from math import ceil, comb, log, log2, sqrt

from crowdsort.algorithms import maximum, pivot, sampled, sorting
from crowdsort.algorithms.adaptive import ladder, quicksort, splits
from crowdsort.algorithms.costs import Cost
from crowdsort.algorithms.methods import Goal, at_an_end, wanted


def worst(goal: Goal, n: int) -> Cost:
    """The most that the goal can take on `n` items."""
    if n < 2 or not wanted(goal, n):
        return Cost(0, 0)
    pairs = comb(n, 2)  # no method asks a pair twice
    if goal.method == "round_robin":
        cost = Cost(pairs, 1)
    elif goal.method == "adaptive":
        cost = _adaptive(goal, n)
    elif goal.method == "sampled":
        cost = _sampled(n)
    else:
        cost = _k_max_find(n, goal.k) if goal.kind == "max" else _k_sort(goal, n)
    comparisons = int(min(cost.comparisons, pairs))
    return Cost(comparisons, int(min(cost.rounds, comparisons, goal.max_rounds or pairs)))


def _adaptive(goal: Goal, n: int) -> Cost:
    shrinkings = max(0, ceil(log(n / quicksort.SMALL, 1 / quicksort.BAD_SHARE)))
    cheap_splits = (splits.STRIKES + 1) * (shrinkings + 1) + quicksort.SMALL
    rounds = (splits.TRIALS + 1) * min(cheap_splits, n) + 2 * _safe_splits(n)
    if goal.max_rounds is not None:
        return Cost(comb(n, 2), goal.max_rounds)
    if at_an_end(goal, n):
        climb = (ladder.CHANGES + 1) * len(ladder.batch_ends(n)) + 3
        return Cost(2 * n**1.5 + 9 * n, rounds + climb)
    return Cost(4 * n**1.5, rounds)


def _safe_splits(n: int) -> int:
    """How often 2-Sort's pivot can be met in a row: each takes more than √(2n)/4 away."""
    return min(n, ceil(4 * sqrt(2 * n)))


def _k_sort(goal: Goal, n: int) -> Cost:
    k = goal.k
    if k == 2 or n <= sorting.K_SORT_BASE:
        return Cost(4 * n**1.5, 1 if n <= sorting.TWO_SORT_BASE else 2 * _safe_splits(n) + 1)
    split_rounds = 2 + min(k - 2, log2(n)) * (log2(n) + 2)
    if k > log2(log2(n)):  # beyond the paper's theorems
        return Cost(comb(n, 2), n * split_rounds)
    root, base = n**2.0 ** (1 - k), comb(min(n, pivot.BASE), 2)
    depth = min(n, 5 * 2 ** (2 * k - 3) * root + 1)
    if goal.kind == "select":
        return Cost(25 * 2 ** (k - 1) * n * root + depth * base, depth * split_rounds)
    return Cost(7 * 4**k * n * root + n * base, depth * split_rounds)


def _k_max_find(n: int, k: int) -> Cost:
    """Counted from the elimination loop, so as not to rest on 1-Cover's stated size."""
    comparisons = rounds = 0
    while k > 2 and n > maximum.BASE:
        size = min(n, maximum.block_size(n, k))
        s, blocks = ceil(2 * sqrt(size)), ceil(n / size)
        turns = ceil(2 * size / (s - 2))  # a bound for the last, smaller block too
        comparisons += blocks * int(3 * size**1.5)
        rounds += 2 * turns + 1
        smaller = blocks * (turns + ceil(log2(s)))
        n, k = min(n, smaller), k - 1 if smaller < n else 2
    s = max(2, ceil(sqrt(n)))
    return Cost(comparisons + 2 * n**1.5, rounds + 2 * ceil((n - s) / (s // 2)) + 1)


def _sampled(n: int) -> Cost:
    size, sample = sampled.GROUP_SIZE, sampled.default_sample_size(n)
    comparisons = levels = 0
    left = n
    while left > max(sample, size):
        comparisons += ceil(left / size) * comb(size, 2)
        left = ceil(left / size) * 3  # at most three of a group lose under twice
        levels += 1
    return Cost(comparisons + comb(levels * sample + max(sample, size), 2), levels + 1)
