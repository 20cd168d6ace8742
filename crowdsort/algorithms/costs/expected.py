"""The mean cost with a consistent judge on shuffled items.

Small jobs are rehearsed. Larger ones are worked out from group sizes alone, with constants fitted
to measured runs; benchmarks/estimate.py checks both against fresh runs.
"""

from __future__ import annotations

import random
from dataclasses import replace
from functools import lru_cache
from math import ceil, comb, log2, sqrt
from statistics import fmean

from crowdsort.algorithms import maximum, pivot, sampled, sorting
from crowdsort.algorithms.costs import Cost, adaptive
from crowdsort.algorithms.methods import Goal, solve, wanted
from crowdsort.algorithms.rehearsal import Rehearsal

_REHEARSED = {"adaptive": 256, "sampled": 500, "deterministic": 1400}  # up to this many items
_PRECISION = 0.025  # rehearse until the means' standard errors are this share of them
_EFFORT = range(5_000, 150_000)  # within these limits on the comparisons made


def expected(goal: Goal, n: int) -> Cost:
    """The mean cost of the goal on `n` items."""
    positions = wanted(goal, n)
    if n < 2 or not positions:
        return Cost(0, 0)
    if goal.method == "round_robin" or goal.max_rounds == 1:
        return Cost(comb(n, 2), 1)
    if n <= _REHEARSED[goal.method]:
        return _rehearse(replace(goal, seed=0), n)
    if goal.method == "adaptive":
        return adaptive.expected(goal, n)
    if goal.method == "sampled":
        return _sampled(n)
    return _k_max_find(goal, n) if goal.kind == "max" else _k_sort(goal, n)


@lru_cache(maxsize=4096)
def _rehearse(goal: Goal, n: int) -> Cost:
    dice = random.Random(n)
    runs: list[Cost] = []
    values = list(range(n))
    spent = 0
    while spent < _EFFORT.stop and len(runs) < 400:
        if spent in _EFFORT and len(runs) % 12 == 0 and _settled(runs):
            break
        dice.shuffle(values)
        compare = Rehearsal(lambda a, b: values[a] > values[b])
        compare.run(solve(goal, n, compare))
        runs.append(Cost(compare.comparisons, compare.rounds))
        spent += compare.comparisons
    return Cost(*map(fmean, zip(*runs, strict=True)))


def _settled(runs: list[Cost]) -> bool:
    for column in zip(*runs, strict=True):
        mean = fmean(column)
        if sqrt(sum((x - mean) ** 2 for x in column)) / len(column) > _PRECISION * mean:
            return False
    return True


def _sampled(n: int) -> Cost:
    size, sample = sampled.GROUP_SIZE, sampled.default_sample_size(n)
    comparisons = finalists = 0.0
    left, rounds = float(n), 1
    while left > max(sample, size):
        comparisons += left * (size - 1) / 2
        finalists += sample * (1 - min(finalists, sample) / left / 2)  # some are drawn again
        left, rounds = 2 * left / size + 1, rounds + 1
    return Cost(comparisons + (finalists + left / 2) ** 2 / 2, rounds)


def _k_max_find(goal: Goal, n: int) -> Cost:
    """A tournament of s, everyone against its winner, and a tournament of the n/s who beat it."""
    if goal.k == 2:
        return Cost(1.75 * n, 3.4)
    size = maximum.block_size(n, goal.k)
    rest = expected(replace(goal, k=goal.k - 1), ceil(1.9 * n / size))
    return Cost((3.25 - 2.4 / sqrt(size)) * n + rest.comparisons, 3 + rest.rounds)


def _k_sort(goal: Goal, n: int) -> Cost:
    """One split near the median, then the halves that are wanted."""
    k, half, positions = goal.k, n // 2, wanted(goal, n)
    split = _pivot(sorting.sample_size(n, k), k - 1)
    if goal.kind == "select" and k > 2:
        halves = [expected(replace(goal, position=positions.start % half), half)]
    elif goal.kind == "select" or len(positions) == n:
        halves = [expected(Goal("sort", k, goal.method), half)] * 2
    else:
        counts = min(len(positions), half), max(0, len(positions) - half - 1)
        halves = [expected(replace(goal, count=count), half) for count in counts]
    return Cost(
        split.comparisons + n + sum(cost.comparisons for cost in halves),
        split.rounds + 1 + max(cost.rounds for cost in halves) + 0.3 * (goal.kind != "select"),
    )


def _pivot(n: int, k: int) -> Cost:
    if k == 1 or n <= pivot.BASE:
        return Cost(0.75 * comb(n, 2), 1)  # a quarter were played for the pivot before
    size = pivot.block_size(n, k)
    used = 2 * pivot.margin(size) + 1
    rest = _pivot((n - size // 2) // used, k - 1)
    passes = 1 if used == size else ceil(log2(n / size) / -log2(1 - used / size))
    return Cost(0.8 * n / used * comb(size, 2) + rest.comparisons, passes + rest.rounds)
