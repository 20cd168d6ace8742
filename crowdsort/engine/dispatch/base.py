"""What every dispatcher has: a queue of purchases, and a way for calls to add to it."""

from __future__ import annotations

import asyncio
import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable
from time import monotonic

from crowdsort.engine.call import Ask, Call, Round, Wanted
from crowdsort.engine.engine import Engine
from crowdsort.engine.members import Member
from crowdsort.engine.purchase import Purchase
from crowdsort.ledger.records import slot_key

_TURN = 0.01  # seconds that a judge which never waits may keep the event loop


class Dispatcher(ABC):
    """One judge's purchases.

    Calls wait their turn while the queue holds `depth` or more. Purchases that queue for long
    outlive the garbage collector's young generations, and at 100,000 items tracing them would cost
    a fifth of the run.
    """

    depth = math.inf

    def __init__(self, engine: Engine, member: Member) -> None:
        self.engine, self.member = engine, member
        self.queue: deque[Purchase] = deque()
        self._turns: deque[tuple[Round, int]] = deque()
        self._let_in = 0  # purchases of branches that are woken but have yet to run

    @abstractmethod
    def wake(self) -> None:
        """See that something is working on the queue."""

    @abstractmethod
    def resume(self, call: Call) -> None:
        """Take up the questions on the call's items that an earlier run left open."""

    @abstractmethod
    async def withdraw(self) -> int:
        """Take back the unanswered questions in the ledger. Returns how many."""

    @abstractmethod
    async def sweep(self, wanted: Wanted, payer: Call | None) -> bool:
        """See `Engine.sweep` and `leftovers.py`. True if there was anything to withdraw."""

    @abstractmethod
    async def shed(self, call: Call) -> None:
        """See `Engine.shed`."""

    @abstractmethod
    def close(self) -> None:
        """The engine has closed."""

    async def order(self, call: Call, asks: Callable[[], list[Ask]], count: int) -> Round:
        """`want` the asks, once the queue has room for `count` more; or at once, if that is 0."""
        if not count or (not self._turns and len(self.queue) < self.depth):
            return self.want(call, asks())
        turn = Round(call, missing=1)
        self._turns.append((turn, count))
        try:
            await turn.wait()
            return self.want(call, asks())
        finally:
            if not turn.missing:
                self._let_in -= count
            turn.missing = 0
            self._next_turns()

    def _next_turns(self) -> None:
        while self._turns and len(self.queue) + self._let_in < self.depth:
            turn, count = self._turns.popleft()
            if turn.missing:
                turn.missing = 0
                self._let_in += count
                turn.wake()

    def want(self, call: Call, asks: Iterable[Ask]) -> Round:
        """Set out to get each (i, j, slot) that is neither known nor on order.

        Slot 0 shows item `i` first unless it is on record the other way; later slots alternate.
        """
        items, waiting = call.seen_by[self.member], Round(call)
        answers, numbers, keys = items.answers, items.numbers, waiting.keys
        entries, on_order = answers.entries, answers.on_order
        alone = (waiting,)  # shared by the purchases that nobody else wants: fewer objects to trace
        for i, j, slot in asks:
            keys.append(key := slot_key(numbers[i], numbers[j], slot))
            if key in entries:
                call.repeats = True
                continue
            purchase: Purchase | None = on_order.get(key)
            if purchase is None:
                if slot:
                    answers.slots = max(answers.slots, slot + 1)
                    lead = entries.get(key - (slot << 48)) or on_order.get(key - (slot << 48))
                    if (lead is not None and lead.first != numbers[i]) != slot % 2:
                        i, j = j, i
                purchase = on_order[key] = Purchase(self, call, items, i, j, slot, key)
                self.queue.append(purchase)
            else:
                call.repeats = True
            purchase.waiting += alone
            waiting.missing += 1
        if waiting.missing:
            if self.engine.error:
                call.halt(self.engine.error)
            self.wake()
        return waiting

    def requeue(self, purchase: Purchase) -> None:
        """Put a purchase back, at the front."""
        self.queue.appendleft(purchase)
        self.wake()


class Workers(Dispatcher):
    """Up to `size` tasks serve the queue, so a round of any size costs that many. They start as
    it grows and end when it is empty."""

    size: int
    _workers = 0
    _starting = 0
    _waits = True  # whether the last purchase did
    _turn: object = None  # stands for this turn of the event loop

    @abstractmethod
    async def buy(self, purchase: Purchase, now: float) -> None:
        """One attempt: see the purchase answered, posted, waiting or dropped, or raise."""

    async def retry(self, purchase: Purchase, error: Exception) -> None:
        """Attempt it again, for as long as that may work."""
        raise error

    async def _retry_or_give_up(self, purchase: Purchase, error: BaseException) -> None:
        try:
            if not isinstance(error, Exception):
                raise error
            await self.retry(purchase, error)
        except (Exception, asyncio.CancelledError) as last:
            task = asyncio.current_task()
            if isinstance(last, asyncio.CancelledError) and task and task.cancelling():
                raise  # this task is being cancelled, as opposed to a judge raising that
            purchase.give_up(last)

    def wake(self) -> None:
        # One worker empties the queue of a judge that never waits. If it does wait, the rest start
        # in the next turn.
        self._start_workers(self.size if self._waits else 1)

    def _start_workers(self, most: int) -> None:
        while self._workers < self.size and self._starting < min(most, len(self.queue)):
            self._workers += 1
            self._starting += 1
            self.engine.spawn(self._work)

    def _end_turn(self) -> None:
        self._turn = None
        self._start_workers(self.size)

    async def _work(self) -> None:
        self._starting -= 1
        rested = now = monotonic()
        try:
            while self.queue:
                purchase = self.queue.popleft()
                if self._turns:
                    self._next_turns()
                if self._turn is None:
                    self._turn = object()
                    asyncio.get_running_loop().call_soon(self._end_turn)
                turn, failure = self._turn, None
                try:
                    await self.buy(purchase, now)
                except (Exception, asyncio.CancelledError) as error:
                    failure = error
                if failure is not None:  # out here, so that later errors are not chained to it
                    await self._retry_or_give_up(purchase, failure)
                # A worker that has just waited goes straight on. If all freed their objects in one
                # turn and made new ones in the next, the garbage collector would run more often.
                now = monotonic()
                self._waits = turn is not self._turn
                if self._waits:
                    rested = now
                elif now > rested + _TURN:
                    await asyncio.sleep(0)
                    rested = now = monotonic()
        finally:
            self._workers -= 1
