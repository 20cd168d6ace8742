"""What is known or on order, so that nothing is bought twice."""

from __future__ import annotations

import asyncio
import contextlib
from collections import Counter, OrderedDict
from collections.abc import Collection, Iterator, Sequence
from decimal import Decimal
from itertools import combinations, islice
from typing import Any

from crowdsort.judging.items import label_of
from crowdsort.ledger.lists import is_list, list_digest, list_of, lists_in, too_long
from crowdsort.ledger.records import Charge, Entry, History, Listing, Topic, slot_key
from crowdsort.ledger.voids import Voids, further_vote, key_of, sift, stamp
from crowdsort.ledger.writer import Writer
from crowdsort.money import ZERO

_IDLE_TOPICS = 8

Place = tuple[int, int, int]  # the number of the item shown first, the second's, and the slot


class Answers:
    """One topic. `entries`, `voided`, `on_order` and `tickets` are keyed by `slot_key`."""

    def __init__(self, topic: Topic, history: History, keep_set_aside: bool, working: bool) -> None:
        self.topic = topic
        #: The items that the ledger held when the topic was read, and then every item's digest.
        self.listed = [listing for listing in history.listings if not is_list(listing)]
        #: Each list's members. See `ledger/lists.py`.
        self.lists = lists_in(history.listings)
        self.digests = [listing.digest for listing in history.listings]
        #: Whether the judge has given any answer here. Its refusals are kept only if so, or if
        #: other topics show it to be `working`: they may all have been for a bad key. A refused
        #: list is kept all the same, since its items are asked about again in parts.
        self.answered = any(e.p is not None for e in history.entries) or bool(history.voided)
        self.entries = {
            slot_key(entry.first, entry.second, entry.slot): entry
            for entry in history.entries
            if entry.p is not None
            or (keep_set_aside and (self.answered or working or len(self.members(entry)) > 2))
            or too_long(entry)
        }
        #: The slots that were once set aside.
        self.refused = {slot_key(e.first, e.second, e.slot) for e in history.entries if e.p is None}
        #: The `Purchase` of each answer that is being bought.
        self.on_order: dict[int, Any] = {}
        #: The questions that an earlier run left out with people or in a batch.
        self.tickets = {slot_key(*ticket[:3]): ticket for ticket in history.tickets}
        self.charges: list[Charge] = []
        #: Each question's unusable replies, and what is unconfirmed of it since the last of them.
        self.unusable: Counter[Place] = Counter()
        self.doubts: dict[Place, Decimal] = {}
        for charge in history.charges:
            self.note(charge)
        #: The answers that were paid for and do not count, and those that are further votes.
        self.voided: dict[int, list[Entry]] = {}
        self.moved = history.moved
        #: The stamps of both, by the key of their pair's first slot. See `ledger/voids.py`.
        self.pair_stamps: Counter[int] = Counter()
        for entry in history.voided:
            self.void(entry)
        for entry in history.moved:
            self.pair_stamps[slot_key(entry.first, entry.second, 0)] += stamp([], [entry])
        #: A panel's or cascade's decisions. See `decisions.py`.
        self.unreviewed = [] if topic.paid else [e for e in history.entries if e.p is not None]
        self.outdated: list[Entry] = []
        self.slots = 1 + (max(self.entries, default=0) >> 48)
        self.users = 0
        self._numbers = {digest: number for number, digest in enumerate(self.digests)}

    def number(self, digest: bytes, item: object, ledger: Writer) -> int:
        """The item's number, which is new and recorded if the topic has not met it."""
        number = self._numbers.get(digest)
        if number is None:
            number = self._numbers[digest] = len(self.digests)
            self.digests.append(digest)
            if ledger.store is not None:
                ledger.add(self.topic, Listing(number, digest, label_of(item)))
        return number

    def list_number(self, members: Sequence[int], ledger: Writer) -> int:
        """The same for a list of these item numbers, in this order."""
        digest = list_digest(self.digests[member] for member in members)
        number = self.number(digest, f"a list of {len(members)}", ledger)
        self.lists[number] = members
        return number

    def note(self, charge: Charge) -> None:
        """Take in a charge."""
        self.charges.append(charge)
        if charge.slot is not None:
            place = charge.first, charge.second, charge.slot
            if charge.kind == "unconfirmed":
                self.doubts[place] = self.doubts.get(place, ZERO) + charge.cost
            elif charge.kind == "unusable":
                self.unusable[place] += 1
                self.doubts.pop(place, None)

    def void(self, entry: Entry) -> None:
        """Take in an answer that is void."""
        self.voided.setdefault(key_of(entry), []).append(entry)
        self.pair_stamps[slot_key(entry.first, entry.second, 0)] += stamp([entry], [])

    def add_beside(self, key: int, entry: Entry) -> None:
        """Take in an answer whose slot has one, as `sift` will when the ledger is next read."""
        if self.entries[key].p is None:
            self.entries[key] = entry
        elif entry.p is not None:
            entry = further_vote(entry, self.entries, self.voided, self.on_order, self.tickets)
            self.entries[key_of(entry)], self.slots = entry, max(self.slots, entry.slot + 1)
            self.moved.append(entry)
            self.pair_stamps[slot_key(entry.first, entry.second, 0)] += stamp([], [entry])

    def first_heard(self, entry: Entry) -> Entry | None:
        """The answer on record, void or not, of which this is only a repeat: it is the same
        person's, and was given no later."""
        key = key_of(entry)
        known = filter(None, [self.entries.get(key), *self.voided.get(key, ())])
        same = (e for e in known if e.labeller == entry.labeller and entry.given <= e.given)
        return next(same, None)

    def sifted(self, voids: Voids) -> History:
        """All that it holds, as a ledger would give it under these voids."""
        voided = [entry for own in self.voided.values() for entry in own]
        entries = list(dict.fromkeys([*voided, *self.outdated, *self.entries.values()]))
        listings = [Listing(number, digest, "") for number, digest in enumerate(self.digests)]
        tickets = list(self.tickets.values())
        history = History(listings, entries, self.charges, tickets, moved=self.moved)
        return sift(history, voids) if self.topic.paid else history

    def members(self, entry: Entry) -> Sequence[int]:
        """The numbers of the items that an answer is about."""
        number = list_of(entry, self.lists)
        return (entry.first, entry.second) if number is None else self.lists[number]

    def among(self, numbers: Collection[int]) -> list[Entry]:
        """Every answer about these items alone. `numbers` is a set or a dict's keys."""
        if self.lists:
            lists = (n for n, own in self.lists.items() if all(m in numbers for m in own))
            numbers = {*numbers, *lists}
        if len(numbers) ** 2 * self.slots > len(self.entries):
            return [e for e in self.entries.values() if e.first in numbers and e.second in numbers]
        pairs = combinations(numbers, 2)
        keys = (slot_key(x, y, slot) for x, y in pairs for slot in range(self.slots))
        return [self.entries[key] for key in keys if key in self.entries]


