"""Round-robins and partitions, the blocks from which the paper's algorithms are built."""

from __future__ import annotations

from collections.abc import Coroutine, Iterable, Sequence
from itertools import combinations
from typing import Any, TypeVar

from crowdsort.algorithms.comparator import Comparator, Pair

R = TypeVar("R")
Beaten = dict[int, set[int]]  # for each player, those that it beat

_GOLDEN = 0.6180339887498949


async def round_robin(players: Sequence[int], compare: Comparator) -> list[int]:
    """Order players by wins, best first. Error 2, n(n-1)/2 comparisons, one round."""
    wins = dict.fromkeys(players, 0)
    for winner in await compare.winners(combinations(players, 2)):
        wins[winner] += 1
    return sorted(players, key=lambda player: -wins[player])


async def play(players: Sequence[int], compare: Comparator) -> Beaten:
    """A round-robin's full results."""
    pairs = list(combinations(players, 2))
    beaten: Beaten = {player: set() for player in players}
    for (a, b), winner in zip(pairs, await compare.winners(pairs), strict=True):
        beaten[winner].add(b if winner == a else a)
    return beaten


def standings(beaten: Beaten) -> list[int]:
    """Players by wins, best first."""
    return sorted(beaten, key=lambda player: -len(beaten[player]))


async def partition(
    pivot: int, players: Sequence[int], compare: Comparator
) -> tuple[list[int], list[int]]:
    """The players that beat the pivot and those that lose to it, in one round."""
    others = [player for player in players if player != pivot]
    better = set(await compare.winners((player, pivot) for player in others))
    return [p for p in others if p in better], [p for p in others if p not in better]


def interleaved(players: Sequence[int]) -> list[int]:
    """A fixed reordering whose every prefix is spread evenly over the input.

    The paper's "arbitrary" subsets are prefixes of it, so sorted input is no bad case.
    """
    return [players[i] for i in sorted(range(len(players)), key=lambda i: (i + 1) * _GOLDEN % 1)]


def once(compare: Comparator) -> Comparator:
    """A comparator whose `winners` never repeats a comparison, as the paper assumes."""
    return compare if isinstance(compare, _Once) else _Once(compare)


class _Once(Comparator):
    def __init__(self, inner: Comparator) -> None:
        super().__init__()
        self._inner = inner
        self._winner: dict[Pair, int] = {}

    async def answer(self, pairs: list[Pair]) -> list[float]:
        return await self._inner(pairs)

    async def winners(self, pairs: Iterable[Pair]) -> list[int]:
        known = self._winner
        asked = list(pairs)
        new = [(a, b) for a, b in asked if (a, b) not in known and (b, a) not in known]
        known.update(zip(new, await self._inner.winners(new), strict=True))
        return [known[a, b] if (a, b) in known else known[b, a] for a, b in asked]

    async def together(self, branches: Iterable[Coroutine[Any, Any, R]]) -> list[R]:
        return await self._inner.together(branches)
