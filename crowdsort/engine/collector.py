"""Questions that are out with people or in a batch: their tickets, and the wait for answers."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Mapping

from crowdsort.engine.call import Request
from crowdsort.engine.lane import Lane
from crowdsort.engine.records import Ticket, Void
from crowdsort.engine.retry import Tries, describe
from crowdsort.engine.throttle import Throttle
from crowdsort.errors import BilledError, JudgeError
from crowdsort.judging.judge import PaidJudge, Posted
from crowdsort.judging.verdict import Answer, as_verdict
from crowdsort.money import ZERO


class Collector:
    """One task polls for all of a judge's open questions. They keep their hold on the budget."""

    def __init__(self, lane: Lane, judge: PaidJudge, throttle: Throttle) -> None:
        self._lane = lane
        self._hub = lane.hub
        self._judge = judge
        self._throttle = throttle
        self._posted: dict[str, Posted] = {}
        self._requests: dict[str, Request] = {}
        self._polling = False
        self._rest = 0.0

    def patience(self) -> Tries:
        """The retries that one bulk call is allowed."""
        return Tries(self._hub.settings.retry, self._judge.outage_seconds)

    async def ready(self) -> None:
        """Wait until the judge is open."""
        await self._hub.ready(self._judge, lambda: self.patience().persist(self._judge.open))

    def write_ticket(self, request: Request, ticket: str | None, since: float) -> None:
        """Queue the ticket for the ledger; None says that a submission is about to be made."""
        if ticket is not None and not isinstance(ticket, str):
            raise TypeError(f"a ticket must be text, not {type(ticket).__name__}")
        self._hub.journal.add(request.book.topic, self._ticket(request, ticket, since))

    def _ticket(self, request: Request, ticket: str | None, since: float) -> Ticket:
        held = self._lane.pricing.reservation(request.quote)
        place = request.first, request.second, request.slot
        return Ticket(*place, request.question.id, ticket, held, since, request.call.id)

    def shelve(self) -> None:
        """With no ledger to keep them, leave the open tickets in their books for a later call."""
        for question, request in self._requests.items():
            ticket = self._ticket(request, self._posted[question].ticket, 0.0)
            request.book.tickets[request.key] = ticket
            self._hub.account.count.spent += self._lane.top
            self._hub.account.money.spent += ticket.held

    def void_ticket(self, request: Request) -> None:
        """Queue the end of the request's ticket."""
        self._hub.journal.add(request.book.topic, Void(request.question.id))

    def confirm(self, batch: list[Request], since: float, tickets: Mapping[str, str]) -> None:
        """Watch the questions that have tickets; the rest were not posted, and queue again."""
        posted = [request for request in batch if request.question.id in tickets]
        unposted = [request for request in batch if request.question.id not in tickets]
        for request in posted:
            self.write_ticket(request, tickets[request.question.id], since)
        for request in unposted:
            self.void_ticket(request)
        self._hub.journal.flush()
        for request in posted:
            self.watch(request, tickets[request.question.id])
        for request in reversed(unposted):
            self._lane.release(request)
            self._lane.requeue(request)
        self._hub.report()

    def watch(self, request: Request, ticket: str) -> None:
        """Wait for the answer to a question whose ticket is in the ledger."""
        self._posted[request.question.id] = Posted(request.question, ticket)
        self._requests[request.question.id] = request
        self._hub.posted += 1
        self._rest = self._judge.poll_seconds[0]
        if not self._polling:
            self._polling = True
            self._hub.spawn(self._poll)

    async def _poll(self) -> None:
        shortest, longest = self._judge.poll_seconds
        try:
            await self.ready()
            self._hub.report()
            while self._posted and self._hub.error is None:
                outcomes = await self.patience().persist(self._collect)
                if self._settle(outcomes):
                    self._rest = shortest
                if self._posted:
                    rest, self._rest = self._rest, min(longest, max(self._rest * 1.5, 0.001))
                    await asyncio.sleep(rest)
        finally:
            self._polling = False

    async def _collect(self) -> Mapping[str, Answer | Exception]:
        try:
            return await self._judge.collect(list(self._posted.values()))
        except Exception as error:
            self._throttle.pause(error)
            raise

    def _settle(self, outcomes: Mapping[str, Answer | Exception]) -> bool:
        lane, answered, failed = self._lane, [], []
        for question, outcome in outcomes.items():
            request = self._requests.pop(question, None)
            if request is None:
                continue
            del self._posted[question]
            self._hub.posted -= 1
            try:
                if isinstance(outcome, Exception):
                    raise outcome
                answered.append((request, lane.record(request, as_verdict(outcome))))
            except Exception as error:
                failed.append((request, error))
        for request, _ in (*answered, *failed):
            self.void_ticket(request)
        for request, failure in failed:
            cost = failure.cost if isinstance(failure, BilledError) else ZERO
            lane.bill(request, cost, describe(failure))
        self._hub.journal.flush()
        for request, entry in answered:
            lane.deliver(request, entry)
        for request, failure in failed:
            self._throttle.pause(failure)
            if lane.tries(request).allows(failure):
                lane.requeue(request)
            else:
                lane.give_up(request, failure)
        return bool(answered or failed)

    def post(self, request: Request, ticket: str) -> None:
        """Record a ticket that one attempt returned, and watch it."""
        self.write_ticket(request, ticket, time.time())
        self.watch(request, ticket)

    async def withdraw(self, tickets: Mapping[str, str]) -> set[str]:
        """Ask the judge to take these questions back. Returns the ids of those it did."""
        try:
            await self.ready()
            tries = Tries(self._hub.settings.retry)
            return set(await tries.persist(lambda: self._judge.withdraw(tickets)))
        except Exception as error:
            raise JudgeError(f"the questions were not withdrawn: {describe(error)}") from error
