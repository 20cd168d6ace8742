"""When a call to one judge may start, and how long it may take."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable
from typing import Any

from crowdsort.engine.pace import Pace
from crowdsort.errors import TransientError

_SLACK = 0.003  # timers fire late; making up this much keeps a high rate true
# After a refusal, calls past this many are added a moment apart, so the next one can stop them.
_BURST, _RAMP = 16, 0.0005
_SHORTEST_REST, _LONGEST_REST = 0.005, 0.25


class Limits:
    """Concurrency and rate. An attempt begins with `try_enter` or `enter`, and ends with `leave`.

    A refusal pauses all calls and halves the number in flight. If more follow, `Pace` takes over.
    `on_pause` is given each error that may ask for a pause.
    """

    def __init__(
        self,
        concurrency: int,
        rate: float | None,
        on_pause: Callable[[BaseException], None] | None = None,
    ) -> None:
        self._on_pause = on_pause
        self._ceiling = concurrency
        self._limit = float(concurrency)
        self._interval = 1 / rate if rate else 0.0
        self._pace = Pace()
        self._active = 0
        self._peak = concurrency
        self._next_start = 0.0
        self._paused_until = 0.0
        self._rest = 0.0
        self._last_cut = 0.0
        self._since_cut = 0
        self._plain = not rate  # until the first refusal, only the number in flight matters
        self._line, self._in_line = asyncio.Lock(), 0
        self._room = asyncio.Event()

    def try_enter(self, now: float) -> bool:
        """Enter if that needs no wait."""
        if self._plain and not self._in_line and self._active < self._ceiling:
            self._active += 1
            return True
        return not self._in_line and self._take(now)

    async def enter(self) -> None:
        """Wait in line, then enter."""
        self._in_line += 1
        try:
            async with self._line:
                while not self._take(now := time.monotonic()):
                    delay = max(self._next_start, self._paused_until) - now
                    if delay > 0:
                        await asyncio.sleep(delay)
                    else:
                        self._room.clear()
                        await self._room.wait()
        finally:
            self._in_line -= 1

    def _take(self, now: float) -> bool:
        if now < self._next_start or now < self._paused_until or self._active + 1 > self._limit:
            return False
        self._active += 1
        self._pace.started(now)
        interval = self._pace.interval
        if self._active > self._peak:
            self._peak, interval = self._active, max(interval, _RAMP)
        if interval > self._interval:
            # A learnt pace is no promise to the user, so a busy loop may make up a whole call.
            slack = _SLACK if self._interval else max(_SLACK, min(self._pace.interval, 0.05))
            self._next_start = max(self._next_start, now - slack) + interval
        elif self._interval:
            self._next_start = max(self._next_start, now - _SLACK) + self._interval
        return True

    def leave(self, started: float, error: BaseException | None = None) -> None:
        """End an attempt that entered at `started`."""
        self._active -= 1
        if error is None:
            self._rest = 0.0
            if self._limit < self._ceiling:
                self._since_cut += 1
                calm = self._since_cut > 4 * self._limit + 20
                self._limit = min(self._ceiling, self._limit + (0.5 if calm else 1 / self._limit))
        elif isinstance(error, TransientError) and error.overloaded:
            self._back_off(started, error.retry_after)
            self.pause(error)
        if self._in_line:
            self._room.set()

    def _back_off(self, started: float, pause: float | None) -> None:
        now, self._plain = time.monotonic(), False
        if pause is None:
            if now >= self._paused_until:
                self._rest = min(max(2 * self._rest, _SHORTEST_REST), _LONGEST_REST)
            pause = self._rest
        self._paused_until = max(self._paused_until, now + pause)
        self._peak = _BURST
        self._pace.refused(started, now, pause)
        if self._pace.interval:
            self._limit = self._ceiling
            return
        self._limit = min(self._limit, self._active + 1)
        if started >= self._last_cut:  # calls that were already out are no reason to halve again
            self._last_cut, self._since_cut = now, 0
            self._limit = max(1.0, self._limit / 2)

    def pause(self, error: BaseException) -> None:
        """Start nothing until the error's `retry_after`, if it has one, has passed."""
        if isinstance(error, TransientError) and error.retry_after is not None:
            self._plain = False
            self._paused_until = max(self._paused_until, time.monotonic() + error.retry_after)
            if self._on_pause is not None:
                self._on_pause(error)


class Timeouts:
    """Cancels a task that stays watched for `seconds`, as `asyncio.timeout` would.

    One timer serves them all: a timer each would cost more than an instant judge does.
    """

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._due: dict[asyncio.Task[Any], float] = {}  # soonest first, as all get the same time
        self._armed = False

    def watch(self, task: asyncio.Task[Any], now: float) -> None:
        """Start the task's clock."""
        self._due[task] = now + self.seconds
        if not self._armed and self.seconds < float("inf"):
            self._armed = True
            task.get_loop().call_later(self.seconds, self._check)

    def expired(self, task: asyncio.Task[Any]) -> bool:
        """Stop the task's clock. True if it ran out, and nobody else has cancelled the task."""
        return self._due.pop(task, None) is None and task.uncancel() == 0

    def _check(self) -> None:
        now, self._armed = time.monotonic(), False
        for task, due in list(self._due.items()):
            if due > now:
                self._armed = True
                task.get_loop().call_later(due - now, self._check)
                return
            del self._due[task]
            task.cancel()
