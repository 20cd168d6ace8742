"""Several ledgers as one: every answer once, and all that was paid.

A row that two ledgers share, because one was copied from the other, is known by its time. Where
each bought the same question, the first ledger's answer keeps its place. The other becomes a
further vote on the pair if it differs. If not, it may be one person's answer collected twice, so
only its cost is kept. A labeller's latest void or restoration stands, whichever ledger has it.
"""

from __future__ import annotations

import contextlib
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass
from decimal import Decimal
from itertools import count
from math import isqrt
from pathlib import Path
from typing import Any

from crowdsort.errors import InputError
from crowdsort.ledger.copies import copy, draft_of, may_replace
from crowdsort.ledger.opening import open_reader
from crowdsort.ledger.places import Place
from crowdsort.ledger.records import Charge, Entry, Listing, Record, Ticket, Topic, slot_key
from crowdsort.ledger.rows import (
    Row,
    call_from,
    charge_from,
    entry_from,
    holds_from,
    ticket_from,
    to_row,
)
from crowdsort.ledger.sqlite.ledger import Ledger
from crowdsort.ledger.sqlite.reader import LedgerReader
from crowdsort.money import ZERO


@dataclass(slots=True)
class Merged:
    """The answers in the new ledger, and how many questions more than one ledger had paid for."""

    answers: int = 0
    bought_twice: int = 0


def merge(sources: Sequence[Place], target: Place) -> Merged:
    """Write a new ledger. The sources are only read, and jobs may be running on them."""

    def check(_: object = None) -> None:
        if not may_replace(target, sources):
            raise InputError(f"{target} exists: name a new place for the merged ledger")

    check()
    merged = Merged()
    with contextlib.ExitStack() as stack:
        readers = [stack.enter_context(open_reader(source)) for source in sources]
        draft = stack.enter_context(draft_of(target, sources, check))
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=draft.parent)))
        copies = []
        for number, reader in enumerate(readers):  # each stands still, and is whole
            copy(reader, scratch / str(number))
            copies.append(stack.enter_context(LedgerReader(scratch / str(number))))
        ledger = stack.enter_context(contextlib.closing(Ledger(draft)))
        later = {a: [b for b in copies if b is not a and b.follows(a)] for a in copies}
        voidings = dict.fromkeys(voiding for each in copies for voiding in each.voidings())
        ledger.void(sorted(voidings, key=lambda voiding: voiding.at))
        for topic in _topics(copies):
            union = _Union(topic, merged, {voiding.labeller for voiding in voidings})
            for each in copies:
                union.add(each)
            for each in copies:
                union.add_open(each, later[each])
            ledger.commit([(topic, row) for row in union.rows])
            ledger.forget(topic)
        merged.answers = ledger.select("SELECT count(p) FROM answers")[0][0]
    return merged


def _topics(ledgers: Sequence[LedgerReader]) -> Iterator[Topic]:
    """Each once."""
    sql = "SELECT 1 FROM topics WHERE digest = ?"
    for number, ledger in enumerate(ledgers):
        for topic in ledger.each_topic():
            if not any(earlier.select(sql, topic.digest) for earlier in ledgers[:number]):
                yield topic


def _bought_twice(entry: Entry) -> Charge:
    return Charge(entry.first, entry.second, entry.cost, "bought twice")


