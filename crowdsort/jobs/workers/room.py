"""How many steps a worker has in progress."""

from __future__ import annotations

import asyncio
import contextlib
from collections import deque
from collections.abc import AsyncIterator, Callable


class Room:
    """A semaphore whose `size` may change. Call `admit` when it may have grown."""

    def __init__(self, size: Callable[[], int]) -> None:
        self._size, self._inside = size, 0
        self._waiting: deque[asyncio.Future[None]] = deque()

    @contextlib.asynccontextmanager
    async def entered(self) -> AsyncIterator[None]:
        self._waiting.append(turn := asyncio.get_running_loop().create_future())
        self.admit()
        try:
            await turn
            yield
        finally:
            self._inside -= not turn.cancelled()
            self.admit()

    def admit(self) -> None:
        while self._waiting and self._inside < self._size():
            if not (turn := self._waiting.popleft()).done():
                self._inside += 1
                turn.set_result(None)
