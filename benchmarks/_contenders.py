"""Textbook algorithms and hostile judges, to measure crowdsort's algorithms against."""

from __future__ import annotations

import asyncio
import random
from collections import Counter
from collections.abc import Callable, Coroutine, Sequence
from typing import Any

from crowdsort.algorithms import Adversary, Comparator
from crowdsort.algorithms.comparator import Pair
from crowdsort.algorithms.methods import Goal, solve
from crowdsort.algorithms.tournament import partition

Judge = Callable[[int, int], float]  # the chance that the first is better
Algorithm = Callable[[list[int], Comparator], Coroutine[Any, Any, Any]]


class Referee(Comparator):
    """Puts questions to a plain function, and counts them."""

    def __init__(self, judge: Judge) -> None:
        super().__init__()
        self.judge, self.comparisons = judge, 0

    async def answer(self, pairs: list[Pair]) -> list[float]:
        self.comparisons += len(pairs)
        return [float(self.judge(a, b)) for a, b in pairs]


def measure(algorithm: Algorithm, n: int, judge: Judge) -> Referee:
    """The counts from one run on range(n)."""
    referee = Referee(judge)
    asyncio.run(algorithm(list(range(n)), referee))
    return referee


def solving(goal: Goal) -> Algorithm:
    """The algorithm that crowdsort runs for a goal."""
    return lambda players, compare: solve(goal, len(players), compare)


def exact(n: int, seed: int) -> Judge:
    """Never wrong, about values in random order."""
    values = random.Random(seed).sample(range(n), n)
    return lambda a, b: values[a] > values[b]


def more_games() -> Judge:
    """Prefers whichever has played more, which is always the pivot."""
    games: Counter[int] = Counter()

    def judge(a: int, b: int) -> bool:
        games.update((a, b))
        return games[a] > games[b]

    return judge


ADVERSARIES: dict[str, Callable[[], Judge]] = {
    "fewer wins wins": Adversary,
    "more games wins": more_games,
    "always the first": lambda: lambda a, b: True,
    "always a tie": lambda: lambda a, b: 0.5,
}


async def _beats(a: int, b: int, compare: Comparator) -> bool:
    return await compare.winners([(a, b)]) == [a]


async def quicksort(players: Sequence[int], compare: Comparator) -> list[int]:
    if len(players) < 2:
        return list(players)
    above, below = await partition(players[0], players, compare)
    above, below = await compare.together([quicksort(above, compare), quicksort(below, compare)])
    return [*above, players[0], *below]


async def merge_sort(players: Sequence[int], compare: Comparator) -> list[int]:
    if len(players) < 2:
        return list(players)
    half = len(players) // 2
    left, right = await compare.together(
        [merge_sort(players[:half], compare), merge_sort(players[half:], compare)]
    )
    merged = []
    while left and right:
        merged.append((left if await _beats(left[0], right[0], compare) else right).pop(0))
    return merged + left + right


async def heapsort(players: Sequence[int], compare: Comparator) -> list[int]:
    heap = list(players)

    async def sink(at: int, end: int) -> None:
        while (child := 2 * at + 1) < end:
            if child + 1 < end and await _beats(heap[child + 1], heap[child], compare):
                child += 1
            if await _beats(heap[at], heap[child], compare):
                return
            heap[at], heap[child], at = heap[child], heap[at], child

    for at in reversed(range(len(heap) // 2)):
        await sink(at, len(heap))
    for end in reversed(range(1, len(heap))):
        heap[0], heap[end] = heap[end], heap[0]
        await sink(0, end)
    return heap[::-1]


async def knockout(players: Sequence[int], compare: Comparator) -> int:
    left = list(players)
    while len(left) > 1:
        bye = left[len(left) // 2 * 2 :]
        left = bye + await compare.winners(zip(left[::2], left[1::2], strict=False))
    return left[0]