class Items:
    """A call's items as one judge knows them: the topic's answers, each item's number there, and
    what the judge is given for each. The lists of those items are numbered after them."""

    def __init__(self, answers: Answers, numbers: list[int], shown: Sequence[Any]) -> None:
        self.answers, self.shown = answers, shown
        self.numbers = numbers
        #: From each number to the first item that has it.
        self.index = {number: i for i, number in reversed(list(enumerate(numbers)))}
        for number, members in answers.lists.items():
            if all(member in self.index for member in members):
                self.enter(number)

    def enter(self, number: int) -> int:
        """The index that stands for a list."""
        if number not in self.index:
            self.index[number] = len(self.numbers)
            self.numbers.append(number)
        return self.index[number]

    def members(self, i: int, j: int) -> list[int]:
        """The indices of the items that a question on these two is about."""
        lists = self.answers.lists
        listed = lists.get(self.numbers[i]) or lists.get(self.numbers[j])
        return [i, j] if listed is None else [self.index[member] for member in listed]

    def has(self, pair: Any) -> bool:
        """Whether a record's `first` and `second` are both among the items."""
        return pair.first in self.index and pair.second in self.index

    def voided(self) -> list[Entry]:
        """The void answers on the items."""
        return [entry for own in self.answers.voided.values() for entry in own if self.has(entry)]

    def unused(self) -> int:
        """The comparisons on the items that were paid for, and are no answer that counts."""
        entries = filter(self.has, [*self.voided(), *self.answers.outdated])
        charges = filter(self.has, self.answers.charges)
        return sum(e.comparisons for e in entries) + sum(c.comparisons for c in charges)

    def cost(self, entries: Sequence[Entry] | None = None) -> tuple[Decimal, Decimal]:
        """What these answers cost, by default all on the items, with every charge and void answer
        on the items; and how much of that is unconfirmed."""
        entries = self.answers.among(self.index) if entries is None else entries
        entries = [*entries, *self.voided()] if self.answers.voided else entries
        charges = list(filter(self.has, self.answers.charges))
        paid = sum((entry.cost for entry in entries if entry.cost), ZERO)
        unconfirmed = sum((c.cost for c in charges if c.kind == "unconfirmed"), ZERO)
        return sum((charge.cost for charge in charges), paid), unconfirmed


