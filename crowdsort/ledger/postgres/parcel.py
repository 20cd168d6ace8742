"""What a worker sends in one transaction, as the schema's `exchange` takes it."""

from __future__ import annotations

import json
import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from crowdsort.ledger.postgres.connection import escaped, needs_escaping
from crowdsort.ledger.records import Block, CallRecord, Charge, Entry, Ticket, Void
from crowdsort.ledger.rows import storable, to_row
from crowdsort.ledger.store import Records
from crowdsort.money import ZERO


@dataclass(slots=True)
class Owned:
    """A topic that the worker owns: its id, what its open questions hold, and its calls' ids."""

    id: int
    tickets: dict[str, Decimal] = field(default_factory=dict)
    calls: set[int] = field(default_factory=set)


@dataclass(slots=True)
class _Totals:
    """What the parcel adds to one judge's."""

    answers: int = 0
    cost: Decimal = ZERO
    open: int = 0
    holds: Decimal = ZERO
    highest: Decimal = ZERO
    unconfirmed: Decimal = ZERO
    answered: bool = False


class Parcel:
    """`rows` has lists of values by kind. Of a ticket, a block or a call, only the last is sent."""

    def __init__(self) -> None:
        self.rows: defaultdict[str, list[Any]] = defaultdict(list)
        #: The ids of the topics to release, by digest.
        self.releases: dict[str, int] = {}
        self.pauses: dict[str, float] = {}
        self._last: dict[tuple[object, ...], tuple[str, tuple[Any, ...]]] = {}
        self._totals: defaultdict[str, _Totals] = defaultdict(_Totals)

    def add(self, records: Records, topics: Mapping[str, Owned]) -> None:
        """Take in records on these topics."""
        now, answers = time.time(), self.rows["answers"]
        rows = [to_row(record, now) for _, record in records]  # all of them, or none
        for (topic, record), (kind, values) in zip(records, rows, strict=True):
            owned = topics[topic.digest]
            if isinstance(record, Entry):
                answers.append((owned.id, *values))
                totals = self._totals[topic.judge]
                totals.answers += record.comparisons
                totals.answered = totals.answered or record.p is not None
                if record.cost:
                    totals.cost += record.cost
                    totals.highest = max(totals.highest, record.cost)
            elif isinstance(record, Block):
                self._last[owned.id,] = kind, (owned.id, *values)
            elif isinstance(record, CallRecord):
                owned.calls.add(record.id)
                self._last[owned.id, record.id] = kind, (owned.id, *values)
            elif isinstance(record, Ticket | Void):
                self._count_ticket(record, owned.tickets, self._totals[topic.judge])
                values = tuple(storable(v) if isinstance(v, str) else v for v in values)
                self._last[owned.id, record.question] = kind, (owned.id, *values)
            else:
                self.rows[kind].append((owned.id, *values))
                if isinstance(record, Charge):
                    totals = self._totals[topic.judge]
                    totals.answers += record.comparisons
                    totals.cost += record.cost
                    totals.unconfirmed += record.cost * (record.kind == "unconfirmed")

    def _count_ticket(self, record: Ticket | Void, held: dict[str, Decimal], sums: _Totals) -> None:
        if record.question in held:
            sums.open, sums.holds = sums.open - 1, sums.holds - held.pop(record.question)
        if isinstance(record, Ticket):
            held[record.question] = record.held
            sums.open, sums.holds = sums.open + 1, sums.holds + record.held

    def text(self) -> str:
        """As JSON. Nothing may be added afterwards."""
        rows = self.rows
        for kind, values in self._last.values():
            rows[kind].append(values)
        for judge, t in self._totals.items():
            sums = t.answers, t.cost, t.open, t.holds, t.highest, t.unconfirmed, t.answered
            rows["totals"].append((judge, *sums))
        rows["releases"], rows["pauses"] = [*self.releases.values()], sorted(self.pauses.items())
        sent = {kind: values for kind, values in rows.items() if values}
        text = _encode(sent)
        return _encode(escaped(sent)) if needs_escaping(text) else text


def _plain(value: bytes | Decimal) -> str:
    return value.hex() if isinstance(value, bytes) else str(value)


_encode = json.JSONEncoder(
    ensure_ascii=False, check_circular=False, separators=(",", ":"), default=_plain
).encode
