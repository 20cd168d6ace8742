"""`Retry(hedge=)`: a call that is far slower than usual is sent once more, beside the first."""

from __future__ import annotations

import asyncio
import contextlib
from collections import deque
from statistics import median_low
from time import monotonic

from crowdsort.engine.dispatch.direct import DirectDispatcher, Outcome
from crowdsort.engine.engine import Engine
from crowdsort.engine.members import Member
from crowdsort.engine.purchase import Purchase
from crowdsort.errors import BilledError
from crowdsort.judging.judge import Judge, Pending
from crowdsort.judging.verdict import Verdict

_SOONEST = 0.1  # seconds; a shorter delay may be the event loop's own


class HedgingDispatcher(DirectDispatcher):
    """The purchase gets the first answer, from whichever call. Its hedge pays for the other call,
    which is cancelled, and so in doubt."""

    def __init__(self, engine: Engine, member: Member, judge: Judge) -> None:
        super().__init__(engine, member, judge)
        self._factor = engine.settings.retry.hedge or 0.0
        self._seconds: deque[float] = deque(maxlen=51)
        self._people = False  # a judge that answers later is never asked twice

    async def _ask(self, purchase: Purchase, now: float) -> Outcome:
        if purchase.is_hedge or self._people:
            return await super()._ask(purchase, now)
        first = asyncio.create_task(super()._ask(purchase, now))
        hedge = purchase.make_hedge()
        second = asyncio.create_task(self._send_if_late(hedge, now))
        try:
            await asyncio.wait([first, second], return_when=asyncio.FIRST_COMPLETED)
            if _verdict(second) is None:
                await asyncio.wait([first])
        finally:
            first.cancel()
            second.cancel()
            try:
                await asyncio.wait([first, second])
            finally:
                verdicts = _verdict(first), _verdict(second)
                if hedge.state == "sent":  # it has a reply, so it pays for the call that lost
                    hedge.fail(_loss(verdicts[0] and verdicts[1], hedge))
        outcome = verdicts[0] or verdicts[1] or first.result()
        self._people |= isinstance(outcome, Pending)
        self._seconds.append(monotonic() - now)
        return outcome

    async def _send_if_late(self, hedge: Purchase, began: float) -> Outcome | None:
        await asyncio.sleep(_SOONEST)
        while not self._people:
            due = began + self._factor * median_low(self._seconds or [monotonic() - began])
            if monotonic() >= due and hedge.try_hold() is None:
                with contextlib.suppress(Exception):  # it is paid for, and the first call goes on
                    return await self._send(hedge, monotonic())
                break
            await asyncio.sleep(max(_SOONEST, (due - monotonic()) / 4 if self._seconds else 0))
        return None


def _verdict(task: asyncio.Task[Outcome] | asyncio.Task[Outcome | None]) -> Verdict | None:
    good = task.done() and not task.cancelled() and task.exception() is None
    return outcome if good and isinstance(outcome := task.result(), Verdict) else None


def _loss(second_answer: Verdict | None, hedge: Purchase) -> BaseException:
    if second_answer is None:
        return asyncio.CancelledError()
    cost = hedge.quote if second_answer.cost is None else second_answer.cost
    return BilledError("a hedged call was answered twice", cost=cost or 0)
