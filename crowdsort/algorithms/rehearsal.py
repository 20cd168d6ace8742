"""Running an algorithm against a plain function, with no event loop, to count what it asks."""

from __future__ import annotations

from collections.abc import Callable, Coroutine, Iterable
from typing import Any, TypeVar

from crowdsort.algorithms.comparator import Comparator, Pair

R = TypeVar("R")


class Rehearsal(Comparator):
    """Answers at once with `judge(a, b)`, the chance that `a` is better, and keeps count.

    Branches run one after another on the caller's stack, but their rounds count side by side.
    """

    def __init__(self, judge: Callable[[int, int], float]) -> None:
        super().__init__()
        self.comparisons = 0
        self._judge = judge
        self._depth = 0

    def run(self, algorithm: Coroutine[Any, Any, R]) -> R:
        """The result of a coroutine that awaits nothing but this comparator."""
        try:
            algorithm.send(None)
        except StopIteration as end:
            result: R = end.value
            return result
        algorithm.close()
        raise RuntimeError("the algorithm waited for something other than its comparator")

    async def answer(self, pairs: list[Pair]) -> list[float]:
        self.comparisons += len(pairs)
        judge = self._judge
        return [judge(a, b) for a, b in pairs]

    async def together(self, branches: Iterable[Coroutine[Any, Any, R]]) -> list[R]:
        results, start, deepest = [], self._depth, self._depth
        for branch in branches:
            self._depth = start
            results.append(await branch)
            deepest = max(deepest, self._depth)
        self._depth = deepest
        return results

    def count_round(self) -> None:
        self._depth += 1
        self.rounds = max(self.rounds, self._depth)
