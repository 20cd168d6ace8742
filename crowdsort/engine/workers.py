"""Lanes that put questions one at a time.

A few workers take requests from the queue, so a block of any size costs `concurrency` tasks.
"""

from __future__ import annotations

import asyncio
from abc import abstractmethod
from functools import partial
from time import monotonic

from crowdsort.engine.call import Halted, Request
from crowdsort.engine.collector import Collector
from crowdsort.engine.hub import Hub
from crowdsort.engine.lane import Lane, own_cancellation
from crowdsort.engine.records import Entry
from crowdsort.engine.retry import describe
from crowdsort.engine.throttle import Throttle
from crowdsort.engine.watchdog import Watchdog
from crowdsort.errors import BilledError, JudgeError, NoAnswer
from crowdsort.judging.functions import FunctionJudge
from crowdsort.judging.judge import Judge, Pending
from crowdsort.judging.verdict import as_verdict
from crowdsort.money import ZERO

_TURN = 0.01  # seconds that a judge which never waits may keep the event loop


class WorkerLane(Lane):
    """Workers start as the queue grows and end when it is empty."""

    size: int
    _workers = 0
    _starting = 0
    _turn: object = None  # stands for this turn of the event loop

    def wake(self) -> None:
        while self._workers < self.size and self._starting < len(self.queue):
            self._workers += 1
            self._starting += 1
            self.hub.spawn(self._work)

    async def _work(self) -> None:
        self._starting -= 1
        rested = monotonic()
        try:
            while self.queue:
                request = self.queue.popleft()
                if self.turnstile.line:
                    self.turnstile.advance()
                if self._turn is None:
                    self._turn = object()
                    asyncio.get_running_loop().call_soon(setattr, self, "_turn", None)
                turn = self._turn
                try:
                    await self.serve(request)
                except (Exception, asyncio.CancelledError) as error:
                    if own_cancellation(error):
                        raise
                    self.give_up(request, error)
                # A worker that has just waited goes straight on. If all freed their objects in one
                # turn and made new ones in the next, the garbage collector would run more often.
                if turn is not self._turn:
                    rested = monotonic()
                elif monotonic() > rested + _TURN:
                    await asyncio.sleep(0)
                    rested = monotonic()
        finally:
            self._workers -= 1

    async def commit(self, request: Request, entry: Entry) -> None:
        """Deliver a recorded answer once it is written, along with the other workers' answers."""
        journal = self.hub.journal
        transaction = journal.transaction
        try:
            await asyncio.sleep(0)
        finally:
            if journal.transaction == transaction:
                journal.flush()
            self.deliver(request, entry)

    @abstractmethod
    async def serve(self, request: Request) -> None:
        """Deliver, post, park or drop the request; or raise why it cannot be answered."""


class DirectLane(WorkerLane):
    """A `Judge`. A worker writes its answer before it takes another request, so a crash repeats
    at most `concurrency` calls."""

    def __init__(self, hub: Hub, judge: Judge, identity: str, *, top: bool) -> None:
        super().__init__(hub, judge, identity, top=top)
        self.size = hub.settings.concurrency
        self.turnstile.depth = max(512, 2 * self.size)
        self._judge = judge
        self._throttle = Throttle(self.size, hub.settings.rate)
        self.collector = Collector(self, judge, self._throttle)
        self._watchdog = Watchdog(hub.settings.timeout or judge.default_timeout)
        self._admits = type(judge).admit is not Judge.admit
        self._open = False
        self._doubtful: dict[float, list[Request]] = {}

    def doubt(self, request: Request, since: float) -> None:
        """Take on a question that an earlier run may or may not have submitted in a batch."""
        if since not in self._doubtful:
            self.hub.spawn(partial(self._recover, since))
        self._doubtful.setdefault(since, []).append(request)

    async def _recover(self, since: float) -> None:
        await self.collector.ready()
        batch = self._doubtful.pop(since)
        recover = partial(self._judge.recover, [request.question for request in batch], since)
        self.collector.confirm(batch, since, await self.collector.patience().persist(recover))

    async def serve(self, request: Request) -> None:
        try:
            await self._attempt(request)
        except Exception as error:
            await self.tries(request).persist(partial(self._attempt, request), error)

    async def _attempt(self, request: Request) -> None:
        now = monotonic()
        if not self.reserve(request, now):
            return
        if self._admits or not self._open or not self._throttle.try_enter(now):
            if not await self._wait_turn(request):
                return
            now = monotonic()
        call, hub, task = request.call, self.hub, asyncio.current_task()
        assert task is not None
        hub.take_off(call)
        try:
            self._watchdog.watch(task, now)
            try:
                try:
                    if type(self._judge) is FunctionJudge:
                        a, b = call.items[request.i], call.items[request.j]
                        answer = await self._judge.invoke(a, b, call.query)
                    else:
                        answer = await self._judge.ask(request.question)
                finally:
                    late = self._watchdog.expired(task)
                outcome = answer if isinstance(answer, Pending) else as_verdict(answer)
            except BaseException as error:
                self._throttle.leave(now, error)
                self._bill(request, error)
                if late and isinstance(error, asyncio.CancelledError):
                    raise TimeoutError(f"no reply within {self._watchdog.seconds:g} s") from None
                if isinstance(error, SystemExit):  # it would end the loop under answers in flight
                    raise JudgeError(f"it called sys.exit({error.code!r})") from error
                raise
            self._throttle.leave(now)
            if isinstance(outcome, Pending):
                self.collector.post(request, outcome.ticket)
                hub.journal.flush()
                hub.report()
                return
            entry = self.record(request, outcome)
            if hub.journal.store is None:
                self.deliver(request, entry)
            else:
                await self.commit(request, entry)
        finally:
            hub.land(call)

    async def _wait_turn(self, request: Request) -> bool:
        if not self._open:
            try:
                await self.collector.ready()
            except Exception as error:
                self.hub.abandon(error)
                self.drop(request)
                return False
            self._open = True
        try:
            await self._judge.admit(request.question)
        except Exception:
            self.release(request)
            raise
        if not self._throttle.try_enter(monotonic()):
            await self._throttle.enter()
        now = monotonic()
        if request.call.error is None and now < request.call.deadline:
            return True
        self._throttle.leave(now, Halted())
        self.release(request)
        self.requeue(request)  # to be dropped, or paid for by another call that wants it
        return False

    def _bill(self, request: Request, error: BaseException) -> None:
        cost = error.cost if isinstance(error, BilledError) else ZERO
        lost = isinstance(error, TimeoutError | ConnectionError | asyncio.CancelledError)
        lost = lost and not isinstance(error, ConnectionRefusedError)
        replied = isinstance(error, NoAnswer) and type(self._judge) is FunctionJudge
        if replied or (lost and self._judge.bills_lost_calls):
            cost = cost or request.quote or ZERO
        # Only a connector's own messages are known to be free of secrets.
        reason = describe(error) if isinstance(error, BilledError) else type(error).__name__
        self.bill(request, cost, reason)
        self.hub.journal.flush()
