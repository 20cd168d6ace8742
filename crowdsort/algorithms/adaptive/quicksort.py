"""Quicksort that splits only the groups holding a wanted position.

Invariant: `order` is a permutation in which every player reaches, within k wins, every later
player that is not in its own group.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from crowdsort.algorithms.adaptive import few_rounds, guided
from crowdsort.algorithms.adaptive.book import Book, Step, counted, run
from crowdsort.algorithms.comparator import Comparator, Pair
from crowdsort.algorithms.prior import Prior

BAD_SHARE = 7 / 8  # a split is bad for a part that keeps more than this share of the group
SMALL = 16  # a part this small cannot cost much, and never needs the paper's pivots
_IN_STEP = 32  # groups up to this size share their rounds, rather than take a task each


class _Group(NamedTuple):
    """Players whose order among themselves is open. They fill `order` from `start`."""

    players: list[int]
    start: int
    strikes: int  # bad splits in a row that led here
    rounds: int | None  # left to spend, if they are capped
    prior: Prior | None  # each group has its own doubt, so that timing changes no question


async def quicksort(
    players: Sequence[int],
    compare: Comparator,
    wanted: range,
    k: int = 2,
    *,
    max_rounds: int | None = None,
    book: Book | None = None,
    prior: Prior | None = None,
) -> list[int]:
    """Arrange players, best first, until the `wanted` positions are settled with error k.

    Samples are taken from the front, so the players should come in random order.
    """
    if len(players) < 2 or not wanted:
        return list(players)
    job = _Job(book or Book(), list(players), wanted.start, wanted.stop, k)
    await job.settle([_Group(list(players), 0, 0, max_rounds, prior)], compare)
    return job.order


class _Job(NamedTuple):
    book: Book
    order: list[int]
    low: int
    high: int
    k: int

    async def settle(self, groups: list[_Group], compare: Comparator) -> None:
        while len(groups) == 1 and len(groups[0].players) > _IN_STEP:
            groups = await run(self._divide(groups[0]), compare)
        if sum(len(group.players) for group in groups) <= _IN_STEP:
            await run(self._in_step(groups), compare)
        else:
            await compare.together(self.settle([group], compare) for group in groups)

    def _in_step(self, groups: list[_Group]) -> Step[None]:
        """Settle the groups side by side, all their questions in shared rounds."""
        waiting: list[tuple[Step[list[_Group]], list[Pair]]] = []
        while True:
            for group in groups:  # grows while it is read
                step = self._divide(group)
                try:
                    waiting.append((step, next(step)))
                except StopIteration as end:
                    groups += end.value
            if not waiting:
                return
            chances = yield [pair for _, pairs in waiting for pair in pairs]
            answered, waiting, groups, at = waiting, [], [], 0
            for step, pairs in answered:
                try:
                    waiting.append((step, step.send(chances[at : at + len(pairs)])))
                except StopIteration as end:
                    groups += end.value
                at += len(pairs)

    def _divide(self, group: _Group) -> Step[list[_Group]]:
        """Split a group, enter the parts in `order`, and return those that need more work."""
        players, start, strikes, rounds, prior = group
        book, order, first, last, k = self
        n = len(players)
        low, high = max(first - start, 0), min(last - start, n)
        if rounds is None:
            parts = yield from guided.split(book, players, low, high, k, strikes, prior)
        else:
            step = few_rounds.split(book, players, low, high, k, strikes, rounds, prior)
            parts, spent = yield from counted(step)
            rounds -= spent
        groups, prior = [], prior and prior.after(parts)
        for part in parts:
            size = len(part)
            order[start : start + size] = part
            if size > 1 and start < last and start + size > first:
                bad = size > SMALL and size > BAD_SHARE * n
                groups.append(_Group(part, start, strikes + 1 if bad else 0, rounds, prior))
            start += size
        return groups
