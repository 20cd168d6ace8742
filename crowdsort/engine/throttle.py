"""The pace of one judge: its rate, its pauses, and fewer calls at once while it is overloaded."""

from __future__ import annotations

import asyncio
import time

from crowdsort.errors import TransientError

_SLACK = 0.003  # timers fire late; making up this much keeps a high rate true


class Throttle:
    """Every attempt is let in by `try_enter` or `enter`, and ends with `leave`."""

    def __init__(self, concurrency: int, rate: float | None) -> None:
        self._ceiling = concurrency
        self._limit = float(concurrency)
        self._interval = 1 / rate if rate else 0.0
        self._active = 0
        self._next_start = 0.0
        self._paused_until = 0.0
        self._last_cut = 0.0
        self._line = asyncio.Lock()
        self._room = asyncio.Event()

    def try_enter(self, now: float) -> bool:
        """Enter if that needs no wait."""
        return not self._line.locked() and self._take(now)

    async def enter(self) -> None:
        """Wait in line, then enter."""
        async with self._line:
            while not self._take(now := time.monotonic()):
                delay = max(self._next_start, self._paused_until) - now
                if delay > 0:
                    await asyncio.sleep(delay)
                else:
                    self._room.clear()
                    await self._room.wait()

    def _take(self, now: float) -> bool:
        if now < self._next_start or now < self._paused_until or self._active + 1 > self._limit:
            return False
        if self._interval:
            self._next_start = max(self._next_start, now - _SLACK) + self._interval
        self._active += 1
        return True

    def leave(self, started: float, error: BaseException | None = None) -> None:
        """End an attempt that entered at `started`."""
        self._active -= 1
        if error is None:
            if self._limit < self._ceiling:
                self._limit = min(self._ceiling, self._limit + 1 / self._limit)
        elif isinstance(error, TransientError) and error.overloaded:
            self.pause(error)
            if started >= self._last_cut:  # calls that were already out tell nothing new
                self._last_cut = time.monotonic()
                self._limit = max(1.0, min(self._limit, self._active + 1) / 2)
        if self._line.locked():
            self._room.set()

    def pause(self, error: BaseException) -> None:
        """Start nothing until the error's `retry_after`, if it has one, has passed."""
        if isinstance(error, TransientError) and error.retry_after is not None:
            self._paused_until = max(self._paused_until, time.monotonic() + error.retry_after)
