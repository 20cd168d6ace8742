"""k-Pivot, from "Sorting and Selection with Imprecise Comparisons"."""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil

from crowdsort.algorithms.arguments import check_some, whole
from crowdsort.algorithms.comparator import Comparator
from crowdsort.algorithms.tournament import once, play, standings

Pivot = tuple[list[int], int, list[int]]  # the winning set, the pivot, the losing set

BASE = 215


async def k_pivot(players: Sequence[int], compare: Comparator, k: int = 2) -> Pivot:
    """k-Pivot: (winners, pivot, losers), with equally many winners and losers.

    Each winner reaches the pivot, and the pivot each loser, within k wins. There are at least
    n/(5·2^(k-1)) of each for n ≥ 3, except that 6 players may give only 1. At most
    9n^(1 + 1/(2^k - 1)) + min(C(n, 2), C(215, 2)) comparisons. A pivot, unlike a result, can
    have k = 1.
    """
    if whole("k", k) < 1:
        raise ValueError(f"k must be at least 1 for a pivot, not {k}: one win may be δ wrong")
    check_some(len(players))
    compare = once(compare)
    if k == 1 or len(players) <= BASE:
        return await _median(players, compare)
    s = block_size(len(players), k)
    sets: dict[int, Pivot] = {}
    left = list(players)
    while len(left) >= s:
        blocks = [left[at : at + s] for at in range(0, len(left) - s + 1, s)]
        used: set[int] = set()
        for found in await compare.together(_median(block, compare) for block in blocks):
            winners, y, losers = found
            sets[y] = winners[: margin(s)], y, losers[: margin(s)]
            used.update(sets[y][0], [y], sets[y][2])
        left = [player for player in left if player not in used]
    winners, pivot, losers = await k_pivot(list(sets), compare, k - 1)
    return (
        winners + [player for y in winners for player in sets[y][0]],
        pivot,
        losers + [player for y in losers for player in sets[y][2]],
    )


def block_size(n: int, k: int) -> int:
    """k-Pivot's s = ⌈3n^(1/(2^k - 1))⌉, which is never under 4."""
    return max(4, ceil(3 * n ** (1 / (2 ** min(k, 64) - 1))))


def margin(s: int) -> int:
    """The wins, and the losses, that the median of a round-robin of `s` is sure to have."""
    return (s + 1) // 2 // 2


async def _median(players: Sequence[int], compare: Comparator) -> Pivot:
    beaten = await play(players, compare)
    y = standings(beaten)[len(players) // 2]
    winners = [player for player in players if y in beaten[player]]
    losers = [player for player in players if player in beaten[y]]
    m = min(len(winners), len(losers))
    return winners[:m], y, losers[:m]
