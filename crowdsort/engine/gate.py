"""The last wait before a call, where processes share a ledger: its rate, and its pauses.

Each call starts at a time booked in the ledger, or at most `_LATE` after it. The times are a
little further apart than the rate asks, so that no second has too many even so.
"""

from __future__ import annotations

import asyncio
from collections import deque
from time import monotonic

from crowdsort.engine.call import Call
from crowdsort.errors import LedgerError, TransientError
from crowdsort.ledger.store import Sharing

_SPACING, _LATE = 1.06, 0.03
_AHEAD = 0.05  # seconds' worth of starts that are booked at once
_LOOK_SECONDS = 0.1  # between looks at whether a waiting call has stopped


class Gate:
    """One judge's."""

    def __init__(self, sharing: Sharing, judge: str, rate: float | None) -> None:
        self._sharing, self._judge = sharing, judge
        self._spacing = _SPACING / rate if rate else 0.0
        self._booked: deque[float] = deque()
        self._line, self._in_line = asyncio.Lock(), 0

    @property
    def closed(self) -> bool:
        """Whether a call must `wait`."""
        return bool(self._spacing or self._sharing.delay(self._judge))

    async def wait(self, call: Call) -> bool:
        """True when a request must start at once, and False when the call has stopped."""
        self._in_line += 1
        try:
            async with self._line:
                while call.error is None and (delay := await self._delay()) is not None:
                    await asyncio.sleep(min(delay, _LOOK_SECONDS))
        except LedgerError as error:
            call.halt(error)
        finally:
            self._in_line -= 1
        return call.error is None

    async def _delay(self) -> float | None:
        """None if the time has come."""
        if (delay := self._sharing.delay(self._judge)) or not self._spacing:
            return delay or None
        booked, now = self._booked, monotonic()
        while booked and booked[0] < now - _LATE:
            booked.popleft()
        if not booked:
            count = max(1, min(self._in_line, int(_AHEAD / self._spacing)))
            first = await self._sharing.book(self._judge, self._spacing, count) + monotonic()
            booked.extend(first + n * self._spacing for n in range(count))
            return 0.0
        if booked[0] > now:
            return booked[0] - now
        booked.popleft()
        return None

    def pause(self, error: BaseException) -> None:
        """Have the other processes keep to the error's `retry_after` too."""
        if isinstance(error, TransientError) and error.retry_after:
            self._sharing.pause(self._judge, error.retry_after)
