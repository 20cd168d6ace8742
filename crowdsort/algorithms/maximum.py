"""Deterministic max-finding, from "Sorting and Selection with Imprecise Comparisons"."""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil, sqrt

from crowdsort.algorithms.arguments import check_k, check_some, whole
from crowdsort.algorithms.comparator import Comparator
from crowdsort.algorithms.tournament import (
    interleaved,
    once,
    partition,
    play,
    round_robin,
    standings,
)

BASE = 81  # k-MaxFind's base case and smallest block


async def two_max_find(players: Sequence[int], compare: Comparator, s: int | None = None) -> int:
    """2-MaxFind: a player within 2δ of the best, by tournaments of `s` (by default ⌈√n⌉).

    At most (n-s)s + (n²-s²)/(s-1) + s(s-1)/2 comparisons; by default at most 2n^1.5.
    """
    check_some(len(players))
    if s is None:
        s = max(2, ceil(sqrt(len(players))))
    elif whole("s", s) < 2:
        raise ValueError(f"s must be at least 2, not {s}: a tournament of one eliminates nobody")
    compare = once(compare)
    _, candidates = await _eliminate(players, compare, s)
    return (await round_robin(candidates, compare))[0]


async def one_max_set(players: Sequence[int], compare: Comparator) -> list[int]:
    """At most ⌈log2 n⌉ players (1 if n = 1), one of them within δ of the best.

    Everyone else lost to one of them. n(n-1)/2 comparisons, one round.
    """
    beaten = await play(players, compare)
    chosen = []
    while beaten:
        leader = standings(beaten)[0]
        chosen.append(leader)
        gone = beaten[leader] | {leader}
        beaten = {player: losers - gone for player, losers in beaten.items() if player not in gone}
    return chosen


async def one_cover(players: Sequence[int], compare: Comparator) -> list[int]:
    """1-Cover: a few players, one of them within δ of the best, in at most 3n^1.5 comparisons.

    The paper bounds them by √n for n ≥ 81. Its proof supports only about √n + log2 n, and
    nothing here relies on either.
    """
    compare = once(compare)
    leaders, candidates = await _eliminate(players, compare, max(2, ceil(2 * sqrt(len(players)))))
    return list(dict.fromkeys(leaders + await one_max_set(candidates, compare)))


async def k_max_find(players: Sequence[int], compare: Comparator, k: int = 2) -> int:
    """k-MaxFind: a player within kδ of the best, in O(n^(1 + 1/(3·2^(k-2) - 1))) comparisons."""
    check_k(k)
    compare = once(compare)
    while k > 2 and len(players) > BASE:
        size = block_size(len(players), k)
        blocks = [players[at : at + size] for at in range(0, len(players), size)]
        covers = await compare.together(one_cover(block, compare) for block in blocks)
        players, k = [player for cover in covers for player in cover], k - 1
    return await two_max_find(players, compare)


def block_size(n: int, k: int) -> int:
    """k-MaxFind's r = max(81, 4n^(8/(3·2^k - 4)))."""
    return max(BASE, ceil(4 * n ** (8 / (3 * 2 ** min(k, 64) - 4))))


async def _eliminate(
    players: Sequence[int], compare: Comparator, s: int
) -> tuple[list[int], list[int]]:
    """Step 2 of 2-MaxFind. Returns each tournament's winner, and at most `s` candidates."""
    leaders, candidates = [], interleaved(players)
    while len(candidates) > s:
        leader = (await round_robin(candidates[:s], compare))[0]
        leaders.append(leader)
        above, _ = await partition(leader, candidates, compare)
        candidates = [*above, leader]
    return leaders, candidates
