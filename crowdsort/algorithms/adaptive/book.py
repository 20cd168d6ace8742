"""The answers so far, so that no pair is asked twice, and the steps that add to them.

A step is a generator: it yields one round's pairs and is sent their winners. That lets many
small groups share each round without a task apiece.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Generator, Iterable, Sequence
from itertools import combinations
from typing import TypeVar

from crowdsort.algorithms.comparator import Comparator, Pair

R = TypeVar("R")
Step = Generator[list[Pair], Sequence[float], R]
Sides = tuple[list[int], list[int]]


class Book:
    """Who beat whom.

    A tie proves a win both ways, and is entered as one: for each side in turn, so that splits
    stay even, or with `pivot_wins_ties` always for the pivot, which is the second of its pair.
    """

    def __init__(self, *, pivot_wins_ties: bool = False) -> None:
        self.won: defaultdict[int, dict[int, bool]] = defaultdict(dict)  # [a][b]: a beat b
        self.asked = 0
        self._pivot_wins_ties = pivot_wins_ties

    def learn(self, pairs: Iterable[Pair]) -> Step[None]:
        """Ask whichever of these pairs have not met, in one round."""
        won = self.won
        if new := [(a, b) for a, b in pairs if a not in won[b]]:
            for (a, b), first in zip(new, self._read(new, (yield new)), strict=True):
                won[a][b], won[b][a] = first, not first

    def split(self, pivot: int, players: Sequence[int]) -> Step[Sides]:
        """The players that beat the pivot and those that lose to it, each in the order given."""
        yield from self.learn([(player, pivot) for player in players])
        beat = self.won[pivot]
        return [p for p in players if not beat[p]], [p for p in players if beat[p]]

    def retire(self, pivot: int, players: Sequence[int]) -> Step[Sides]:
        """Like `split`, for a pivot that will never be looked up again: nothing is kept."""
        beat = self.won.pop(pivot, {})
        if new := [(player, pivot) for player in players if player not in beat]:
            for (player, _), first in zip(new, self._read(new, (yield new)), strict=True):
                beat[player] = not first
        return [p for p in players if not beat[p]], [p for p in players if beat[p]]

    def round_robin(self, players: Sequence[int]) -> Step[list[int]]:
        """The players by their wins against one another, best first."""
        yield from self.learn(combinations(players, 2))
        return self.standings(players)

    def standings(self, players: Sequence[int]) -> list[int]:
        """Players who have all met, by their wins against one another."""
        won = self.won
        return sorted(players, key=lambda a: -sum([won[a][b] for b in players if b != a]))

    def _read(self, pairs: list[Pair], chances: Sequence[float]) -> list[bool]:
        self.asked += len(pairs)
        first = [p > 0.5 for p in chances]
        if 0.5 in chances and not self._pivot_wins_ties:
            ties = [i for i, p in enumerate(chances) if p == 0.5]
            for i in ties[sum(pairs[0]) % 2 :: 2]:
                first[i] = True
        return first


def counted(step: Step[R]) -> Step[tuple[R, int]]:
    """A step's result, and the number of rounds that it took."""
    rounds = 0
    try:
        pairs = next(step)
        while True:
            rounds += 1
            pairs = step.send((yield pairs))
    except StopIteration as end:
        return end.value, rounds


async def run(step: Step[R], compare: Comparator) -> R:
    """Put a step's rounds to the comparator."""
    try:
        pairs = next(step)
        while True:
            pairs = step.send(await compare(pairs))
    except StopIteration as end:
        result: R = end.value
        return result
