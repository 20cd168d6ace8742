"""One call, as the comparator that its algorithm awaits."""

from __future__ import annotations

import asyncio
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property, partial
from typing import Any, Generic, TypeVar

from crowdsort.algorithms.comparator import Comparator, Pair
from crowdsort.api.evidence import Evidence
from crowdsort.api.options import Asking
from crowdsort.engine.batches import BatchLane
from crowdsort.engine.book import ADDRESS
from crowdsort.engine.budget import Budget
from crowdsort.engine.call import Call, Halted, Request, Round
from crowdsort.engine.composite import CompositeLane
from crowdsort.engine.engine import Engine
from crowdsort.engine.records import CallRecord, Entry, slot_key
from crowdsort.errors import BudgetExceeded
from crowdsort.judging.content import hashed
from crowdsort.scoring.votes import combine

T = TypeVar("T")
R = TypeVar("R")

_CHUNK = 256  # pairs of one round that are queued at a time


class Run(Comparator, Generic[T]):
    """The call's items, and the answers it has used. Indices are into `items`.

    `goal` is JSON data that, with the items and how they are asked about, tells this call from any
    other: the same call again has the same `id`.
    """

    def __init__(self, engine: Engine, call: Call, asking: Asking, goal: Mapping[str, Any]) -> None:
        super().__init__()
        self.items: Sequence[T] = call.items
        self.asking = asking
        #: The item behind each index that an algorithm passes to `answer`.
        self.lineup: Sequence[int] = range(len(self.items))
        self._engine, self._call, self._hub = engine, call, engine.hub
        call.votes, call.orders = asking.votes, 1 + asking.both_orders
        self._seat = call.seats[engine.lane]
        self._book = self._seat.book
        self._used: list[Entry] = []
        self._goal = {**goal, "votes": asking.votes, "both_orders": asking.both_orders}
        self._goal["seed"] = asking.seed
        name = json.dumps(self._goal, sort_keys=True).encode()
        contents = (self._book.digests[number] for number in self._seat.numbers)
        self.id = call.id = int.from_bytes(hashed(name, *contents)[:7])

    @cached_property
    def salts(self) -> list[int]:
        """A seeded hash of each item's content, or of its index if it has none."""
        seed, digests = b"%d " % self.asking.seed, self._book.digests
        contents = (digests[number] for number in self._seat.numbers)
        return [
            int.from_bytes(hashed(seed, b"%d" % i if d.startswith(ADDRESS) else d)[:7]) | 1
            for i, d in enumerate(contents)
        ]

    def shuffle(self) -> None:
        """Line the items up by their hashes. The order that they came in then changes no
        question, and a few more or fewer of them change only a few."""
        self.lineup = sorted(self.lineup, key=self.salts.__getitem__)

    def _oriented(self, pairs: Iterable[Pair]) -> list[Pair]:
        """Each pair in the order that its slot 0 is shown: a seeded hash of the two."""
        salts = self.salts
        return [
            (i, j) if (salts[i] * salts[j] >> 54 & 1) == (salts[i] < salts[j]) else (j, i)
            for i, j in pairs
        ]

    async def answer(self, pairs: list[Pair]) -> list[float]:
        lane, queued = self._engine.lane, []
        for start in range(0, len(pairs), _CHUNK):  # all are sent before any is waited for
            chunk = pairs[start : start + _CHUNK]
            size = len(chunk) * self.asking.slots
            queued.append(
                await lane.turnstile.through(self._call, size, partial(self._want, chunk))
            )
        chances: list[float] = []
        for number, (waiting, keys) in enumerate(queued):
            await waiting.wait()
            chances += self._chances(pairs[number * _CHUNK : (number + 1) * _CHUNK], keys)
        return chances

    def _want(self, pairs: list[Pair]) -> tuple[Round, list[int]]:
        lineup, numbers, slots = self.lineup, self._seat.numbers, self.asking.slots
        items = ((lineup[i], lineup[j]) for i, j in pairs)
        shown = self._oriented((i, j) for i, j in items if numbers[i] != numbers[j])
        asks = ((i, j, slot) for i, j in shown for slot in range(slots))
        return self._engine.lane.want(self._call, asks)

    def _chances(self, pairs: list[Pair], keys: list[int]) -> list[float]:
        lineup, numbers, slots = self.lineup, self._seat.numbers, self.asking.slots
        pairs = [(lineup[i], lineup[j]) for i, j in pairs]
        distinct = [(i, j) for i, j in pairs if numbers[i] != numbers[j]]
        entries = [self._book.entries[key] for key in keys]
        self._used += entries
        if slots == 1:
            chances = [
                0.5 if e.p is None else e.p if e.first == numbers[i] else 1 - e.p
                for e, (i, _) in zip(entries, distinct, strict=True)
            ]
        else:
            chances = [
                _outcome(entries[n * slots : (n + 1) * slots], numbers[i])
                for n, (i, _) in enumerate(distinct)
            ]
        if len(distinct) == len(pairs):
            return chances
        found = iter(chances)  # items with the same content tie, unasked
        return [0.5 if numbers[i] == numbers[j] else next(found) for i, j in pairs]

    async def sample(self, asks: Sequence[tuple[int, int, int]]) -> list[Entry | None]:
        """Get each (i, j, slot) as one round; `i` and `j` must differ in content.

        They are bought in order. If the budget ends, those not bought are None and `spent` is true.
        """
        shown = self._oriented((i, j) for i, j, _ in asks)
        oriented = [(*pair, slot) for pair, (_, _, slot) in zip(shown, asks, strict=True)]
        waiting, keys = self._engine.lane.want(self._call, oriented)
        try:
            await waiting.wait()
        except Halted:
            if not self.spent:
                raise
            await self._hub.drain(self._call)
        entries = [self._book.entries.get(key) for key in keys]
        if any(entries):
            self.count_round()
        self._used += filter(None, entries)
        return entries

    def batch_prices(self, asks: Sequence[tuple[int, int, int]]) -> list[tuple[Decimal, Decimal]]:
        """What each (i, j, slot) would reserve, and likely cost, in a batch. Empty unless the judge
        takes batches and quotes them all."""
        lane, prices = self._engine.lane, []
        if not isinstance(lane, BatchLane):
            return []
        for (i, j), (_, _, slot) in zip(self._oriented(ask[:2] for ask in asks), asks, strict=True):
            request = Request(self._call, self._seat, i, j, slot, 0)
            try:
                quote, likely = lane.quote(request), lane.judge.expected_cost(request.question)
            except Exception:  # the lane reports it, once the question is really asked
                return []
            if quote is None:
                return []
            prices.append((quote, quote if likely is None else likely))
        return prices

    @property
    def spent(self) -> bool:
        """Whether a budget has ended, so that nothing more can be bought."""
        return isinstance(self._call.error, BudgetExceeded)

    @property
    def budgets(self) -> list[Budget]:
        """The session's budget, then the call's own if it has one."""
        return [account.budget for account in self._call.accounts]

    def known(self) -> list[Entry]:
        """Every answer on record about two of the items, whoever bought it."""
        entries = self._book.among(self._seat.index)
        return sorted(entries, key=lambda e: slot_key(e.first, e.second, e.slot))

    def inherited(self) -> list[Entry]:
        """Those of `known` that other calls bought."""
        return [entry for entry in self.known() if entry.call != self.id]

    async def compute(self, function: Callable[..., R], *arguments: Any) -> R:
        """Run `function` off the event loop. No batch is submitted until it has returned."""
        self._hub.thinking += 1
        try:
            return await asyncio.to_thread(function, *arguments)
        finally:
            self._hub.thinking -= 1

    def evidence(self, entries: Sequence[Entry] | None = None) -> Evidence[T]:
        """The items with these answers; by default, with those that the call has used."""
        entries = list(dict.fromkeys(self._used)) if entries is None else entries
        if isinstance(self._engine.lane, CompositeLane):
            cost = self._engine.cost(self._call)
        else:
            paid = (entry.cost for entry in entries if entry.cost)
            cost = sum(paid, self._book.wasted(self._seat.index))
        return Evidence(self.items, self._seat.numbers, entries, cost=cost, rounds=self.rounds)

    def recall(self) -> tuple[Evidence[T], Sequence[int]] | None:
        """The result of this very call, if the ledger holds it complete. Taking it as it stands is
        faster than replay, and keeps a finished job free if a release changes the algorithm."""
        store = self._hub.journal.store
        record = store.call(self._book.topic, self.id) if store else None
        if record is None or not record.complete or record.order is None:
            return None
        try:
            entries = [self._book.entries[key] for key in record.used]
        except KeyError:  # set aside then, and to be asked again now
            return None
        refused = self._book.refused and self._book.refused.intersection(record.used)
        if any(self._book.entries[key].p is not None for key in refused):
            return None  # set aside then, and answered since
        self.rounds = record.rounds
        self._hub.report()
        return self.evidence(entries), record.order

    def start(self) -> None:
        """Record that the call has begun, and take up the questions that it left open."""
        store = self._hub.journal.store
        if store is not None and store.call(self._book.topic, self.id) is None:
            self._write(CallRecord(self.id, self._goal, self._seat.numbers))
        self._engine.reattach(self._call)
        self._hub.report()

    def finish(self, evidence: Evidence[T], order: Sequence[int], *, complete: bool = True) -> None:
        """Record the call's result. `order` has every item's index, best first."""
        if self._hub.journal.store is not None:
            used = [slot_key(entry.first, entry.second, entry.slot) for entry in evidence.entries]
            numbers = self._seat.numbers
            self._write(
                CallRecord(self.id, self._goal, numbers, order, used, self.rounds, complete)
            )
        if complete and self._hub.journal.failure:
            raise Halted

    def _write(self, record: CallRecord) -> None:
        self._hub.journal.add(self._book.topic, record)
        self._hub.journal.flush()


def _outcome(entries: Sequence[Entry], number: int) -> float:
    forward = [e.p for e in entries if e.p is not None and e.first == number]
    backward = [e.p for e in entries if e.p is not None and e.first != number]
    return combine(forward, backward)
