"""Steps as tasks on a queue: how many go in one, and the leader's side of it."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from math import ceil
from typing import TYPE_CHECKING, Any, NamedTuple

from crowdsort.engine.budget import Budget
from crowdsort.jobs.outcomes import decoded, encoded
from crowdsort.jobs.steps import Step, Taken

if TYPE_CHECKING:
    from crowdsort.jobs.workers.queue import Queue

_POLL_SECONDS = 0.15, 0.5  # while results come, and after a long time without
_TASK_SECONDS = 1.0  # of a worker's time, beside which what DBOS takes for a task is small
_TASKS_A_SECOND = 32  # in all, since each takes some of the leader's time
_PACE_SECONDS = 2.0
_MOST_STEPS, _MOST_TASKS, _FEWEST_TASKS = 128, 32, 2  # a task has a thread

_Waiting = tuple[list[Step], asyncio.Future[list[Taken]]]


def packed(steps: Sequence[Step]) -> list[Any]:
    def share(budget: Budget) -> list[object]:
        return [budget.comparisons, None if budget.cost is None else str(budget.cost)]

    return [[s.index, None if s.share is None else share(s.share), s.was] for s in steps]


def unpacked(steps: Sequence[Any]) -> list[Step]:
    return [Step(index, share and Budget(*share), was=was) for index, share, was in steps]


def reported(taken: Sequence[Taken]) -> list[Any]:
    return [[encoded(each.outcome), each.short, each.last] for each in taken]


class Sizes(NamedTuple):
    """The steps in a task, the tasks that a worker has at a time, and the steps out in all."""

    steps: int
    tasks: int | None
    window: int


def by_the_round(window: int, *, capped: bool) -> Sizes:
    """Questions for a batch or for people go out together, so their queries stay together too.
    The `window` is the job's, and a worker takes whatever there is, since it only waits."""
    return Sizes(ceil(window / _MOST_TASKS) if capped else window, None, window)


def by_the_call(at_once: int, pace: float, workers: int, left: int) -> Sizes:
    """A worker needs `at_once` steps to keep its judge busy, and takes `pace` a second. Quick steps
    share a task, but less so when few are `left`."""
    seconds = max(_TASK_SECONDS, workers / _TASKS_A_SECOND)
    steps = min(int(pace * seconds), _MOST_STEPS, left // (4 * workers))
    steps = max(steps, ceil(at_once / _MOST_TASKS))
    tasks = max(_FEWEST_TASKS, ceil(at_once / steps))
    return Sizes(steps, tasks, 2 * workers * steps * tasks)


class Tasks:
    """Has steps taken by whichever worker is free.

    `sizes` is given the steps a second of all workers. `label` gives what else goes in each task,
    and `before_results` is awaited before any are handed over.
    """

    def __init__(
        self,
        queue: Queue,
        sizes: Callable[[float], Sizes],
        label: Callable[[], object],
        before_results: Callable[[], Awaitable[object]],
    ) -> None:
        self._queue, self._sizes = queue, sizes
        self._label, self._before_results = label, before_results
        self._waiting: list[_Waiting] = []
        self._out: dict[int, list[_Waiting]] = {}
        self._numbers = itertools.count()
        self._ended: deque[tuple[float, int]] = deque()
        self._due, self._closed = asyncio.Event(), False

    @property
    def sizes(self) -> Sizes:
        while self._ended and self._ended[0][0] < time.monotonic() - _PACE_SECONDS:
            self._ended.popleft()
        return self._sizes(sum(count for _, count in self._ended) / _PACE_SECONDS)

    async def take(self, steps: list[Step]) -> list[Taken]:
        """Empty if it is closed first."""
        if self._closed:
            return []
        future: asyncio.Future[list[Taken]] = asyncio.get_running_loop().create_future()
        self._waiting.append((steps, future))
        self._due.set()
        return await future

    async def serve(self) -> None:
        """Until cancelled. The queue is opened only once there is a step."""
        await self._due.wait()
        await self._queue.open()
        await self._queue.clear(own_too=False)
        limit: int | None = 1
        heard = time.monotonic()
        while True:
            self._due.clear()
            sizes = self.sizes
            if sizes.tasks != limit:
                await self._queue.limit(limit := sizes.tasks)
            if self._waiting:
                await self._put(sizes.steps)
            if await self._collect():
                heard = time.monotonic()
            soonest, latest = _POLL_SECONDS
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(soonest + (time.monotonic() - heard) / 10, latest)):
                    await self._due.wait()

    async def _put(self, size: int) -> None:
        waiting, self._waiting, tasks = self._waiting, [], {}
        for start in range(0, len(waiting), size):
            some = self._out[number := next(self._numbers)] = waiting[start : start + size]
            tasks[number] = [self._label(), [packed(steps) for steps, _ in some]]
        await self._queue.put(tasks)

    async def _collect(self) -> bool:
        if not (results := await self._queue.results()):
            return False
        await self._before_results()
        for number, result in results.items():
            waiting = self._out.pop(number, [])  # a repeated `put` may have had it done twice
            if result is None:
                self._waiting += waiting
            elif waiting:
                self._ended.append((time.monotonic(), len(waiting)))
                for (_, future), rows in zip(waiting, result, strict=True):
                    if not future.done():
                        future.set_result([Taken(decoded(text), *rest) for text, *rest in rows])
        return True

    def close(self) -> None:
        self._closed = True
        for _, future in itertools.chain(self._waiting, *self._out.values()):
            if not future.done():
                future.set_result([])
