"""One question's life, from wanted to settled. The methods stand in the order of that life.

Invariants:

- Nothing is sent until the most that it can cost is held in the budget and written to the ledger.
  So however the process ends, the ledger accounts for every call that the judge may have billed.
- A hold is settled once: for the stated cost, for nothing if nothing was sent, and otherwise for
  its whole bound, as unconfirmed. The ledger's hold ends in the transaction that records this.
- An answer is written before it is used. A failure is never a vote or a tie.
- An answer that is void when it comes is paid for and recorded, and its question is asked again.
- A purchase is in one place at a time: its dispatcher's queue, a meter's line, a worker's hands
  or among the open tickets. Whoever else wants its answer waits for it, in `waiting`.
"""

from __future__ import annotations

import logging
import time
from dataclasses import replace
from decimal import Decimal
from typing import Literal, Protocol

from crowdsort.engine.answers import Items
from crowdsort.engine.budget import Account, Hold, Meter
from crowdsort.engine.call import Call, Round, places_shown
from crowdsort.engine.engine import Engine
from crowdsort.engine.members import Member
from crowdsort.engine.retry import Tries
from crowdsort.engine.stopping import check_priced, failure_of, named
from crowdsort.errors import BilledError, BudgetExceeded, JudgeError, NoAnswer
from crowdsort.judging.content import hashed
from crowdsort.judging.failures import describe, in_doubt
from crowdsort.judging.functions import FunctionJudge
from crowdsort.judging.judge import PaidJudge, Question
from crowdsort.judging.verdict import Verdict, as_order, as_verdict
from crowdsort.ledger.lists import with_order
from crowdsort.ledger.records import Charge, Entry, FurtherEntry, Held, Kind, Ticket, Void
from crowdsort.ledger.voids import is_void
from crowdsort.money import ZERO

log = logging.getLogger("crowdsort")

State = Literal[
    "wanted", "held", "sent", "posted", "answered", "failed", "in doubt", "set aside", "dropped"
]

NEXT: dict[State, set[State]] = {
    "wanted": {"held", "set aside", "dropped", "sent", "posted"},  # the last two by `resume`
    "held": {"sent", "wanted", "answered"},  # a panel's members do its sending
    "sent": {"answered", "posted", "failed", "in doubt"},
    "posted": {"answered", "failed", "in doubt"},
    "failed": {"held", "set aside", "dropped"},
    "in doubt": {"held", "set aside", "dropped"},
    "answered": set(),
    "set aside": set(),
    "dropped": set(),
}

_NO_HOLD = Hold((), 0, None)
_MOST_VOID = 12  # void answers in a row to one question, before the judge is given up on


class Queue(Protocol):
    """What a purchase needs of its dispatcher."""

    engine: Engine
    member: Member

    def requeue(self, purchase: Purchase) -> None: ...


