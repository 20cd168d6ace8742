"""A topic's answers in memory, so that none is bought twice."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Collection
from decimal import Decimal
from itertools import combinations
from typing import TYPE_CHECKING

from crowdsort.engine.journal import Journal
from crowdsort.engine.records import Entry, History, Listing, Ticket, Topic, slot_key
from crowdsort.judging.items import label_of
from crowdsort.money import ZERO

if TYPE_CHECKING:
    from crowdsort.engine.call import Request

_IDLE_BOOKS = 8
ADDRESS = b"no content; address "


class Book:
    """One topic. `entries`, `open` (being asked) and `tickets` (out since an earlier run) are
    keyed by `slot_key`."""

    def __init__(self, topic: Topic, history: History, keep_set_aside: bool) -> None:
        self.topic = topic
        self.digests = [listing.digest for listing in history.listings]
        #: Whether the judge has given any answer. If not, its refusals are not kept.
        self.answered = any(entry.p is not None for entry in history.entries)
        self.entries = {
            slot_key(entry.first, entry.second, entry.slot): entry
            for entry in history.entries
            if entry.p is not None or (keep_set_aside and self.answered)
        }
        #: The slots that were once set aside.
        self.refused = {slot_key(e.first, e.second, e.slot) for e in history.entries if e.p is None}
        self.charges = history.charges
        self.tickets = {slot_key(*ticket[:3]): ticket for ticket in history.tickets}
        self.open: dict[int, Request] = {}
        self.slots = 1 + (max(self.entries, default=0) >> 48)
        self.users = 0
        self._numbers = {digest: number for number, digest in enumerate(self.digests)}

    def number(self, digest: bytes, item: object, journal: Journal) -> int:
        """The item's number, which is new and recorded if the topic has not met it."""
        number = self._numbers.get(digest)
        if number is None:
            number = self._numbers[digest] = len(self.digests)
            self.digests.append(digest)
            if journal.store is not None:
                journal.add(self.topic, Listing(number, digest, label_of(item)))
        return number

    def among(self, numbers: Collection[int]) -> list[Entry]:
        """Every answer about two of these items. `numbers` is a set or a dict's keys."""
        if len(numbers) ** 2 * self.slots > len(self.entries):
            return [e for e in self.entries.values() if e.first in numbers and e.second in numbers]
        pairs = combinations(numbers, 2)
        keys = (slot_key(x, y, slot) for x, y in pairs for slot in range(self.slots))
        return [self.entries[key] for key in keys if key in self.entries]

    def wasted(self, numbers: Collection[int]) -> Decimal:
        """What failed attempts on these items were billed."""
        costs = (c.cost for c in self.charges if c.first in numbers and c.second in numbers)
        return sum(costs, ZERO)


class Shelf:
    """The books in use. With a store to reload them from, only a few idle ones are kept."""

    def __init__(self, keep_set_aside: bool) -> None:
        self._keep_set_aside = keep_set_aside
        self._books: dict[str, Book] = {}
        self._idle: OrderedDict[str, None] = OrderedDict()
        self._keepsakes: dict[int, object] = {}

    def borrow(self, topic: Topic, journal: Journal) -> Book:
        """The topic's book, until `give_back`."""
        book = self._books.get(topic.digest)
        if book is None:
            journal.flush()
            history = journal.store.history(topic) if journal.store else History()
            book = self._books[topic.digest] = Book(topic, history, self._keep_set_aside)
        self._idle.pop(topic.digest, None)
        book.users += 1
        return book

    def give_back(self, book: Book, journal: Journal) -> None:
        """End a `borrow`."""
        book.users -= 1
        if journal.store is not None and not journal.failure and not book.users:
            self._idle[book.topic.digest] = None
            if len(self._idle) > _IDLE_BOOKS:
                oldest, _ = self._idle.popitem(last=False)
                if not self._books[oldest].open:
                    del self._books[oldest]

    def address(self, thing: object) -> bytes:
        """A stand-in digest for what has no content to go by, good while this shelf lasts."""
        self._keepsakes[id(thing)] = thing  # so that its id is never another's
        return ADDRESS + b"%x" % id(thing)

    def forget_ticket(self, topic: Topic, ticket: Ticket) -> None:
        """Drop a question that was withdrawn."""
        if topic.digest in self._books:
            self._books[topic.digest].tickets.pop(slot_key(*ticket[:3]), None)

    def forget_open(self) -> None:
        """Drop the requests of an engine that has closed."""
        for book in self._books.values():
            book.open.clear()
