"""How one budget is shared among queries. Pure arithmetic, in whole units."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise


def split(total: int, weights: Sequence[float]) -> list[int]:
    """Whole shares in proportion to the weights, which add up to `total`."""
    running = list(accumulate(weights, initial=0.0))
    if not running[-1] or total <= 0:
        return [0] * len(weights)
    marks = [min(total, round(total * part / running[-1])) for part in running[:-1]] + [total]
    return [high - low for low, high in pairwise(marks)]


def top_up(left: int, weights: Sequence[float], used: Sequence[int]) -> list[int]:
    """Each query's total once `left` more is shared out.

    The totals are in proportion to the weights, as if nothing had been spent, except that nobody
    gives back what they have used. So a resumed job keeps its shares, and new queries catch up
    before old ones get more.
    """
    even = split(left + sum(used), weights)
    if all(share >= spent for share, spent in zip(even, used, strict=True)):
        return even
    lowest_first = sorted((u / w, u, w) for u, w in zip(used, weights, strict=True) if w)
    pool, weight, level = float(max(left, 0)), 0.0, 0.0
    for height, spent, own in lowest_first:
        if weight and height >= level:
            break
        pool, weight = pool + spent, weight + own
        level = pool / weight
    lacking = [max(0.0, level * w - u) for u, w in zip(used, weights, strict=True)]
    return [spent + more for spent, more in zip(used, split(left, lacking), strict=True)]


def floors(
    total: int, left: int, spread: float, needs: Sequence[float], used: Sequence[int]
) -> list[int]:
    """For a budget too short to finish everything: how far each query is first taken.

    `spread` of the `total` goes to all of them in proportion to their full `needs`; less, if that
    would leave too little to finish even the cheapest.
    """
    shares = split(int(total * spread), needs)
    extra = [max(0, share - spent) for share, spent in zip(shares, used, strict=True)]
    cheapest = min(max(need - spent, 1) for need, spent in zip(needs, used, strict=True))
    room = left if spread == 1 or cheapest > left else int(max(0, left - 1.5 * cheapest))
    if sum(extra) > room:
        extra = split(room, extra)
    return [spent + more for spent, more in zip(used, extra, strict=True)]