def _renumbered(key: int, numbers: dict[int, int]) -> int:
    slot, pair = divmod(key, 1 << 48)
    high = (1 + isqrt(1 + 8 * pair)) // 2
    return slot_key(numbers[high], numbers[pair - high * (high - 1) // 2], slot)


class _Union:
    """One topic's rows in the new ledger. `doubted` has all who were ever voided."""

    def __init__(self, topic: Topic, merged: Merged, doubted: Set[str]) -> None:
        self._topic, self._merged, self._doubted = topic, merged, doubted
        self.rows: list[Row] = []
        self._numbers: dict[bytes, int] = {}
        self._renumbered: dict[LedgerReader, dict[int, int]] = {}
        self._answers: dict[int, Entry] = {}
        self._said: set[tuple[int, str | None, float]] = set()
        #: Each source's slots that hold an answer or have had an attempt, and when the last was.
        self._settled: dict[LedgerReader, dict[int, float]] = {}
        self._moved: dict[tuple[Any, ...], list[int]] = {}
        self._charges: Counter[tuple[Any, ...]] = Counter()
        self._doubts: dict[tuple[Any, ...], Decimal] = {}
        self._tickets: dict[int, Ticket] = {}
        self._complete: dict[int, bool] = {}

    def _write(self, record: Record, at: float) -> None:
        self.rows.append(to_row(record, at))

    def add(self, source: LedgerReader) -> None:
        """Take in a ledger's items, answers, charges and calls."""
        numbers = self._renumbered[source] = {}
        settled = self._settled[source] = {}
        for number, digest, label in source.rows("items", self._topic):
            if digest not in self._numbers:
                self._numbers[digest] = len(self._numbers)
                self._write(Listing(self._numbers[digest], digest, label), 0)
            numbers[number] = self._numbers[digest]
        keys, charges = {}, list[tuple[Charge, float]]()
        seen: Counter[tuple[Any, ...]] = Counter()
        for row in source.rows("answers", self._topic):
            entry, at = entry_from(row), row[8]
            old = slot_key(entry.first, entry.second, entry.slot)
            entry.first, entry.second = numbers[entry.first], numbers[entry.second]
            settled[slot_key(entry.first, entry.second, entry.slot)] = at
            name = entry.first, entry.second, *row[3:9]  # not its slot, which a merge may change
            places = self._moved.setdefault(name, [])
            if seen[name] == len(places):
                places.append(self._place(entry, at, charges))
            keys[old] = places[seen[name]]
            seen[name] += 1
        for row in source.rows("charges", self._topic):
            charge = charge_from(row)
            charge = charge._replace(first=numbers[charge.first], second=numbers[charge.second])
            charges.append((charge, row[4]))
            if charge.slot is not None:
                key = slot_key(charge.first, charge.second, charge.slot)
                settled[key] = max(row[4], settled.get(key, 0))
        self._charge(charges)
        for row in source.rows("calls", self._topic):
            call = call_from(row)
            if not self._complete.get(call.id) and (call.order or call.id not in self._complete):
                self._complete[call.id] = call.complete
                items, used = (
                    [numbers[n] for n in call.items],
                    [keys[k] if k in keys else _renumbered(k, numbers) for k in call.used],
                )
                self._write(call._replace(items=items, used=used), row[7])

    def _place(self, entry: Entry, at: float, charges: list[tuple[Charge, float]]) -> int:
        """Enter an answer that no earlier ledger had, and return its key."""
        key = slot_key(entry.first, entry.second, entry.slot)
        there = self._answers.get(key)
        if entry.labeller in self._doubted or (self._doubted and not self._topic.paid):
            # The slot may have been asked again. Reading decides which of its answers counts.
            said = key, entry.labeller, entry.given
            if entry.labeller is not None and said in self._said and self._topic.paid:
                self._merged.bought_twice += 1
                charges.append((_bought_twice(entry), at))
                return key
            self._said.add(said)
            self._charges[_bought_twice(entry), at] += 1
            self._write(entry, at)
            return key
        if there is not None and there.p is not None:
            if entry.p is None:
                return key
            self._merged.bought_twice += self._topic.paid
            if to_row(there, 0)[1][:7] == to_row(entry, 0)[1][:7]:
                charges.append((_bought_twice(entry), at))
                return key
            start = entry.slot + 1 + (entry.first == there.first)  # slots alternate in order shown
            free = (
                s
                for s in count(start, 2)
                if slot_key(entry.first, entry.second, s) not in self._answers
            )
            entry.slot = next(free)
            key = slot_key(entry.first, entry.second, entry.slot)
        self._answers[key] = entry
        self._charges[_bought_twice(entry), at] += 1  # as an earlier merge may have entered it
        self._write(entry, at)
        return key

    def _charge(self, charges: Sequence[tuple[Charge, float]]) -> None:
        """Enter one ledger's charges, less those that another has brought."""
        seen: Counter[tuple[Any, ...]] = Counter()
        for name in charges:
            seen[name] += 1
            if seen[name] > self._charges[name]:
                self._charges[name] += 1
                charge, at = name
                if charge.kind == "unconfirmed":  # two copies may each have taken one doubt back
                    place = charge.first, charge.second, charge.slot
                    doubt = self._doubts.get(place, ZERO)
                    charge = charge._replace(cost=max(charge.cost, -doubt))
                    self._doubts[place] = doubt + charge.cost
                self._write(charge, at)

    def add_open(self, source: LedgerReader, later: Sequence[LedgerReader]) -> None:
        """Take in a ledger's calls in flight and its tickets, less those that a `later` copy of it
        has seen to their end."""
        numbers, charges = self._renumbered[source], []

        def ended(key: int, since: float) -> bool:
            return any(self._settled[other].get(key, 0) >= since for other in later)

        for block in source.rows("blocks", self._topic):
            for held in holds_from(block):
                held = held._replace(first=numbers[held.first], second=numbers[held.second])
                if not ended(slot_key(held.first, held.second, held.slot or 0), block[1]):
                    charges.append((held.abandoned(), block[1]))
        for ticket in map(ticket_from, source.rows("tickets", self._topic)):
            ticket = ticket._replace(first=numbers[ticket.first], second=numbers[ticket.second])
            key = slot_key(*ticket[:3])
            kept, answer = self._tickets.get(key), self._answers.get(key)
            same = kept is not None and (kept.question, kept.since) == (
                ticket.question,
                ticket.since,
            )
            if ended(key, ticket.since) or (same and ticket.ticket is None):
                continue
            if same or (kept is None and (answer is None or answer.p is None)):
                self._tickets[key] = ticket
                self._write(ticket, 0)
            else:
                self._merged.bought_twice += 1
                lost = Charge(*ticket[:2], ticket.held, "bought twice", None, "unconfirmed")
                charges.append((lost, ticket.since))
        self._charge(charges)
