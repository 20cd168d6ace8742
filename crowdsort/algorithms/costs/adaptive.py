"""The adaptive method's mean cost on a large group, from sizes alone."""

from __future__ import annotations

import random
from functools import lru_cache
from math import ceil, comb, lgamma, log, log2, sqrt
from statistics import fmean

from crowdsort.algorithms.adaptive.few_rounds import plan
from crowdsort.algorithms.costs import Cost

_WALKS = 600


@lru_cache(maxsize=4096)
def expected(n: int, low: int, high: int, max_rounds: int | None) -> Cost:
    """The mean cost of settling positions `low` to `high` of `n`."""
    free = _unhurried(n, low, high)
    if max_rounds is None:
        return Cost(n + 1.6 * log2(n), 0.95 * log2(n) + 0.9) if high == 1 else free
    dice = random.Random(0)
    walks = 1 if plan(n, low, high, max_rounds).way == "two rounds" else _WALKS
    comparisons = fmean(_walk(n, high, max_rounds, dice) for _ in range(walks))
    return Cost(comparisons, (min(max_rounds, 10**6) ** -8 + free.rounds**-8) ** -0.125)


def _unhurried(n: int, low: int, high: int) -> Cost:
    whole = _sort(n)
    if high - low == n:
        return whole
    depth = min(high, n - low)
    sampling = 3.6 * sqrt(n) * depth**0.26
    if high - low == 1:
        return Cost(n + depth + sampling * (1 - 0.4 / depth), 0.95 * log2(n) + 1.5 * log2(depth))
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


def _walk(n: int, high: int, rounds: int, dice: random.Random) -> float:
    """One draw of the cost of the first `high` of `n`, following `plan` with random part sizes.

    Of the parts that are wholly wanted, one is followed and stands for the rest.
    """
    if n < 2 or high < 1:
        return 0
    way, size = plan(n, 0, high, rounds)
    if way == "all pairs":
        return comb(n, 2)
    if way == "two rounds":
        return size * (n - size) + comb(n - size, 2) * 2 / (size + 2)
    if way == "unhurried":
        return _unhurried(n, 0, high).comparisons
    if way == "scatter":
        cost, rounds = size * n - comb(size + 1, 2), rounds - 1
        shares = [dice.expovariate(1) for _ in range(size + 1)]
    else:
        cost, rounds = comb(size, 2) * (3 if way == "median" else 4) // 4 + n - size, rounds - 2
        inside = size * high / n
        rank = (size + 1) // 2 if way == "median" else min(high, ceil(inside + 1.7 * sqrt(inside)))
        share = dice.betavariate(rank, max(1, size + 1 - rank))
        shares = [share, 1 - share]
    scale = (n + 1 - len(shares)) / sum(shares)
    total, whole = float(cost), []
    for share in shares:
        part = round(share * scale)
        if part > high:
            total += _walk(part, high, rounds, dice)
            break
        whole.append(part)
        high -= part + 1
    if sum(whole):
        (part,) = dice.choices(whole, whole)
        total += _walk(part, part, rounds, dice) * sum(whole) / part
    return total
