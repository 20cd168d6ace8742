"""The one thing an algorithm may await."""

from __future__ import annotations

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Coroutine, Iterable
from contextvars import ContextVar
from typing import Any, TypeVar

Pair = tuple[int, int]
R = TypeVar("R")

# The comparator that the current branch last waited for, and how many waits lie behind it.
_depth: ContextVar[tuple[object, int]] = ContextVar("crowdsort_depth", default=(None, 0))


class Comparator(ABC):
    """Answers rounds of questions about item indices. Subclasses supply `answer`.

    `rounds` is the longest chain of sequential waits so far: branches run by `together` wait
    side by side, so only the deepest of them counts.
    """

    def __init__(self) -> None:
        self.rounds = 0
        self._token = object()

    @abstractmethod
    async def answer(self, pairs: list[Pair]) -> list[float]:
        """For each pair, the chance that its first item is the better one; 0.5 is a tie."""

    async def __call__(self, pairs: Iterable[Pair]) -> list[float]:
        """Ask all the pairs together, as one round. No pairs, no round."""
        asked = list(pairs)
        if not asked:
            return []
        self.count_round()
        return await self.answer(asked)

    async def winners(self, pairs: Iterable[Pair]) -> list[int]:
        """The winner of each pair. Ties go to the first and the second item in turn."""
        asked = list(pairs)
        chances = await self(asked)
        winners, ties = [], 0
        for pair, p in zip(asked, chances, strict=True):
            winners.append(pair[ties % 2] if p == 0.5 else pair[p < 0.5])
            ties += p == 0.5
        return winners

    async def together(self, branches: Iterable[Coroutine[Any, Any, R]]) -> list[R]:
        """Run independent sub-problems side by side. If one fails, none is left running.

        Each branch is a task with a stack of its own, so recursion through here has no limit.
        """
        coroutines = list(branches)
        if not coroutines:
            return []
        tasks = [asyncio.create_task(self._branch(branch)) for branch in coroutines]
        try:
            # Not gather: it cancels its children recursively, one stack frame a level.
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION)
            for task in done:
                task.result()
        except BaseException:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            for branch in coroutines:
                branch.close()  # those cancelled before their first step
            raise
        results = [task.result() for task in tasks]
        _depth.set((self._token, max(depth for _, depth in results)))
        return [value for value, _ in results]

    def count_round(self) -> None:
        """Note one more sequential wait on the current branch."""
        depth = self._branch_depth() + 1
        _depth.set((self._token, depth))
        self.rounds = max(self.rounds, depth)

    def _branch_depth(self) -> int:
        token, depth = _depth.get()
        return depth if token is self._token else 0

    async def _branch(self, branch: Coroutine[Any, Any, R]) -> tuple[R, int]:
        return await branch, self._branch_depth()