class Purchase:
    """A slot of a pair or list. `i` (shown first) and `j` index the items of `call`, which pays.

    One that `is_hedge` is a second attempt beside another's. It only pays, and yields no answer.
    """

    __slots__ = (
        "_entry",
        "_in_flight",
        "_on_disk",
        "_question",
        "_queue",
        "answers",
        "call",
        "first",
        "hold",
        "i",
        "is_hedge",
        "j",
        "key",
        "quote",
        "second",
        "slot",
        "state",
        "tries",
        "waiting",
    )  # fmt: skip

    def __init__(
        self, queue: Queue, call: Call, items: Items, i: int, j: int, slot: int, key: int
    ) -> None:
        self._queue, self.call, self.answers = queue, call, items.answers
        self.i, self.j, self.slot, self.key = i, j, slot, key
        self.first, self.second = items.numbers[i], items.numbers[j]
        self.state: State = "wanted"
        self.waiting: tuple[Round, ...] = ()
        self.hold = _NO_HOLD
        self.quote: Decimal | None = None
        self.tries: Tries | None = None
        self.is_hedge = self._in_flight = False
        self._on_disk: Literal["block", "ticket"] | None = None
        self._question: Question | None = None
        self._entry: Entry | None = None

    @property
    def question(self) -> Question:
        """What a connector is given."""
        if self._question is None:
            self._question = self.call.question(self._queue.member, self.i, self.j, self.slot)
        return self._question

    def make_hedge(self) -> Purchase:
        """A second attempt at the same question, under a key of its own."""
        items = self.call.seen_by[self._queue.member]
        hedge = Purchase(self._queue, self.call, items, self.i, self.j, self.slot, self.key)
        key = hashed(b"hedge", self.question.key.encode()).hex()
        hedge.is_hedge, hedge._question = True, replace(self.question, key=key)
        return hedge

    def _become(self, state: State) -> None:
        assert state in NEXT[self.state], f"a purchase cannot go from {self.state} to {state}"
        self.state = state

    # Wanted

    def wanted(self, now: float) -> bool:
        """Whether a running call still needs the answer. If the payer has stopped, the next call
        that waits for it takes over."""
        if self.call.error is None and now < self.call.deadline:
            return True
        for call in (self.call, *(waiting.call for waiting in self.waiting)):
            if now >= call.deadline:
                call.time_out()
            if call.error is None:
                index = call.seen_by[self._queue.member].index
                self.call, self.i, self.j = call, index[self.first], index[self.second]
                return True
        return False

    def reserve(self, now: float) -> bool:
        """Hold the budget for one attempt. False if it must wait for room, or was dropped."""
        while self.wanted(now):
            full = self.try_hold()
            if full is None:
                return True
            if not full.over:
                self.call.short |= full.short and full is not self._queue.engine.alone
                self.wait_for(full)
                return False
            account = next(a for a in self.call.accounts if full in (a.count, a.money))
            self.call.halt(BudgetExceeded(account.shortfall(full, self.hold.bound)))
        self.drop()
        return False

    def try_hold(self) -> Meter | None:
        """Become held, or else return the meter that has no room."""
        call, member = self.call, self._queue.member
        judge, price = member.judge, member.price
        self.quote = judge.price if type(judge) is FunctionJudge else member.quote(self.question)
        bound = price.bound(self.quote) if member.paid else None
        if bound and self.answers.doubts:
            bound = max(ZERO, bound - self._prepaid())
        hold = Hold(call.accounts, member.top and not self.is_hedge, bound)
        if call.capped:
            guess = self.quote is None and not price.known
            if member.top and self.quote is None and not (price.reported or call.warned_unpriced):
                check_priced(self._queue.engine, call)
            if full := hold.take(self._queue.engine.alone if guess else None):
                self.hold = Hold((), 0, bound)
                return full
        self.hold = hold
        self._become("held")
        return None

    def wait_for(self, meter: Meter) -> None:
        """Queue again once the meter has room."""
        meter.waiting.append(lambda: self._queue.requeue(self))

    def _prepaid(self) -> Decimal:
        """An idempotent judge bills a question once, so its amount in doubt pays for a repeat."""
        judge = self._queue.member.judge
        if self.is_hedge or not (isinstance(judge, PaidJudge) and judge.idempotent):
            return ZERO
        return self.answers.doubts.get((self.first, self.second, self.slot), ZERO)

    # Held

    def write_hold(self) -> None:
        """Queue the hold for the ledger, in its topic's block. Await the write before `send`."""
        if self.hold.bound and self._bills_lost_calls():
            held = Held(
                self.first, self.second, None if self.is_hedge else self.slot, self.hold.bound
            )
            self._queue.engine.ledger.hold(self.answers.topic, self, held)
            self._on_disk = "block"

    def write_ticket(self, ticket: str | None, since: float) -> None:
        """Queue the hold for the ledger, as a ticket. None says that a submit is about to begin."""
        self._queue.engine.ledger.add(self.answers.topic, self._ticket(ticket, since))
        self._on_disk = "ticket"

    def _ticket(self, ticket: str | None, since: float) -> Ticket:
        place, held = (self.first, self.second, self.slot), self.hold.bound or ZERO
        return Ticket(*place, self.question.id, ticket, held, since, self.call.id)

    def send(self, now: float) -> bool:
        """The judge is about to be called. False, and released, if the payer has stopped."""
        if self.call.error is not None or now >= self.call.deadline:
            self.release()
            return False
        self._become("sent")
        self._begin_flight()
        return True

    def release(self) -> None:
        """End a hold under which nothing has reached the judge."""
        self._become("wanted" if self.state == "held" else "failed")
        self._settle()
        self.end_flight()

    # Sent

    def post(self, ticket: str, since: float) -> None:
        """The judge has taken the question, and will answer later. The hold stays."""
        self._become("posted")
        if prepaid := self._confirm():
            self.hold.take_over(0, prepaid, unconfirmed=prepaid)
        if self._on_disk == "block":
            self._erase_hold()
        self.write_ticket(ticket, since)
        self.hold.also(self.call.posted, 1)
        self.end_flight()

    def leave_open(self, ticket: str | None, since: float) -> None:
        """Count as spent, until a later call takes the question up with `resume`."""
        left = self.answers.tickets[self.key] = self._ticket(ticket, since)
        self.hold.settle(self._queue.member.top, left.held)

    def resume(self, ticket: Ticket) -> None:
        """Stand where an earlier run left this question: posted, or sent and not yet confirmed."""
        member = self._queue.member
        self.quote = member.quote(self.question)
        self.quote = self.quote and ticket.held + self._prepaid()
        self.hold, self._on_disk = Hold(self.call.accounts, 0, ZERO), "ticket"
        self.hold.take_over(member.top, ticket.held)
        self.hold.also(self.call.posted, 1)
        if self.quote is None and not member.price.known:
            self.hold.also(self._queue.engine.alone, 1)  # its answer will tell the price
        self._become("sent" if ticket.ticket is None else "posted")

    def read(self, answer: object) -> Verdict:
        """Check what the judge returned."""
        if self._queue.member.judge.list_size is None:
            return as_verdict(answer)
        return as_order(answer, len(self.question.items), self.quote)

    def answer(self, verdict: Verdict) -> None:
        """Settle for the answer's cost, and hand it over once it is written."""
        engine, member = self._queue.engine, self._queue.member
        paid = member.paid
        cost = member.price.answered(verdict.cost, self.quote) if paid else verdict.cost or ZERO
        entry = Entry(
            self.first, self.second, self.slot,
            verdict.p, cost, verdict.labeller, verdict.details, self.call.id,
        )  # fmt: skip
        if verdict.order is not None and (count := len(verdict.order)) > 2:
            shown, order = places_shown(count, self.slot), [*map(int, verdict.order)]
            entry.p, entry.details = 1.0, with_order(verdict.details, shown, order)
        elif verdict.swapped:
            entry.first, entry.second, entry.p = entry.second, entry.first, 1 - verdict.p
        engine.failures_in_a_row, self.answers.answered = 0, True
        if paid and verdict.labeller is not None:
            entry.given = verdict.at or time.time()
            engine.voids.heard.add(verdict.labeller)
            known = self.answers.first_heard(entry) if verdict.at else None
            if known is not None or is_void(entry, engine.voids.since):
                self._answer_in_vain(entry, known)
                return
        self._become("answered")
        if self.answers.doubts and (prepaid := self._confirm()):
            self._settle(member.top, cost - prepaid, -prepaid)
        else:
            self._settle(member.top, cost if paid else ZERO)
        self._record(entry)

    def _answer_in_vain(self, entry: Entry, known: Entry | None) -> None:
        """Settle for an answer that is void, or that is `known` already and so costs nothing."""
        engine, member, answers = self._queue.engine, self._queue.member, self.answers
        prepaid, void = self._confirm(), is_void(entry, engine.voids.since)
        # Before format 3 an answer had the time it was collected, and may be void by that alone.
        mended = not void and self.key not in answers.entries
        self._become("answered" if mended else "failed")
        count, cost = (0, ZERO) if known else (member.top, entry.cost)
        self._settle(count, cost - prepaid, -prepaid)
        if mended:
            place, said = (entry.first, entry.second, entry.slot), (entry.labeller, entry.details)
            self._record(FurtherEntry(*place, entry.p, ZERO, *said, entry.call, entry.given))
            return
        if known is None:
            engine.ledger.add(answers.topic, entry)
            answers.void(entry)
            engine.bought += member.top
            engine.voids.note_arrival(entry)
        self._question, self.tries = None, self.tries or Tries(engine.settings.retry)
        self.tries.voided += 1
        self.end_flight()
        if self.tries.voided >= _MOST_VOID:
            self.give_up(JudgeError(_keeps_answering(str(entry.labeller))))
        else:
            self.ask_again()

    def ask_again(self) -> None:
        """Queue a purchase that has been settled without an answer, if anybody waits for one."""
        if self.waiting:
            self._queue.requeue(self)
        else:
            self.drop()

    def fail(self, error: BaseException) -> None:
        """Settle an attempt that gave no answer. It may then be tried again."""
        if self.state == "held":
            self.release()
            return
        member, bound = self._queue.member, self.hold.bound
        # Only a connector's own messages are known to be free of secrets.
        reason = describe(error) if isinstance(error, BilledError) else type(error).__name__
        kind: Kind = "unusable" if getattr(error, "unusable", False) else "failed"
        if in_doubt(error):
            self._become("in doubt")
            doubt = bound if bound and self._bills_lost_calls() else ZERO
            self._charge(doubt, reason, "unconfirmed")
            self._charge(ZERO, reason, kind)
            self._settle(0, doubt, doubt)
        else:
            self._become("failed")
            cost = error.cost if isinstance(error, BilledError) else ZERO
            if isinstance(error, NoAnswer) and isinstance(member.judge, FunctionJudge):
                cost = cost or self.quote or ZERO  # the function ran, and has a price
            prepaid = self._confirm() if cost else ZERO
            self._charge(cost, reason, kind)
            member.price.billed(cost, self.quote)
            self._settle(0, cost - prepaid, -prepaid)
        self._question = None  # after an unusable reply, it has another key
        self.end_flight()

    def _bills_lost_calls(self) -> bool:
        judge = self._queue.member.judge
        return isinstance(judge, PaidJudge) and judge.bills_lost_calls

    def _confirm(self) -> Decimal:
        """The judge has spoken for the question, so take back what was in doubt of it."""
        prepaid = self._prepaid()
        self._charge(-prepaid, "a repeat was confirmed, and is billed in its place", "unconfirmed")
        return prepaid

    def _charge(self, cost: Decimal, reason: str, kind: Kind) -> None:
        if cost or kind == "unusable":
            slot = None if self.is_hedge else self.slot
            charge = Charge(self.first, self.second, cost, reason[:200], slot, kind)
            self.answers.note(charge)
            self._queue.engine.ledger.add(self.answers.topic, charge)

    def _erase_hold(self) -> None:
        if self._on_disk == "block":
            self._queue.engine.ledger.hold(self.answers.topic, self, None)
        else:
            self._queue.engine.ledger.add(self.answers.topic, Void(self.question.id))
        self._on_disk = None

    def _settle(self, comparisons: int = 0, cost: Decimal = ZERO, doubt: Decimal = ZERO) -> None:
        if self._on_disk is not None:
            self._erase_hold()
        hold, self.hold = self.hold, _NO_HOLD
        hold.settle(comparisons, cost, doubt)
        if cost and self.state != "answered":
            self._queue.engine.report()

    # Answered, set aside or dropped

    def give_up(self, error: BaseException) -> None:
        """End a purchase that will get no answer: set it aside, or stop those who wait for it."""
        if self.state == "held":
            self.release()
        engine, member = self._queue.engine, self._queue.member
        failures = self.tries.failures if self.tries else 0
        about = self.call.seen_by[member].members(self.i, self.j)
        split = isinstance(error, NoAnswer) and error.too_long and len(about) > 2
        if not split and (failure := failure_of(engine, member, self.call, about, error, failures)):
            engine.fail({waiting.call for waiting in self.waiting}, failure)
            self.drop()
            return
        log.info("set aside %s: %s", named(self.call, about), error)
        self._become("set aside")
        Hold(self.call.accounts, 0, None).settle(member.top)
        why = {"reason": str(error), **({"too_long": True} if split else {})}
        self._record(Entry(self.first, self.second, self.slot, None, ZERO, None, why, self.call.id))

    def _record(self, entry: Entry) -> None:
        ledger, self._entry = self._queue.engine.ledger, entry
        if not self._in_flight:
            self._begin_flight()
        if ledger.store is None:
            self._deliver()
            return
        ledger.add(self.answers.topic, entry, then=self._deliver)

    def _deliver(self) -> None:
        answers, engine = self.answers, self._queue.engine
        assert self._entry is not None
        if answers.entries.setdefault(self.key, self._entry) is not self._entry:
            answers.add_beside(self.key, self._entry)
        ordered: Purchase | None = answers.on_order.pop(self.key, None)
        for waiting in ordered.waiting if ordered else ():
            waiting.missing -= 1
            if not waiting.missing:
                waiting.wake()
        engine.bought += self._queue.member.top
        self.end_flight()
        if engine.reports:
            engine.report()

    def drop(self) -> None:
        """Forget a purchase that no running call is waiting for."""
        self._become("dropped")
        if self.answers.on_order.get(self.key) is self:
            del self.answers.on_order[self.key]
        for account in self.call.accounts:  # it may have been woken in another's place
            account.count.wake(1)
            account.money.wake(1)
        self._queue.engine.alone.wake(1)

    def join(self, account: Account) -> None:
        """Count against the budget of a call that has just begun on the same items."""
        member = self._queue.member
        if self._entry:
            account.charge(member.top, self._entry.cost * member.paid)
        elif self.hold.accounts:
            self.hold.join(account)

    def _begin_flight(self) -> None:
        """Neither the call nor the engine may end while the purchase is in flight."""
        self._in_flight = True
        self.call.in_flight += 1
        self._queue.engine.in_flight += 1

    def end_flight(self) -> None:
        """Nothing more will come of waiting for this attempt."""
        if self._in_flight:
            self._in_flight, call, engine = False, self.call, self._queue.engine
            call.in_flight -= 1
            engine.in_flight -= 1
            if call.draining and not call.in_flight:
                call.flights_ended.set()
            if not engine.users:
                engine.flights_ended.set()


def _keeps_answering(labeller: str) -> str:
    return (
        f"{_MOST_VOID} answers in a row to one question were void, the last of them from "
        f"{labeller}. Have somebody else answer, or restore them with `crowdsort void --restore`"
    )
