"""Which lists the answers that are left should go to: those whose tau they would raise most."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from typing import NamedTuple

from crowdsort.scoring.forecast import Forecast

_MOST = 2.5  # even shares that one list may get, since a forecast can be wrong
_STEPS = 20  # in which an even share is given out


class Claim(NamedTuple):
    """A list that has `used` answers, and would have `even` were they shared by size. It gets
    `least` whatever the others could do with them, and until then `forecast` is not believed."""

    used: int
    even: int
    least: int
    forecast: Forecast | None


def allot(left: int, claims: Sequence[Claim]) -> list[int]:
    """How many more answers each should get."""
    more = [max(0, claim.least - claim.used) for claim in claims]
    left -= sum(more)

    def offer(at: int) -> tuple[float, int, int]:
        """The gain an answer, negated, of the list's next step; and that step."""
        used, even, least, forecast = claims[at]
        step, has = max(1, even // _STEPS), used + more[at]
        if used < least or forecast is None:
            return has / max(even, 1) - 3, at, min(step, even - has)
        start = forecast.answers + more[at]
        gain = (forecast.tau_at(start + step) - forecast.tau_at(start)) / step
        return -round(gain, 12), at, min(step, int(_MOST * even) - has)

    offers = sorted(map(offer, range(len(claims))))
    while left > 0 and offers:
        _, at, step = heapq.heappop(offers)
        if step > 0:
            more[at] += min(step, left)
            left -= step
            heapq.heappush(offers, offer(at))
    return more
