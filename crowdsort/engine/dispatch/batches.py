"""A `BatchJudge`: gather a round, submit it once, and never twice."""

from __future__ import annotations

import asyncio
import time
import warnings
from contextlib import suppress
from itertools import islice

from crowdsort.engine.call import Call
from crowdsort.engine.dispatch.withdrawing import Withdrawing
from crowdsort.engine.engine import Engine
from crowdsort.engine.members import Member
from crowdsort.engine.purchase import Purchase
from crowdsort.errors import BudgetExceeded, CrowdsortWarning
from crowdsort.judging.judge import BatchJudge
from crowdsort.ledger.store import Amounts
from crowdsort.money import ZERO


class BatchDispatcher(Withdrawing):
    """One task submits. A round that the budget cannot hold at once goes in parts, as far as the
    call's `max_rounds` allows."""

    def __init__(self, engine: Engine, member: Member, judge: BatchJudge) -> None:
        super().__init__(engine, member, judge, at_once=1)
        self._judge = judge
        self._sending = False

    def wake(self) -> None:
        if not self._sending:
            self._sending = True
            self.engine.spawn(self._send)

    async def _send(self) -> None:
        try:
            while self.queue:
                await self.quiet()
                served: set[Call] = set()
                await self.patience().persist(lambda: self._send_queue(served))  # noqa: B023
                for call in self.engine.calls if served else ():
                    call.batches[self.member] += call.short or call in served
        except Exception:
            with suppress(Exception):  # what stays unconfirmed holds its share of the budget
                await self.recover()
            raise
        finally:
            self._sending = False

    async def _send_queue(self, served: set[Call]) -> None:
        await self.recover()
        while self.queue and not self.queue[0].wanted(time.monotonic()):
            self.queue.popleft().drop()  # which may put a wanted one in its place
        while self.queue:
            await self.ready()
            await self.limits.enter()
            started, failure = time.monotonic(), None
            try:
                await self._secure()
                if batch := self._take():
                    self._warn_of_probe(batch[0].call)
                    served.update(purchase.call for purchase in batch)
                    await self._submit(batch)
            except Exception as error:
                failure = error
                raise
            finally:
                self.limits.leave(started, failure)

    async def _secure(self) -> None:
        """In a shared ledger, have the allowance for a whole batch, or it would go in parts."""
        engine, member = self.engine, self.member
        if engine.allowance is not None:
            batch, money = list(islice(self.queue, self._judge.batch_size)), ZERO
            cap, price = engine.account.budget.cost, member.price
            for purchase in batch if cap else ():
                with suppress(Exception):  # `_take` will meet that too
                    quote = member.quote(purchase.question)
                    money += price.bound(quote if quote is not None or price.known else cap)
            await engine.allowance.secure(Amounts(len(batch) * member.top, money), engine.ledger)

    def _take(self) -> list[Purchase]:
        held: list[Purchase] = []
        while self.queue and len(held) < self._judge.batch_size:
            purchase = self.queue.popleft()
            try:
                if not self._too_late(purchase) and purchase.reserve(time.monotonic()):
                    held.append(purchase)
            except Exception as error:
                purchase.give_up(error)
        return [purchase for purchase in held if not self._too_late(purchase)]

    def _warn_of_probe(self, call: Call) -> None:
        if (
            call.goal.get("max_rounds")
            and self.engine.alone.waiting
            and call.goal["kind"] != "rank"
        ):
            warnings.warn(
                f"the judge {self._judge.name} states no price, so one question goes first to "
                "learn it. Unless the budget is tight, that is a batch more than max_rounds.",
                CrowdsortWarning,
                stacklevel=1,
            )

    def _too_late(self, purchase: Purchase) -> bool:
        """Keep back a purchase for which a short budget has left no round. Its call ends once the
        answers that are out have come in."""
        call, most = purchase.call, purchase.call.goal.get("max_rounds")
        if not (call.short and most and call.batches[self.member] >= most) or call.error:
            return False
        if purchase.state == "held":
            purchase.release()
        if call.posted.holders:
            purchase.wait_for(call.posted)
        else:
            call.halt(
                BudgetExceeded(
                    "the budget could not hold the most that a whole round might cost, and "
                    f"max_rounds={most} allows no more batches in one run; another run goes on"
                )
            )
            self.requeue(purchase)
        return True

    async def _submit(self, batch: list[Purchase]) -> None:
        since = time.time()
        for purchase in batch:
            purchase.write_ticket(None, since)
        try:
            await self.engine.ledger.written()
            if self.gate is not None:
                for call in dict.fromkeys(purchase.call for purchase in batch):
                    if await self.gate.wait(call):
                        break
        except asyncio.CancelledError:
            self.confirm(batch, since, {})
            raise
        now = time.monotonic()
        self.queue += [purchase for purchase in batch if not purchase.send(now)]
        if not (batch := [purchase for purchase in batch if purchase.state == "sent"]):
            return
        try:
            questions = [purchase.question for purchase in batch]
            tickets = await self._judge.submit(questions)
            if not 0 < len(tickets) <= len(batch):
                raise ValueError(f"submit gave {len(tickets)} tickets for {len(batch)} questions")
            self.confirm(batch, since, {q.id: t for q, t in zip(questions, tickets, strict=False)})
        except BaseException as error:
            self.unconfirmed.setdefault(since, ([], error))[0].extend(batch)
            for purchase in batch:
                purchase.end_flight()
            raise
