"""What every kind of judge goes through: look up, reserve, record, settle.

A request is in exactly one place: the queue, a meter's parked line, a worker's hands or the
collector's. It stays in its book's `open` from when it is first wanted until `deliver` or `drop`,
and everyone else who wants it meanwhile waits for that one.
"""

from __future__ import annotations

import asyncio
import logging
import sys
import warnings
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import partial

from crowdsort.engine.budget import Meter
from crowdsort.engine.call import Call, Request, Round
from crowdsort.engine.failures import answers_nothing, failure
from crowdsort.engine.hub import Hub
from crowdsort.engine.pricing import Pricing
from crowdsort.engine.records import Charge, Entry, slot_key
from crowdsort.engine.retry import Tries
from crowdsort.engine.turnstile import Turnstile
from crowdsort.errors import BudgetExceeded, CrowdsortWarning, JudgeError, NoAnswer
from crowdsort.judging.functions import FunctionJudge
from crowdsort.judging.judge import BaseJudge, PaidJudge
from crowdsort.judging.verdict import Verdict
from crowdsort.money import ZERO, as_money

log = logging.getLogger("crowdsort")

_PATIENCE = 20  # decisions that cost nothing, before a money budget is called into doubt


class Lane(ABC):
    """One judge's questions. The `top` judge's answers are the comparisons; money is counted
    where it is paid, which is everywhere but in a composite."""

    def __init__(self, hub: Hub, judge: BaseJudge, identity: str, *, top: bool) -> None:
        self.hub = hub
        self.judge = judge
        self.identity = identity
        self.top = top
        self.paid = isinstance(judge, PaidJudge)
        self.pricing = hub.account.prices.setdefault(identity, Pricing())
        self.queue: deque[Request] = deque()
        self.turnstile = Turnstile(self.queue, sys.maxsize)

    @abstractmethod
    def wake(self) -> None:
        """See that something is working on the queue."""

    def payees(self) -> Iterator[Lane]:
        """The lanes in which this one's answers are paid for."""
        yield self

    def want(self, call: Call, asks: Iterable[tuple[int, int, int]]) -> tuple[Round, list[int]]:
        """Set out to get each (i, j, slot). Returns what to wait for, and the answers' keys.

        Slot 0 shows item `i` first unless it is on record the other way; later slots alternate.
        """
        seat, waiting, keys = call.seats[self], Round(call), []
        book, numbers = seat.book, seat.numbers
        entries, open_ = book.entries, book.open
        alone = (waiting,)  # shared by the requests that nobody else wants: fewer objects to trace
        for i, j, slot in asks:
            key = slot_key(numbers[i], numbers[j], slot)
            keys.append(key)
            if key in entries:
                continue
            request = open_.get(key)
            if request is None:
                if slot:
                    book.slots = max(book.slots, slot + 1)
                    lead = entries.get(key - (slot << 48)) or open_.get(key - (slot << 48))
                    if (lead is not None and lead.first != numbers[i]) != slot % 2:
                        i, j = j, i
                request = open_[key] = Request(call, seat, i, j, slot, key)
                self.queue.append(request)
            request.waiting += alone
            waiting.missing += 1
        if waiting.missing:
            if self.hub.error:
                call.halt(self.hub.error)
            self.wake()
        return waiting, keys

    def requeue(self, request: Request) -> None:
        """Put a request back, at the front."""
        self.queue.appendleft(request)
        self.wake()

    def wanted(self, request: Request, now: float) -> bool:
        """Whether the request may still be sent. If not, it is dropped."""
        while request.find_payer(self):
            if now < request.call.deadline:
                return True
            request.call.time_out()
        self.drop(request)
        return False

    def quote(self, request: Request) -> Decimal | None:
        """The judge's upper bound on one attempt, if it has one."""
        if type(self.judge) is FunctionJudge:
            return self.judge.price
        quote = self.judge.quote(request.question) if isinstance(self.judge, PaidJudge) else None
        return None if quote is None else as_money(quote, "a quote")

    def reserve(self, request: Request, now: float) -> bool:
        """Hold the budget for one attempt. False if the request was parked or dropped instead."""
        while self.wanted(request, now):
            request.quote = self.quote(request)
            if not request.call.capped:
                return True
            if self.top and self._unpriced(request):
                continue
            price = self.pricing.reservation(request.quote)
            needs = self.needs(request.call, price)
            short = [meter for meter, amount in needs if not meter.fits(amount)]
            full = short[0] if short else None
            if full is None and request.quote is None and not self.pricing.known:
                purses = [meter for meter, _ in needs if meter.money and meter.cap is not None]
                if purses:  # the price is anyone's guess, but an empty purse cannot meet it
                    needs.append((self.hub.probe, 1))
                    full = next((m for m in purses if m.spent + m.held == m.cap), None)
                    full = full or (None if self.hub.probe.fits(1) else self.hub.probe)
            if full is None:
                self.hold(request, needs)
                return True
            if full.holders:
                full.parked.append(partial(self.requeue, request))
                return False
            request.call.halt(BudgetExceeded(full.shortfall(price)))
        return False

    def needs(self, call: Call, price: Decimal) -> list[tuple[Meter, Decimal | int]]:
        """The meters that one answer from this judge moves, and by how much."""
        needs: list[tuple[Meter, Decimal | int]] = []
        for account in call.accounts:
            if self.top:
                needs.append((account.count, 1))
            if self.paid:
                needs.append((account.money, price))
        return needs

    def hold(self, request: Request, needs: list[tuple[Meter, Decimal | int]]) -> None:
        """Reserve, whether or not it fits."""
        request.holds = needs
        for meter, amount in needs:
            meter.hold(amount)

    def release(self, request: Request) -> None:
        """End the request's reservations."""
        holds, request.holds = request.holds, ()
        for meter, amount in holds:
            meter.release(amount)

    def drop(self, request: Request) -> None:
        """Forget a request that no running call is waiting for."""
        self.release(request)
        request.book.open.pop(request.key, None)
        for account in request.call.accounts:  # it may have been woken in another's place
            account.count.wake(1)
            account.money.wake(1)
        self.hub.probe.wake(1)

    def record(self, request: Request, verdict: Verdict) -> Entry:
        """Queue an answer for the ledger. Flush the journal before `deliver`."""
        if self.paid:
            cost = self.pricing.answered(verdict.cost, request.quote)
        else:
            cost = verdict.cost or ZERO
        self.hub.failures_in_a_row = 0
        request.book.answered = True
        entry = Entry(
            request.first, request.second, request.slot,
            verdict.p, cost, verdict.labeller, verdict.details, request.call.id,
        )  # fmt: skip
        if verdict.swapped:
            entry.first, entry.second, entry.p = entry.second, entry.first, 1 - verdict.p
        self.hub.journal.add(request.book.topic, entry)
        return entry

    def _unpriced(self, request: Request) -> bool:
        """Stop the call if money is its only cap and the judge has turned out to name no price."""
        call = request.call
        if request.quote is not None or self.pricing.reported or call.warned:
            return False
        prices = [lane.pricing for lane in self.payees()]
        sure = all(price.known for price in prices)  # a member not yet consulted may have a price
        if any(price.reported for price in prices) or not (sure or self.hub.bought >= _PATIENCE):
            return False
        call.warned, budgets = True, [account.budget for account in call.accounts]
        if all(budget.cost is None for budget in budgets):
            return False
        message = (
            f"a money budget cannot limit the judge {self.judge.name}, whose answers report no "
            "cost: return Verdict(p, cost=...), give the judge a price, or budget in comparisons"
        )
        if sure and all(
            budget.comparisons is None and budget.seconds is None for budget in budgets
        ):
            call.halt(JudgeError(message))
            return True
        warnings.warn(message, CrowdsortWarning, stacklevel=2)
        return False

    def deliver(self, request: Request, entry: Entry) -> None:
        """Settle the budget and hand a recorded answer to all who wait for it."""
        for account in request.call.accounts:
            account.count.spent += self.top
            if entry.cost and self.paid:
                account.money.spent += entry.cost
        if request.holds:
            self.release(request)
        request.book.entries[request.key] = entry
        del request.book.open[request.key]
        for waiting in request.waiting:
            waiting.missing -= 1
            if not waiting.missing:
                waiting.wake()
        self.hub.bought += self.top
        self.hub.report()

    def bill(self, request: Request, cost: Decimal, reason: str) -> None:
        """Settle a failed attempt. Flush the journal afterwards."""
        if cost and self.paid:
            charge = Charge(request.first, request.second, cost, reason[:200])
            request.book.charges.append(charge)
            self.hub.journal.add(request.book.topic, charge)
            self.pricing.billed(cost, request.quote)
            for account in request.call.accounts:
                account.money.spent += cost
            self.hub.report()
        self.release(request)

    def tries(self, request: Request) -> Tries:
        """The request's failures so far."""
        request.tries = request.tries or Tries(self.hub.settings.retry)
        return request.tries

    def give_up(self, request: Request, error: BaseException) -> None:
        """End a request that will get no answer: set it aside, or stop those who wait for it."""
        name, stop = self.judge.name, None
        if not isinstance(error, NoAnswer) or (self.top and not self.hub.settings.set_aside):
            stop = failure(name, request, error)
        elif self.top:  # a composite decides for its members
            stop = answers_nothing(name, request, error)
        if stop is not None:
            self.hub.fail({waiting.call for waiting in request.waiting}, stop)
            self.drop(request)
            return
        log.info("set aside %s: %s", request.pair, error)
        entry = Entry(request.first, request.second, request.slot, None)
        entry.details, entry.call = {"reason": str(error)}, request.call.id
        self.hub.journal.add(request.book.topic, entry)
        self.hub.journal.flush()
        self.deliver(request, entry)


def own_cancellation(error: BaseException) -> bool:
    """Whether this task is being cancelled, as opposed to a judge raising CancelledError."""
    task = asyncio.current_task()
    return isinstance(error, asyncio.CancelledError) and bool(task and task.cancelling())
