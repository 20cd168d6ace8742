"""The rate that a server allows, learnt from its refusals.

Halving the calls in flight cannot follow a rate limit closely, and with a quick server even one at
a time is too many. So when refusals recur, calls are spaced instead:

1. Search. Start from the rate accepted since the first refusal, and double it until refused again.
2. Hold. Run just under the rate accepted in the last second, creep back to the pace that was
   refused, and then climb ever faster until the limit is met again or is plainly gone. The longer
   the pause that a refusal costs, the slower the creep.

Refusals that go on however far the pace falls are not about the pace, and are ignored for a while.
"""

from __future__ import annotations

from collections import deque

_MARGIN = 0.03
_RECURS = 0.1  # refusals closer than this many seconds to the first are part of it
_FORGOTTEN = 60.0  # seconds after which a lone refusal no longer counts
_SPAN, _SAMPLE = 1.0, 6  # a rate is measured over at least so many seconds and so many calls
_DOUBLING = 0.5
_AGREES = 0.2  # two measurements this close have found the limit
_CALLS, _PAUSES = 100, 25  # a hold lasts for at least so many calls, and so many pauses' time
_GONE = 100  # a pace this many times the limit has outgrown it


class Pace:
    """`interval` is the time to leave between calls, and zero while no limit is known."""

    def __init__(self) -> None:
        self._deaf_until, self._deaf_for = 0.0, 1.0
        self._forget()

    def _forget(self) -> None:
        self.interval = 0.0
        self._first_refusal: float | None = None
        self._accepted: deque[float] = deque(maxlen=20_000)  # start times; so far as is known
        self._fresh = 0  # how many of those began after the last change of pace
        self._low = self._high = self._best = 0.0  # `_high` is zero during the search
        self._origin, self._period = 0.0, 1.0

    def started(self, now: float) -> None:
        """Count a call, and move the pace along."""
        if self._first_refusal is None:
            return
        self._accepted.append(now)
        self._fresh += 1
        if not self._low:
            if now > self._origin + _FORGOTTEN:
                self._forget()
            return
        age = max(0.0, now - self._origin) / self._period
        if self._high:
            gain = (self._high / self._low) ** min(age**3, 200)
            if age > 1:
                self._deaf_for = 1.0
        else:
            gain = 2 ** min(age, 20)
        self.interval = 1 / (self._low * gain)
        if gain > _GONE:
            self._forget()

    def refused(self, started: float, now: float, pause: float) -> None:
        """Note that the call begun at `started` was refused, at the cost of `pause` seconds."""
        if now < self._deaf_until:
            return
        if self._first_refusal is None:
            self._first_refusal, self._origin = now, now + pause
            return
        self._strike(started)
        if self._fresh < 2:  # still the same refusal, or an outage: nothing has got through
            self._origin = max(self._origin, now + pause)
        elif now >= self._first_refusal + _RECURS:
            self._slow_to(self._accepted_rate(self._first_refusal, now), now, pause)

    def _strike(self, started: float) -> None:
        for back, start in enumerate(reversed(self._accepted), 1):
            if start <= started:
                del self._accepted[-back]
                self._fresh -= back <= self._fresh
                return

    def _accepted_rate(self, first_refusal: float, now: float) -> float:
        """Measured after the first refusal, since what went before may have been a burst."""
        starts = self._accepted
        edge = max(first_refusal, min(now - _SPAN, starts[-min(_SAMPLE, len(starts))]))
        while starts[0] < edge:
            starts.popleft()
        return len(starts) / (now - edge)

    def _slow_to(self, rate: float, now: float, pause: float) -> None:
        if self._low:
            rate = min(rate, 1 / self.interval)
            confirmed = abs(rate / self._low - 1) < _AGREES
            self._high = rate if confirmed else min(1 / self.interval, 1.5 * rate)
            self._best = max(self._best, rate)
            self._period = max(_CALLS / rate, min(max(_PAUSES * pause, 1.0), 30.0))
            if self._high < self._best / 2:
                self._deaf_until = now + self._deaf_for
                self._deaf_for = min(2 * self._deaf_for, _FORGOTTEN)
                self._forget()
                return
        else:
            self._period = max(_DOUBLING, _SAMPLE / rate)
        self._low = rate * (1 - _MARGIN)
        self.interval = 1 / self._low
        self._fresh, self._origin = 0, now + pause
