"""One ranking call, as the comparator that its algorithm awaits."""

from __future__ import annotations

import asyncio
import copy
import json
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, partial
from itertools import compress
from math import nan
from operator import not_
from typing import Any, Protocol, TypeVar

from crowdsort.algorithms.comparator import Comparator, Pair
from crowdsort.checks import flag, whole
from crowdsort.engine.answers import Items
from crowdsort.engine.budget import Account, Meter
from crowdsort.engine.members import Member
from crowdsort.errors import BudgetExceeded, CrowdsortError, Revised
from crowdsort.judging.content import hashed
from crowdsort.judging.digests import ADDRESS
from crowdsort.judging.judge import Question
from crowdsort.ledger.records import CallRecord, Entry, Ticket, Topic, slot_key
from crowdsort.ledger.voids import STAMP
from crowdsort.ledger.writer import Writer
from crowdsort.money import ZERO
from crowdsort.scoring.votes import Vote, combine, once_each

R = TypeVar("R")
Ask = tuple[int, int, int]  # two items' indices, and which of the pair's answers
#: Whether a question that the judge itself has open in the ledger is still of use.
Wanted = Callable[[Topic, Ticket], bool]

_CHUNK = 256  # pairs of one round that are queued at a time


@dataclass(frozen=True, slots=True)
class Asking:
    """How one call puts its questions."""

    query: Any
    votes: int
    both_orders: bool
    seed: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "votes", whole(self.votes, "votes", least=1, most=1000))
        object.__setattr__(self, "both_orders", flag(self.both_orders, "both_orders"))
        object.__setattr__(self, "seed", whole(self.seed, "seed"))

    @property
    def slots(self) -> int:
        """Answers bought for each pair."""
        return self.votes * (2 if self.both_orders else 1)


class Halted(BaseException):
    """Unwinds the algorithm of a call that has an error.

    Not an Exception, so that no handler in a composite judge can mistake it for a member's fault.
    """


class Round:
    """Answers that one branch of a call waits for together. `keys` are their `slot_key`s."""

    __slots__ = ("_done", "call", "keys", "missing")

    def __init__(self, call: Call, missing: int = 0) -> None:
        self.call = call
        self.keys: list[int] = []
        self.missing = missing
        self._done: asyncio.Future[None] | None = None

    def wake(self) -> None:
        """End the wait."""
        if self._done is not None and not self._done.done():
            self._done.set_result(None)

    async def wait(self) -> None:
        """Return when nothing is missing, or raise `Halted`."""
        if self.missing and self.call.error is None:
            self._done = asyncio.get_running_loop().create_future()
            self.call.waiting.add(self)
            try:
                await self._done
            finally:
                self.call.waiting.discard(self)
        if self.missing:
            raise Halted


class AnyDispatcher(Protocol):
    """What calls and the engine need of a judge's dispatcher, which says what each does."""

    member: Member

    async def order(self, call: Call, asks: Callable[[], list[Ask]], count: int) -> Round: ...
    def resume(self, call: Call) -> None: ...
    async def withdraw(self) -> int: ...
    async def sweep(self, wanted: Wanted, payer: Call | None) -> bool: ...
    async def shed(self, call: Call) -> None: ...
    def close(self) -> None: ...