class Topics:
    """The topics in memory. With a ledger to read them from again, few idle ones are kept, and
    none if another process may be waiting for them."""

    def __init__(self, keep_set_aside: bool) -> None:
        self._keep_set_aside = keep_set_aside
        #: The judges that have given an answer on any topic in the ledger.
        self.working: set[str] = set()
        self._owned: dict[Topic, Answers] = {}
        self._idle: OrderedDict[Topic, None] = OrderedDict()
        self._claiming: dict[Topic, asyncio.Event] = {}

    async def borrow(self, topic: Topic, ledger: Writer) -> Answers:
        """The topic's answers, until `give_back`."""
        while (store := ledger.store) is not None and topic not in self._owned:
            if topic in self._claiming:
                await self._claiming[topic].wait()
                continue
            with self._changing(topic):
                await self.release_idle(ledger)
                self._add(topic, await store.claim(topic))
        answers = self._owned.get(topic) or self._add(topic, History())
        self._idle.pop(topic, None)
        answers.users += 1
        return answers

    def _add(self, topic: Topic, history: History) -> Answers:
        working = topic.judge in self.working
        answers = self._owned[topic] = Answers(topic, history, self._keep_set_aside, working)
        return answers

    @contextlib.contextmanager
    def _changing(self, topic: Topic) -> Iterator[None]:
        """While it is being claimed or released."""
        changed = self._claiming[topic] = asyncio.Event()
        try:
            yield
        finally:
            del self._claiming[topic]
            changed.set()

    async def release_idle(self, ledger: Writer) -> None:
        """One with purchases on order stays until they have ended."""
        kept = 0 if ledger.store is None or ledger.store.sharing else _IDLE_TOPICS
        oldest = islice(self._idle, max(0, len(self._idle) - kept))
        free = [topic for topic in oldest if not self._owned[topic].on_order]
        if not free or ledger.failure:
            return
        with contextlib.ExitStack() as releasing:
            for topic in free:
                del self._idle[topic], self._owned[topic]
                releasing.enter_context(self._changing(topic))
            await ledger.written()
            for topic in free:
                if ledger.store is not None:
                    await ledger.store.release(topic)

    def give_back(self, answers: Answers) -> None:
        """End a `borrow`."""
        answers.users -= 1
        if not answers.users:
            self._idle[answers.topic] = None

    def apply(self, voids: Voids) -> None:
        """For topics that no ledger can give again. None may be in use."""
        for topic, answers in list(self._owned.items()):
            self._add(topic, answers.sifted(voids))

    def forget_orders(self) -> None:
        """Drop the purchases of an engine that has closed."""
        for answers in self._owned.values():
            answers.on_order.clear()
