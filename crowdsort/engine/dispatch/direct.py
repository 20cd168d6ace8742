"""A `Judge`, which is asked one question a call."""

from __future__ import annotations

import asyncio
import time
from time import monotonic

from crowdsort.engine.call import Halted
from crowdsort.engine.dispatch.base import Workers
from crowdsort.engine.dispatch.withdrawing import Withdrawing
from crowdsort.engine.engine import Engine
from crowdsort.engine.limits import Timeouts
from crowdsort.engine.members import Member
from crowdsort.engine.purchase import Purchase
from crowdsort.engine.retry import Tries
from crowdsort.errors import JudgeError
from crowdsort.judging.functions import FunctionJudge
from crowdsort.judging.judge import Judge, Pending
from crowdsort.judging.verdict import Verdict, as_verdict

Outcome = Verdict | Pending


class DirectDispatcher(Withdrawing, Workers):
    """A worker sends nothing until its last answer is written, so a crash repeats at most
    `concurrency` calls."""

    def __init__(self, engine: Engine, member: Member, judge: Judge) -> None:
        self.size = engine.settings.concurrency
        super().__init__(engine, member, judge, self.size)
        self.depth = max(512, 2 * self.size)
        self._judge = judge
        # For a function of two items, building a Question would cost more than all the rest.
        self._plain = judge if type(judge) is FunctionJudge and not judge.list_size else None
        self._timeouts = Timeouts(engine.settings.timeout or judge.default_timeout)
        self._loop = asyncio.get_running_loop()
        self._open, self._must_wait = False, True  # to be opened, or to be admitted

    async def buy(self, purchase: Purchase, now: float) -> None:
        if not purchase.reserve(now):
            return
        outcome = await self._send(purchase, now)
        if isinstance(outcome, Verdict):
            purchase.answer(outcome)
        elif outcome is not None:
            self.post(purchase, outcome.ticket, time.time())
        else:
            self.requeue(purchase)  # to be dropped, or paid for by another call that wants it

    async def retry(self, purchase: Purchase, error: Exception) -> None:
        purchase.tries = purchase.tries or Tries(self.engine.settings.retry)
        await purchase.tries.persist(lambda: self.buy(purchase, monotonic()), error)

    async def _send(self, purchase: Purchase, now: float) -> Outcome | None:
        """Take a held purchase to the judge. It is settled here if that fails, or if its call has
        stopped first, which gives None."""
        ledger, entered = self.engine.ledger, None
        try:
            if self._must_wait or not self.limits.try_enter(now):
                await self._wait_turn(purchase)
                now = monotonic()
            entered = now
            if purchase.hold.bound:
                purchase.write_hold()
            if ledger.pending:
                await ledger.written()
                now = monotonic()
            if self.gate is not None and self.gate.closed:
                await self.gate.wait(purchase.call)
                now = monotonic()
            outcome = await self._ask(purchase, now) if purchase.send(now) else None
        except BaseException as error:
            if entered is not None:
                self.limits.leave(entered, error)
            purchase.fail(error)
            if isinstance(error, _Exited):
                raise JudgeError(str(error)) from error.__cause__
            raise
        self.limits.leave(entered, Halted() if outcome is None else None)
        return outcome

    async def _wait_turn(self, purchase: Purchase) -> None:
        if not self._open:
            try:
                await self.ready()
                self._open, self._must_wait = True, type(self._judge).admit is not Judge.admit
            except Exception as error:
                self.engine.abandon(error)
        if self._open:
            await self._judge.admit(purchase.question)
        if not self.limits.try_enter(monotonic()):
            await self.limits.enter()

    async def _ask(self, purchase: Purchase, now: float) -> Outcome:
        """One call to the judge, within its time."""
        judge, task = self._judge, asyncio.current_task(self._loop)
        assert task is not None
        self._timeouts.watch(task, now)
        try:
            try:
                if self._plain is not None:
                    items, query = purchase.call.items, purchase.call.asking.query
                    answer = await self._plain.invoke(items[purchase.i], items[purchase.j], query)
                else:
                    answer = await judge.ask(purchase.question)
            finally:
                late = self._timeouts.expired(task)
        except asyncio.CancelledError as error:
            if not late:
                raise
            raise TimeoutError(f"no reply within {self._timeouts.seconds:g} s") from error.__cause__
        except SystemExit as error:
            raise _Exited(f"it called sys.exit({error.code!r})") from error
        if not isinstance(answer, Pending):
            return purchase.read(answer) if self._plain is None else as_verdict(answer)
        self.check_ticket(answer.ticket)
        return answer


class _Exited(Exception):
    """Stands for a judge's SystemExit, which would end the event loop under answers in flight."""
