"""One timer for all of a judge's attempts: a timer each would cost more than an instant judge."""

from __future__ import annotations

import asyncio
from time import monotonic
from typing import Any


class Watchdog:
    """Cancels a task that stays watched for `seconds`, as `asyncio.timeout` would."""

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
        now, self._armed = monotonic(), False
        for task, due in list(self._due.items()):
            if due > now:
                self._armed = True
                task.get_loop().call_later(due - now, self._check)
                return
            del self._due[task]
            task.cancel()
