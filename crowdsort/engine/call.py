"""The state of one ranking call inside the engine, and of the questions it is waiting for."""

from __future__ import annotations

import asyncio
import copy
from collections.abc import Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Any

from crowdsort.engine.book import Book
from crowdsort.engine.budget import Account, Meter
from crowdsort.engine.retry import Tries
from crowdsort.errors import BudgetExceeded, CrowdsortError
from crowdsort.judging.content import hashed
from crowdsort.judging.items import mention
from crowdsort.judging.judge import Question

if TYPE_CHECKING:
    from crowdsort.engine.lane import Lane


class Seat:
    """A call's items as one judge knows them: its book, and each item's number there."""

    def __init__(self, book: Book, numbers: list[int]) -> None:
        self.book = book
        self.numbers = numbers
        #: From each number to the first item that has it.
        self.index = {number: i for i, number in reversed(list(enumerate(numbers)))}


class Call:
    """One `k_sort`, `rank` or the like. Once it has an `error` it starts nothing new."""

    def __init__(self, items: Sequence[Any], query: Any, accounts: tuple[Account, ...]) -> None:
        self.id = 0
        self.votes = 1
        self.orders = 1
        self.items = items
        self.query = query
        self.accounts = accounts
        self.capped = any(a.count.cap is not None or a.money.cap is not None for a in accounts)
        self.deadline = min(account.deadline for account in accounts)
        self.seats: dict[Lane, Seat] = {}
        self.error: CrowdsortError | None = None
        self.rounds: set[Round] = set()
        self.flying = 0
        self.deciding = 0
        self.refused: set[int] = set()  # items set aside while no question has had an answer
        self.warned = False
        self.timer: asyncio.TimerHandle | None = None

    def halt(self, error: CrowdsortError) -> None:
        """Stop the call with a copy of the error, since each call attaches its own `partial`."""
        if self.error is None:
            self.error = copy.copy(error)
            self.error.__cause__ = error.__cause__
            for waiting in self.rounds:
                waiting.wake()

    def time_out(self) -> None:
        """Stop because the seconds are spent."""
        seconds = min(self.accounts, key=lambda account: account.deadline).budget.seconds
        self.halt(BudgetExceeded(f"the budget of {seconds:g} seconds is spent"))


class Halted(BaseException):
    """Unwinds the algorithm of a call that has an error.

    Not an Exception, so that no handler in a composite judge can mistake it for a member's fault.
    """


class Round:
    """Questions that one branch of a call waits for together."""

    __slots__ = ("call", "done", "missing")

    def __init__(self, call: Call) -> None:
        self.call = call
        self.missing = 0
        self.done: asyncio.Future[None] | None = None

    def wake(self) -> None:
        """End the wait."""
        if self.done is not None and not self.done.done():
            self.done.set_result(None)

    async def wait(self) -> None:
        """Return when nothing is missing, or raise `Halted`."""
        if self.missing and self.call.error is None:
            self.done = asyncio.get_running_loop().create_future()
            self.call.rounds.add(self)
            try:
                await self.done
            finally:
                self.call.rounds.discard(self)
        if self.missing:
            raise Halted


class Request:
    """One slot of one pair, from when it is first wanted until it is answered or dropped.

    `i` (shown first) and `j` index the items of `call`, which is the call that pays.
    """

    __slots__ = (
        "book", "call", "first", "holds", "i", "j", "key", "quote", "second", "slot", "tries",
        "waiting", "wording",
    )  # fmt: skip

    def __init__(self, call: Call, seat: Seat, i: int, j: int, slot: int, key: int) -> None:
        self.call = call
        self.book = seat.book
        self.i, self.j, self.slot, self.key = i, j, slot, key
        self.first, self.second = seat.numbers[i], seat.numbers[j]
        self.waiting: tuple[Round, ...] = ()
        self.holds: Sequence[tuple[Meter, Decimal | int]] = ()
        self.quote: Decimal | None = None
        self.tries: Tries | None = None
        self.wording: Question | None = None

    @property
    def question(self) -> Question:
        """What a connector is given."""
        if self.wording is None:
            topic = self.book.topic.digest.encode()
            x, y = self.book.digests[self.first], self.book.digests[self.second]
            pair = x + y if x < y else y + x
            slots = self.call.votes * self.call.orders
            lead = self.slot // slots * slots + self.slot % self.call.orders
            # Votes in both orders form other groups, and would overfill those of an earlier run.
            grouping = b" both" if self.call.votes > 1 and self.call.orders > 1 else b""
            self.wording = Question(
                id=hashed(topic, x, y, b"%d" % self.slot).hex(),
                a=self.call.items[self.i],
                b=self.call.items[self.j],
                query=self.call.query,
                vote=self.slot,
                panel=hashed(b"panel", topic, pair, b"%d" % lead, grouping).hex(),
                votes=self.call.votes,
            )
        return self.wording

    @property
    def pair(self) -> str:
        """The two items, for messages."""
        return f"{mention(self.call.items[self.i])} and {mention(self.call.items[self.j])}"

    def find_payer(self, lane: Lane) -> bool:
        """Whether any call still wants this. If the payer has stopped, the next one takes over."""
        if self.call.error is None:
            return True
        for waiting in self.waiting:
            if waiting.call.error is None:
                self.call = waiting.call
                index = self.call.seats[lane].index
                self.i, self.j = index[self.first], index[self.second]
                return True
        return False
