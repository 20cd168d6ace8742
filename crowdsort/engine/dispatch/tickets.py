"""Questions that are out with people or in a batch: their tickets, and the wait for answers."""

from __future__ import annotations

import asyncio
from collections.abc import Mapping, Sequence
from functools import partial

from crowdsort.engine.call import Call
from crowdsort.engine.dispatch.base import Dispatcher
from crowdsort.engine.engine import Engine
from crowdsort.engine.gate import Gate
from crowdsort.engine.limits import Limits
from crowdsort.engine.members import Member
from crowdsort.engine.purchase import Purchase
from crowdsort.engine.retry import Tries
from crowdsort.errors import BilledError
from crowdsort.judging.failures import in_doubt
from crowdsort.judging.judge import PaidJudge, Posted, defines
from crowdsort.judging.verdict import Answer

_TICK, _QUIET_TICKS = 0.02, 4


class Tickets(Dispatcher):
    """The part that the dispatchers of paid judges share. One task polls for all open questions.

    A submit is unconfirmed from when it is written down until its tickets are. One that stays so,
    after a crash or a failed call, is put to `recover` before its questions can be sent again.
    """

    def __init__(self, engine: Engine, member: Member, judge: PaidJudge, at_once: int) -> None:
        super().__init__(engine, member)
        sharing, rate = engine.sharing, engine.settings.rate
        self.gate = None if sharing is None else Gate(sharing, member.identity, rate)
        self.limits = Limits(at_once, rate, self.gate.pause if self.gate else None)
        self._paid = judge
        self._posted: dict[str, tuple[Posted, Purchase]] = {}
        #: By the time of the submit: its purchases, and how it failed.
        self.unconfirmed: dict[float, tuple[list[Purchase], BaseException]] = {}
        self._recovering = asyncio.Lock()
        self._polling = False
        self._rest = 0.0

    def patience(self) -> Tries:
        """The retries that one bulk call is allowed."""
        return Tries(self.engine.settings.retry, lambda: self._paid.outage_seconds)

    async def ready(self) -> None:
        """Wait until the judge is open."""
        await self.engine.open_paid(self._paid)

    async def quiet(self) -> None:
        """Wait until every call has said what it wants this round."""
        engine, quiet = self.engine, 0

        def state() -> tuple[int, ...]:
            return len(self.queue), engine.bought, len(engine.calls), sum(c.rounds for c in calls)

        calls = engine.calls
        while quiet < _QUIET_TICKS:
            before = state()
            await asyncio.sleep(_TICK)
            # A call may wait long for another process, which may be waiting for this batch.
            beginning = engine.beginning and (engine.sharing is None or engine.sharing.claiming)
            busy = beginning or engine.ledger.pending or any(c.thinking for c in calls)
            quiet = quiet + 1 if before == state() and not busy else 0

    def resume(self, call: Call) -> None:
        items = call.seen_by[self.member]
        answers, doubted = items.answers, False
        for key, ticket in list(answers.tickets.items()) if self.engine.error is None else ():
            if not items.has(ticket):
                continue
            i, j = items.index[ticket.first], items.index[ticket.second]
            purchase = Purchase(self, call, items, i, j, ticket.slot, key)
            purchase.resume(ticket)
            del answers.tickets[key]
            answers.on_order[key], answers.slots = purchase, max(answers.slots, ticket.slot + 1)
            if ticket.ticket is not None:
                self._watch(purchase, ticket.ticket)
            else:
                doubted, lost = True, ConnectionError()
                self.unconfirmed.setdefault(ticket.since, ([], lost))[0].append(purchase)
        if doubted:
            self.engine.spawn(lambda: self.patience().persist(self.recover))

    async def recover(self) -> None:
        """Find out what each unconfirmed submit did post. The rest is wanted again. If the judge
        cannot be asked, that is as much in doubt as a lost call."""
        async with self._recovering:
            while self.unconfirmed and self.engine.error is None:
                await self.ready()
                since = min(self.unconfirmed)
                batch, failure = self.unconfirmed[since]
                asked = batch[:]
                found = await self._paid.recover([purchase.question for purchase in asked], since)
                sure = type(self._paid).recover is not PaidJudge.recover
                self.confirm(asked, since, found, failure, doubt=not sure and in_doubt(failure))
                del batch[: len(asked)]  # a call that began meanwhile may have added to it
                if not batch:
                    del self.unconfirmed[since]

    def confirm(
        self,
        batch: Sequence[Purchase],
        since: float,
        tickets: Mapping[str, str],
        failure: BaseException | None = None,
        *,
        doubt: bool = False,
    ) -> None:
        """Watch the questions that have tickets. The rest queue again: each in `doubt`, or else
        unsent, but for the one that bears any cost that the submit's `failure` states."""
        for ticket in tickets.values():
            self.check_ticket(ticket)
        unposted = [purchase for purchase in batch if purchase.question.id not in tickets]
        for purchase in batch:
            if purchase.question.id in tickets:
                self.post(purchase, tickets[purchase.question.id], since)
        stated = isinstance(failure, BilledError) and failure.cost
        for purchase in reversed(unposted):
            if failure is not None and (doubt or (stated and purchase is unposted[0])):
                purchase.fail(failure)
            else:
                purchase.release()
            self.requeue(purchase)

    def check_ticket(self, ticket: object) -> None:
        """Raise TypeError for what the ledger cannot keep."""
        if not isinstance(ticket, str):
            raise TypeError(f"a ticket must be text, not {type(ticket).__name__}")

    def post(self, purchase: Purchase, ticket: str, since: float) -> None:
        """Record a ticket, and wait for its answer."""
        purchase.post(ticket, since)
        self._watch(purchase, ticket)

    def _watch(self, purchase: Purchase, ticket: str) -> None:
        self._posted[purchase.question.id] = Posted(purchase.question, ticket), purchase
        self.engine.posted += 1
        self.engine.report_soon()
        self._rest = self._paid.poll_seconds[0]
        if not self._polling:
            self._polling = True
            self.engine.spawn(self._poll)

    async def _poll(self) -> None:
        shortest, longest = self._paid.poll_seconds
        try:
            await self.ready()
            while self._posted and self.engine.error is None:
                if self._settle(await self.patience().persist(self._collect)):
                    self._rest = shortest
                if self._posted:
                    rest, self._rest = self._rest, min(longest, max(self._rest * 1.5, 0.001))
                    await asyncio.sleep(rest)
        finally:
            self._polling = False

    async def _collect(self) -> Mapping[str, Answer | Exception]:
        try:
            outcomes = await self._paid.collect([posted for posted, _ in self._posted.values()])
        except Exception as error:
            self.limits.pause(error)
            raise
        if defines(self._paid, "voided_labellers"):  # some of those outcomes may be void
            agree = partial(self.engine.voids.agree, self._paid, self.engine.ledger.store)
            self.engine.revise(await self.patience().persist(agree))
        return outcomes

    def _settle(self, outcomes: Mapping[str, Answer | Exception]) -> bool:
        ready = [(self._posted.pop(q)[1], o) for q, o in outcomes.items() if q in self._posted]
        self.engine.posted -= len(ready)
        failed: list[tuple[Purchase, Exception]] = []
        for purchase, outcome in ready:
            try:
                verdict = outcome if isinstance(outcome, Exception) else purchase.read(outcome)
            except Exception as error:
                verdict = error
            if isinstance(verdict, Exception):
                failed.append((purchase, verdict))
            else:
                purchase.answer(verdict)
        for purchase, failure in failed:
            purchase.fail(failure)
            self.limits.pause(failure)
            purchase.tries = purchase.tries or Tries(self.engine.settings.retry)
            if purchase.tries.allows(failure):
                self.requeue(purchase)
            else:
                purchase.give_up(failure)
        return bool(ready)

    def close(self) -> None:
        """With no ledger to keep them, leave the open questions in memory for a later call."""
        if self.engine.settings.open_store is None:
            for posted, purchase in self._posted.values():
                purchase.leave_open(posted.ticket, 0.0)
            for since, (batch, _) in self.unconfirmed.items():
                for purchase in batch:
                    purchase.leave_open(None, since)
        self._posted.clear()
        self.unconfirmed.clear()
