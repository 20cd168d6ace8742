"""The lane of a `BatchJudge`: gather a round, submit it once, and never twice.

The intent to submit is written before `submit` is called. An intent with no ticket, left by a crash
or a failed call, is put to `recover` before its question can be submitted again.
"""

from __future__ import annotations

import asyncio
import time
from contextlib import suppress

from crowdsort.engine.call import Request
from crowdsort.engine.collector import Collector
from crowdsort.engine.hub import Hub
from crowdsort.engine.lane import Lane
from crowdsort.engine.throttle import Throttle
from crowdsort.judging.judge import BatchJudge

_TICK, _QUIET_TICKS = 0.02, 4


class BatchLane(Lane):
    """One task submits; the collector's waits."""

    def __init__(self, hub: Hub, judge: BatchJudge, identity: str, *, top: bool) -> None:
        super().__init__(hub, judge, identity, top=top)
        self._judge = judge
        self._throttle = Throttle(1, hub.settings.rate)
        self.collector = Collector(self, judge, self._throttle)
        self._doubtful: list[tuple[float, Request]] = []
        self._sending = False

    def wake(self) -> None:
        if not self._sending:
            self._sending = True
            self.hub.spawn(self._send)

    def doubt(self, request: Request, since: float) -> None:
        """Take on a question that an earlier run may or may not have submitted."""
        self._doubtful.append((since, request))
        self.wake()

    async def _send(self) -> None:
        try:
            while self.queue or self._doubtful:
                await self._quiet()
                await self.collector.patience().persist(self._send_queue)
        except Exception:
            # An intent that is left in the ledger holds its share of the budget.
            with suppress(Exception):
                await self._recover()
            raise
        finally:
            self._sending = False

    async def _quiet(self) -> None:
        """Wait until every ranking has said what it wants this round."""
        quiet = 0
        while quiet < _QUIET_TICKS:
            before = len(self.queue), self.hub.bought, len(self.hub.calls)
            await asyncio.sleep(_TICK)
            same = before == (len(self.queue), self.hub.bought, len(self.hub.calls))
            quiet = quiet + 1 if same and not self.hub.thinking else 0

    async def _send_queue(self) -> None:
        await self._recover()
        if not any(request.find_payer(self) for request in self.queue):
            while self.queue:
                self.drop(self.queue.popleft())
        while self.queue:
            await self.collector.ready()
            await self._throttle.enter()
            started, failure = time.monotonic(), None
            try:
                if batch := self._take():
                    await self._submit(batch)
            except Exception as error:
                failure = error
                raise
            finally:
                self._throttle.leave(started, failure)

    def _take(self) -> list[Request]:
        batch: list[Request] = []
        while self.queue and len(batch) < self._judge.batch_size:
            request = self.queue.popleft()
            try:
                if self.reserve(request, time.monotonic()):
                    batch.append(request)
            except Exception as error:
                self.give_up(request, error)
        return batch

    async def _submit(self, batch: list[Request]) -> None:
        since, calls = time.time(), {request.call for request in batch}
        for request in batch:
            self.collector.write_ticket(request, None, since)
        self.hub.journal.flush()
        if self.hub.error:
            self.collector.confirm(batch, since, {})
            return
        for call in calls:
            self.hub.take_off(call)
        try:
            questions = [request.question for request in batch]
            tickets = await self._judge.submit(questions)
            if not 0 < len(tickets) <= len(batch):
                raise ValueError(f"submit gave {len(tickets)} tickets for {len(batch)} questions")
            self.collector.confirm(
                batch, since, {q.id: t for q, t in zip(questions, tickets, strict=False)}
            )
        except Exception:
            self._doubtful += [(since, request) for request in batch]
            raise
        finally:
            for call in calls:
                self.hub.land(call)

    async def _recover(self) -> None:
        while self._doubtful and self.hub.error is None:
            await self.collector.ready()
            since = min(began for began, _ in self._doubtful)
            batch = [request for began, request in self._doubtful if began == since]
            found = await self._judge.recover([request.question for request in batch], since)
            settled = set(batch)
            self._doubtful = [pair for pair in self._doubtful if pair[1] not in settled]
            self.collector.confirm(batch, since, found)
        self._doubtful.clear()
