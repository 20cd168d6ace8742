"""Keeps a lane's queue short. Requests that queue for long outlive the garbage collector's young
generations, and at 100,000 items tracing them costs a fifth of the run."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sized
from typing import TypeVar

from crowdsort.engine.call import Call, Round

R = TypeVar("R")


class Turnstile:
    """Branches wait here, in order, while the queue holds `depth` requests or more."""

    def __init__(self, queue: Sized, depth: int) -> None:
        self.depth = depth
        self.line: deque[tuple[Round, int]] = deque()
        self._queue = queue
        self._let_in = 0  # requests of branches that are woken but have yet to run

    async def through(self, call: Call, size: int, enqueue: Callable[[], R]) -> R:
        """Call `enqueue`, which adds up to `size` requests, when there is room."""
        if not self.line and len(self._queue) < self.depth:
            return enqueue()
        turn = Round(call)
        turn.missing = 1
        self.line.append((turn, size))
        try:
            await turn.wait()
            return enqueue()
        finally:
            if not turn.missing:
                self._let_in -= size
            turn.missing = 0
            self.advance()

    def advance(self) -> None:
        """Let in as many branches as there is room for."""
        while self.line and len(self._queue) + self._let_in < self.depth:
            turn, size = self.line.popleft()
            if turn.missing:
                turn.missing = 0
                self._let_in += size
                turn.wake()