class Call(Comparator):
    """One `k_sort`, `rank` or the like. Once it has an `error` it starts nothing new.

    `goal` is JSON data that, with the items and how they are asked about, tells this call from any
    other: the same call again has the same `id`, unless answers have been voided or restored since.
    A pair that is set aside has the chance NaN.
    """

    def __init__(
        self,
        items: Sequence[Any],
        asking: Asking,
        goal: Mapping[str, Any],
        accounts: tuple[Account, ...],
        seen_by: Mapping[Member, Items],
        dispatcher: AnyDispatcher,
        ledger: Writer,
    ) -> None:
        super().__init__()
        self.items, self.asking, self.accounts, self.seen_by = items, asking, accounts, seen_by
        self.member, self._dispatcher, self.ledger = dispatcher.member, dispatcher, ledger
        self.answers = seen_by[self.member].answers
        self.numbers = seen_by[self.member].numbers[: len(items)]
        self.goal = {**goal, "votes": asking.votes, "both_orders": asking.both_orders}
        self.goal["seed"] = asking.seed
        if self.member.judge.list_size:
            self.goal["list_size"] = self.member.judge.list_size
        self.id, self.goal = self._named()
        #: The item behind each index that an algorithm passes to `answer`.
        self.lineup: Sequence[int] = range(len(items))
        self.capped = any(a.count.cap is not None or a.money.cap is not None for a in accounts)
        self.deadline = min(account.deadline for account in accounts)
        self.error: CrowdsortError | None = None
        self.waiting: set[Round] = set()
        #: Its purchases that are with a judge or on their way to the ledger; the decisions that a
        #: panel or cascade is making for it; and its questions that are out on tickets.
        self.in_flight, self.deciding, self.posted = 0, 0, Meter(None)
        self.flights_ended, self.draining = asyncio.Event(), False
        self.thinking = False
        #: Whether a question has had to wait for money, and each judge's batches so far.
        self.short, self.batches = False, Counter[Member]()
        self.refused: set[int] = set()  # items set aside while no question has had an answer
        self.refused_lists = 0  # and the lists
        self.warned_unpriced = False
        self.repeats = False  # whether `_used` may hold an answer twice
        self._used: list[Entry] = []

    def _named(self) -> tuple[int, dict[str, Any]]:
        """Its id and its goal, as the voids now stand. An audit's sample outlasts them."""
        goal = {key: value for key, value in self.goal.items() if key != STAMP}
        stamp = sum(items.answers.pair_stamps.total() for items in self.seen_by.values())
        if stamp and goal.get("kind") != "audit":
            goal[STAMP] = stamp
        name = json.dumps(goal, sort_keys=True).encode()
        digests = (self.answers.digests[number] for number in self.numbers)
        return int.from_bytes(hashed(name, *digests)[:7]), goal

    def halt(self, error: CrowdsortError) -> None:
        """Stop the call with a copy of the error, since each call attaches its own `partial`."""
        if self.error is None:
            self.error = copy.copy(error)
            self.error.__cause__ = error.__cause__
            for waiting in self.waiting:
                waiting.wake()

    def time_out(self) -> None:
        """Stop because the seconds are spent."""
        seconds = min(self.accounts, key=lambda account: account.deadline).budget.seconds
        self.halt(BudgetExceeded(f"the budget of {seconds:g} seconds is spent"))

    @property
    def spent(self) -> bool:
        """Whether a budget has ended, so that nothing more can be bought."""
        return isinstance(self.error, BudgetExceeded)

    async def drain(self, *, decisions: bool = True) -> None:
        """Wait for its purchases in flight, and for the `decisions` that they may complete."""
        while self.in_flight or (decisions and self.deciding):
            self.draining = True
            self.flights_ended.clear()
            await self.flights_ended.wait()

    async def compute(self, function: Callable[..., R], *arguments: Any) -> R:
        """Run `function` off the event loop. No batch is submitted until it has returned."""
        self.thinking = True
        try:
            return await asyncio.to_thread(function, *arguments)
        finally:
            self.thinking = False

    @cached_property
    def salts(self) -> list[int]:
        """A seeded hash of each item's content, or of its index if it has none."""
        seed, digests = b"%d " % self.asking.seed, self.answers.digests
        contents = (digests[number] for number in self.numbers)
        return [
            int.from_bytes(hashed(seed, b"%d" % i if d.startswith(ADDRESS) else d)[:7]) | 1
            for i, d in enumerate(contents)
        ]

    def shuffle(self) -> None:
        """Line the items up by their hashes. The order that they came in then changes no
        question, and a few more or fewer of them change only a few."""
        self.lineup = sorted(self.lineup, key=self.salts.__getitem__)

    def oriented(self, pairs: Iterable[Pair]) -> list[Pair]:
        """Each pair in the order that its slot 0 is shown: a seeded hash of the two."""
        salts = self.salts
        return [
            (i, j) if ((x := salts[i]) * (y := salts[j]) >> 54 & 1) == (x < y) else (j, i)
            for i, j in pairs
        ]

    def listed(self, indices: Sequence[int]) -> Pair:
        """What stands for a list of these items in an `Ask`. They are put in a seeded order."""
        if len(indices) == 2:
            return indices[0], indices[1]
        salts, items = self.salts, self.seen_by[self.member]
        whole = b"%d " % sum(salts[index] for index in indices)
        shown = sorted(indices, key=lambda index: hashed(whole, b"%d" % salts[index]))
        own = items.enter(self.answers.list_number([self.numbers[i] for i in shown], self.ledger))
        salts += [1] * (own + 1 - len(salts))
        return own, shown[0]

    def question(self, member: Member, i: int, j: int, slot: int) -> Question:
        """What that judge is given, with item `i` shown first; or the list that they stand for."""
        items = self.seen_by[member]
        answers, numbers, shown = items.answers, items.numbers, items.shown
        listed: tuple[Any, ...] = ()
        if member.judge.list_size:
            own = items.members(i, j)
            listed = tuple(shown[own[at]] for at in places_shown(len(own), slot))
        topic, votes = answers.topic.digest.encode(), self.asking.votes
        x, y = answers.digests[numbers[i]], answers.digests[numbers[j]]
        slots, orders = self.asking.slots, 1 + self.asking.both_orders
        lead = slot // slots * slots + slot % orders
        # Votes in both orders form other groups, and would overfill those of an earlier run.
        grouping = b" both" if votes > 1 and orders > 1 else b""
        id_ = hashed(topic, x, y, b"%d" % slot).hex()
        reasks = answers.unusable.get((numbers[i], numbers[j], slot))
        key = hashed(id_.encode(), b"%d" % reasks).hex() if reasks else id_
        voided = answers.voided.get(slot_key(numbers[i], numbers[j], slot), ())
        return Question(
            id=id_,
            key=hashed(key.encode(), b"voided %d" % len(voided)).hex() if voided else key,
            voided=tuple(dict.fromkeys(str(entry.labeller) for entry in voided)) if voided else (),
            a=listed[0] if listed else shown[i],
            b=listed[1] if listed else shown[j],
            items=listed,
            query=self.asking.query,
            vote=slot,
            panel=hashed(b"panel", topic, min(x, y), max(x, y), b"%d" % lead, grouping).hex(),
            votes=votes,
        )

    async def answer(self, pairs: list[Pair]) -> list[float]:
        slots, rounds, chances = self.asking.slots, [], []
        chunks = [pairs[start : start + _CHUNK] for start in range(0, len(pairs), _CHUNK)]
        for chunk in chunks:  # all are ordered before any is waited for
            rounds.append(
                await self._dispatcher.order(self, partial(self._asks, chunk), len(chunk) * slots)
            )
        for chunk, waiting in zip(chunks, rounds, strict=True):
            await waiting.wait()
            entries = list(map(self.answers.entries.__getitem__, waiting.keys))
            self._used += entries
            chances += self._chances(chunk, entries)
        return chances

    def _asks(self, pairs: list[Pair]) -> list[Ask]:
        lineup, numbers, slots = self.lineup, self.numbers, self.asking.slots
        shown = self.oriented([(lineup[i], lineup[j]) for i, j in pairs])
        asks = [(i, j, 0) for i, j in shown if numbers[i] != numbers[j]]
        return asks if slots == 1 else [(i, j, slot) for i, j, _ in asks for slot in range(slots)]

    def _chances(self, pairs: list[Pair], entries: list[Entry]) -> list[float]:
        """For each pair, the chance that the first is better. Equal items tie, unasked."""
        lineup, numbers, slots = self.lineup, self.numbers, self.asking.slots
        if len(entries) < len(pairs) * slots:
            equal = [numbers[lineup[i]] == numbers[lineup[j]] for i, j in pairs]
            found = iter(self._chances(list(compress(pairs, map(not_, equal))), entries))
            return [0.5 if tie else next(found) for tie in equal]
        if slots > 1:
            votes = (entries[at : at + slots] for at in range(0, len(entries), slots))
            return [_outcome(next(votes), numbers[lineup[i]]) for i, _ in pairs]
        return [
            nan if e.p is None else e.p if e.first == numbers[lineup[i]] else 1 - e.p
            for e, (i, _) in zip(entries, pairs, strict=True)
        ]

    async def sample(self, asks: Sequence[Ask]) -> list[Entry | None]:
        """Get each (i, j, slot) as one round; `i` and `j` must differ in content.

        They are bought in order. If the budget ends, those not bought are None and `spent` is true.
        """
        shown = zip(self.oriented(ask[:2] for ask in asks), asks, strict=True)
        waiting = await self._dispatcher.order(
            self, lambda: [(*pair, ask[2]) for pair, ask in shown], 0
        )
        try:
            await waiting.wait()
        except Halted:
            if not self.spent:
                raise
            await self.drain()
        entries = [self.answers.entries.get(key) for key in waiting.keys]
        if any(entries):
            self.count_round()
        self._used += filter(None, entries)
        return entries

    def use(self, entries: Sequence[Entry]) -> None:
        """Count these answers among those that the call has been given."""
        self._used += entries
        self.repeats = True

    def used(self) -> list[Entry]:
        """The answers that the call has been given."""
        return list(dict.fromkeys(self._used)) if self.repeats else self._used

    def known(self) -> list[Entry]:
        """Every answer on record about two of the items, whoever bought it."""
        entries = self.answers.among(self.seen_by[self.member].index)
        return sorted(entries, key=lambda e: slot_key(e.first, e.second, e.slot))

    def inherited(self) -> list[Entry]:
        """Those of `known` that it will not ask for again."""
        return [entry for entry in self.known() if not self.replays(entry)]

    def replays(self, entry: Entry) -> bool:
        """Whether an earlier run of this call bought it. A void leaves no plan to replay."""
        return entry.call == self.id and STAMP not in self.goal

    def owed_before(self, planned: list[Ask]) -> list[Ask]:
        """A first round. After a void, the questions that were out and the slots that it emptied
        take the place of as many of those planned."""
        if STAMP not in self.goal:
            return planned
        items, answers = self.seen_by[self.member], self.answers
        lost = filter(items.has, [*answers.on_order.values(), *items.voided(), *answers.outdated])

        def by_key(asks: Iterable[Ask]) -> dict[int, Ask]:
            keyed = ((slot_key(items.numbers[a[0]], items.numbers[a[1]], a[2]), a) for a in asks)
            return {key: ask for key, ask in keyed if key not in answers.entries}

        owed = by_key(
            (items.index[each.first], items.index[each.second], each.slot) for each in lost
        )
        return list((owed | by_key(planned)).values())[: max(len(owed), len(planned))] or planned

    def cost(self, entries: Sequence[Entry]) -> tuple[Decimal, Decimal]:
        """See `Items.cost`. For a panel or cascade it is all that the members were paid."""
        if self.member.paid:
            return self.seen_by[self.member].cost(entries)
        costs = [items.cost() for member, items in self.seen_by.items() if member.paid]
        return sum((cost for cost, _ in costs), ZERO), sum((doubt for _, doubt in costs), ZERO)

    async def recall(self) -> tuple[list[Entry], CallRecord] | None:
        """This very call and its answers, if the ledger holds it complete. Taking it as it stands
        is faster than replay, and keeps a finished job free if a release changes the algorithm."""
        store, answers = self.ledger.store, self.answers
        record = await store.call(answers.topic, self.id) if store else None
        if record is None or not record.complete or record.order is None:
            return None
        try:
            entries = [answers.entries[key] for key in record.used]
        except KeyError:  # set aside then, and to be asked again now
            return None
        refused = answers.refused and answers.refused.intersection(record.used)
        if any(answers.entries[key].p is not None for key in refused):
            return None  # set aside then, and answered since
        return entries, record

    async def start(self) -> None:
        """Record that the call has begun, and take up the questions that it left open."""
        store = self.ledger.store
        if store is not None and await store.call(self.answers.topic, self.id) is None:
            self.ledger.add(self.answers.topic, CallRecord(self.id, self.goal, self.numbers))
        await self.ledger.written()
        if self.error is None:
            self._dispatcher.resume(self)

    async def finish(
        self,
        entries: Sequence[Entry],
        order: Sequence[int],
        unplaced: Sequence[int],
        *,
        complete: bool,
    ) -> None:
        """Record the call's result. `order` has every item's index, best first."""
        if self.ledger.store is not None:
            used = [slot_key(entry.first, entry.second, entry.slot) for entry in entries]
            result = order, used, self.rounds, complete, unplaced
            stamped = any(items.answers.pair_stamps for items in self.seen_by.values())
            id_, goal = self._named() if stamped else (self.id, self.goal)  # more may have come
            self.ledger.add(self.answers.topic, CallRecord(id_, goal, self.numbers, *result))
            await self.ledger.written()
        if complete and (self.ledger.failure or isinstance(self.error, Revised)):
            raise Halted


def places_shown(count: int, slot: int) -> list[int]:
    """The order in which a list's members are shown: as entered, then reversed, then shuffled, then
    that reversed, and so on. A pair comes in the order to show it."""
    places = list(range(count))
    if count > 2 and slot > 1:
        places.sort(key=lambda place: hashed(b"%d %d" % (slot // 2, place)))
    return places[:: -1 if count > 2 and slot % 2 else 1]


def _outcome(entries: Sequence[Entry], number: int) -> float:
    votes = once_each(
        [Vote(e.first, e.second, e.p, e.labeller) for e in entries if e.p is not None]
    )
    forward = [vote.p for vote in votes if vote.first == number]
    backward = [vote.p for vote in votes if vote.first != number]
    return combine(forward, backward) if forward or backward else nan
