"""The adaptive method's mean cost on a large group, from sizes alone."""

from __future__ import annotations

import random
from functools import lru_cache
from math import ceil, comb, lgamma, log, log2, sqrt
from statistics import fmean

from crowdsort.algorithms.adaptive.few_rounds import aimed_rank, plan
from crowdsort.algorithms.costs import Cost
from crowdsort.algorithms.methods import Goal, at_an_end, wanted

_WALKS = 1000
_Parts = list[tuple[int, int, float]]  # players, how many are wanted, and how many such parts


@lru_cache(maxsize=4096)
def expected(goal: Goal, n: int) -> Cost:
    """The goal's mean cost on `n` items."""
    if at_an_end(goal, n):
        return Cost(n + sqrt(n), 0.85 * log2(n) + 0.9)
    positions, cap = wanted(goal, n), goal.max_rounds
    low, high = positions.start, positions.stop
    free = _unhurried(n, low, high, goal.k)
    if cap is None or cap > 3 * free.rounds:
        return free
    dice = random.Random(0)
    walks = 1 if plan(n, low, high, cap).way == "two rounds" else _WALKS
    comparisons, rounds = map(
        fmean, zip(*(_walk(n, high, cap, dice) for _ in range(walks)), strict=True)
    )
    # A walk follows few parts, so where there are many it misses the slowest.
    return Cost(comparisons, rounds if high <= 32 else _soft_minimum(cap, free.rounds))


def _unhurried(n: int, low: int, high: int, k: int = 2) -> Cost:
    whole = _sort(n)
    if high - low == n:
        return whole
    depth = min(high, n - low)
    sampling = (3.4 if k == 2 else 2.6) * sqrt(n) * depth**0.26
    if high - low == 1:
        return Cost(
            n + depth + sampling * (1 - 0.4 / depth),
            (0.95 if depth > 1 else 0.8) * log2(n) + 1.5 * log2(depth),
        )
    head = _sort(high)
    narrowing = log2(n / high) + min(3.8, 1.7 * log2(high / 2))
    return Cost(
        min(whole.comparisons, n + 0.8 * sampling + head.comparisons),
        min(whole.rounds, narrowing + head.rounds),
    )


def _sort(n: int) -> Cost:
    return Cost(
        lgamma(n + 1) / log(2) + max(0.1 * n, 0.72 * n - 3.2 * sqrt(n)), 1.35 * log2(n) ** 1.54
    )


def _walk(n: int, high: int, rounds: int, dice: random.Random) -> Cost:
    """One draw of the cost of the first `high` of `n`, following `plan` with random part sizes."""
    if n < 2 or high < 1:
        return Cost(0, 0)
    way, size = plan(n, 0, high, rounds)
    if way == "all pairs":
        return Cost(comb(n, 2), 1)
    if way == "two rounds":
        return Cost(size * (n - size) + comb(n - size, 2) * 2 / (size + 2), 2)
    if way == "unhurried":
        free = _unhurried(n, 0, high)
        return Cost(free.comparisons, _soft_minimum(rounds, free.rounds))
    if way == "scatter":
        own, parts = Cost(size * n - comb(size + 1, 2), 1), _scattered(n, high, size, dice)
    else:
        rank = size // 2 if way == "median" else _aimed(n, size, high, rounds)
        above = round((n - 1) * dice.betavariate(rank + 1, size - rank))
        sample = comb(size, 2) * (0.75 if way == "median" else 1)  # less what it inherits
        own, parts = Cost(sample + n - size, 2), _halved(n, high, above, dice)
    costs = [(_walk(m, top, rounds - int(own.rounds), dice), times) for m, top, times in parts]
    return Cost(
        own.comparisons + sum(cost.comparisons * times for cost, times in costs),
        own.rounds + max((cost.rounds for cost, _ in costs), default=0),
    )


def _scattered(n: int, high: int, pivots: int, dice: random.Random) -> _Parts:
    """The part that holds position `high`, and one that stands for all those before it."""
    parts: _Parts = []
    others = n - pivots
    whole = round(others * high / n)
    if high < n:
        before, after = (round(others * dice.betavariate(1, pivots)) for _ in range(2))
        before, after = min(before, whole), min(after, others - whole)
        parts.append((before + after, before, 1))
        whole -= before
    if size := min(whole, round(others * dice.betavariate(2, pivots))):
        parts.append((size, size, whole / size))
    return parts


def _halved(n: int, high: int, above: int, dice: random.Random) -> _Parts:
    """Both sides of a pivot, or if all is wanted, one that stands for both."""
    below = n - 1 - above
    if high < n:
        return [(above, min(above, high), 1), (below, high - above - 1, 1)]
    size = above if dice.random() * (n - 1) < above else below
    return [(size, size, (n - 1) / size)]


def _soft_minimum(cap: int, mean: float) -> float:
    return float((cap**-8 + mean**-8) ** -0.125)


@lru_cache(maxsize=4096)
def _aimed(n: int, size: int, high: int, rounds: int) -> int:
    """The rank that the algorithm aims at, or for a vast sample one safely past `high`."""
    if size <= 300:
        return aimed_rank(n, size, 0, high, rounds)
    inside = size * high / n
    return min(high - 1, ceil(inside + 3 * sqrt(inside)) + 2)
