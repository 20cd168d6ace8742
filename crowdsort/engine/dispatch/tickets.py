"""Questions that are out with people or in a batch: their tickets, and the wait for answers."""

from __future__ import annotations

import asyncio
import logging
import time
import warnings
from collections.abc import Mapping, Sequence
from functools import partial

from crowdsort.engine.call import Call, Wanted
from crowdsort.engine.dispatch.base import Dispatcher
from crowdsort.engine.dispatch.leftovers import Sweep, take_back
from crowdsort.engine.engine import Engine
from crowdsort.engine.limits import Limits
from crowdsort.engine.members import Member
from crowdsort.engine.purchase import Purchase
from crowdsort.engine.retry import Tries
from crowdsort.errors import BilledError, CrowdsortWarning, JudgeError
from crowdsort.judging.failures import in_doubt
from crowdsort.judging.judge import PaidJudge, Posted, defines
from crowdsort.judging.verdict import Answer
from crowdsort.ledger.records import Void

log = logging.getLogger("crowdsort")

_TICK, _QUIET_TICKS = 0.02, 4
_LAST_ANSWERS_SECONDS = 30.0  # for those that came as their questions were being withdrawn


class Tickets(Dispatcher):
    """The part that the dispatchers of paid judges share. One task polls for all open questions.

    A submit is unconfirmed from when it is written down until its tickets are. One that stays so,
    after a crash or a failed call, is put to `recover` before its questions can be sent again.
    """

    def __init__(self, engine: Engine, member: Member, judge: PaidJudge, at_once: int) -> None:
        super().__init__(engine, member)
        self.limits = Limits(at_once, engine.settings.rate)
        self._paid = judge
        self._posted: dict[str, tuple[Posted, Purchase]] = {}
        #: By the time of the submit: its purchases, and how it failed.
        self.unconfirmed: dict[float, tuple[list[Purchase], BaseException]] = {}
        self._recovering = asyncio.Lock()
        self._polling = False
        self._rest = 0.0
        #: Taken up from an earlier run, and perhaps not wanted by this one.
        self._resumed: list[Purchase] = []
        self._shedding = False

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
            busy = engine.beginning or engine.ledger.pending or any(c.thinking for c in calls)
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
            if self.member.top and self._sheds(call):
                self._resumed.append(purchase)
            if ticket.ticket is not None:
                self._watch(purchase, ticket.ticket)
            else:
                doubted, lost = True, ConnectionError()
                self.unconfirmed.setdefault(ticket.since, ([], lost))[0].append(purchase)
        if doubted:
            self.engine.spawn(lambda: self.patience().persist(self.recover))
        if self._resumed and not self._shedding:
            self._shedding = True
            self.engine.spawn(self._shed_resumed)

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

    async def withdraw(self) -> int:
        ledger = self.engine.ledger
        if (store := ledger.store) is None:
            return 0
        out = await store.tickets(self.member.identity)
        tickets = {t.question: t.ticket for _, t in out if t.ticket is not None}
        if len(tickets) < len(out):
            warnings.warn(
                f"{len(out) - len(tickets):,} questions were being submitted when the job "
                "ended, and have no ticket yet: resume the job briefly, then withdraw again",
                CrowdsortWarning,
                stacklevel=2,
            )
        if not tickets:
            return 0
        for topic in (topics := {topic for topic, _ in out}):
            await store.claim(topic)
        taken = await take_back(self.engine, self._paid, tickets)
        gone = [(topic, Void(t.question)) for topic, t in out if t.question in taken]
        for topic, void in gone:
            ledger.add(topic, void)
        await ledger.written()
        for topic in topics:
            await store.release(topic)
        return len(gone)

    async def sweep(self, wanted: Wanted, payer: Call | None) -> bool:
        if not self._paid.tickets_suffice or self._paid.list_size:
            return False
        return await Sweep(self.engine, self.member, self._paid, payer).run(wanted)

    def _sheds(self, call: Call) -> bool:
        """Whether the open questions on its items can be withdrawn if it does not ask them. In a
        plain session, they may be for a call that is yet to come."""
        settings = self.engine.settings
        alone = settings.one_job or not settings.whole_ledger or bool(self.engine.voids.voidings)
        return self._paid.tickets_suffice and alone and call.goal.get("kind") != "audit"

    async def _shed_resumed(self) -> None:
        """A call that has come to wait has asked for all that it wants of the earlier run's."""
        try:
            while self._resumed and self.engine.error is None:
                await self.quiet()
                left = [p for p in self._resumed if p.state in ("sent", "posted") and not p.waiting]
                due = {p: None for p in left if p.state == "posted" and p.call.waiting}
                self._resumed = [p for p in left if p not in due and p.call.error is None]
                await self._take_back(list(due))
        finally:
            self._shedding = False

    async def shed(self, call: Call) -> None:
        if not self._sheds(call):
            return
        items = call.seen_by[self.member]
        self.resume(call)  # a result that was recalled has not done so
        unasked = [
            purchase
            for purchase in filter(items.has, items.answers.on_order.values())
            if all(each.call.error for each in purchase.waiting)
        ]
        answered = await self._take_back(unasked)
        deadline = time.monotonic() + _LAST_ANSWERS_SECONDS
        while any(p.state == "posted" for p in answered) and time.monotonic() < deadline:
            if self.engine.error is not None:
                break
            await asyncio.sleep(_TICK)

    async def _take_back(self, purchases: Sequence[Purchase]) -> list[Purchase]:
        """Withdraw those that are posted. Returns those that turn out to have answers.

        Meanwhile they are not watched, or their withdrawal would be collected as a refusal.
        """
        ids = [purchase.question.id for purchase in purchases if purchase.state == "posted"]
        out = {id_: self._posted.pop(id_) for id_ in ids if id_ in self._posted}
        if not out:
            return []
        taken, failed = set[str](), False
        try:
            tickets = {id_: posted.ticket for id_, (posted, _) in out.items()}
            taken = await take_back(self.engine, self._paid, tickets)
        except JudgeError as error:
            failed = True
            log.warning("%s questions that this job no longer asks are open: %s", len(out), error)
        finally:
            self.engine.posted -= len(out)
            for id_, (posted, purchase) in out.items():
                if id_ in taken:
                    purchase.release()
                    purchase.ask_again()
                else:
                    self._watch(purchase, posted.ticket)
        log.info("withdrew %d open questions that are no longer asked", len(taken))
        return (
            [] if failed else [purchase for id_, (_, purchase) in out.items() if id_ not in taken]
        )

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
