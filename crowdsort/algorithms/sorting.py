"""Deterministic sorting and selection, from "Sorting and Selection with Imprecise Comparisons".

The paper sorts upward and counts from 1. Here the best comes first, at position 0.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import isqrt

from crowdsort.algorithms.arguments import check_k, check_position
from crowdsort.algorithms.comparator import Comparator
from crowdsort.algorithms.pivot import Pivot, k_pivot
from crowdsort.algorithms.tournament import interleaved, once, partition, round_robin

TWO_SORT_BASE = 64
K_SORT_BASE = 8


async def two_sort(players: Sequence[int], compare: Comparator) -> list[int]:
    """2-Sort: best first with error 2, in at most 4n^1.5 comparisons."""
    return await k_sort(players, compare, 2)


async def k_sort(players: Sequence[int], compare: Comparator, k: int = 2) -> list[int]:
    """k-Sort: best first with error k, in O(4^k · n^(1 + 1/2^(k-1))) comparisons."""
    check_k(k)
    return await arrange(players, compare, k, len(players))


async def k_select(players: Sequence[int], compare: Comparator, position: int, k: int = 2) -> int:
    """k-Select: a player of k-order `position`, in O(2^k · n^(1 + 1/2^(k-1))) comparisons."""
    check_k(k)
    check_position(position, len(players))
    return (await select_with_witness(players, compare, position, k))[position]


async def arrange(players: Sequence[int], compare: Comparator, k: int, count: int) -> list[int]:
    """k-Sort, leaving unsorted any side that lies wholly beyond the first `count`."""
    return await _sort(interleaved(players), once(compare), k, count)


async def select_with_witness(
    players: Sequence[int], compare: Comparator, position: int, k: int
) -> list[int]:
    """All the players: the one chosen at `position`, and the sets that prove it on either side."""
    players, compare = interleaved(players), once(compare)
    before: list[int] = []
    after: list[int] = []
    while k > 2 and len(players) > K_SORT_BASE:
        above, pivot, below = await _split(players, compare, k)
        rank = len(before) + len(above)
        if rank == position:
            return [*before, *above, pivot, *below, *after]
        if rank > position:
            players, after = above, [pivot, *below, *after]
        else:
            players, before = below, [*before, *above, pivot]
    return [*before, *await _sort(players, compare, 2, len(players)), *after]


def sample_size(n: int, k: int) -> int:
    """How many players the pivot is chosen from: √(2n) for 2-Sort, or else ⌊n^(1 - 2^(1-k))⌋."""
    return isqrt(2 * n - 1) + 1 if k == 2 else int(n ** (1 - 2.0 ** (1 - min(k, 40))))


async def _sort(players: Sequence[int], compare: Comparator, k: int, count: int) -> list[int]:
    if count <= 0:
        return list(players)
    if len(players) <= (TWO_SORT_BASE if k == 2 else K_SORT_BASE):
        return await round_robin(players, compare)
    above, pivot, below = await _split(players, compare, k)
    above, below = await compare.together(
        [_sort(above, compare, k, count), _sort(below, compare, k, count - len(above) - 1)]
    )
    return [*above, pivot, *below]


async def _split(players: Sequence[int], compare: Comparator, k: int) -> Pivot:
    sample = players[: sample_size(len(players), k)]
    if k == 2:
        pivot = (await round_robin(sample, compare))[len(sample) // 2]
        above, below = await partition(pivot, players, compare)
        return above, pivot, below
    winners, pivot, losers = await k_pivot(sample, compare, k - 1)
    above, below = await partition(pivot, players, compare)
    # The larger side gives up the pivot's own set, so that the smaller cannot be too small.
    better = {*above, *winners} if len(below) >= len(above) else set(above) - set(losers)
    others = [player for player in players if player != pivot]
    return [p for p in others if p in better], pivot, [p for p in others if p not in better]
