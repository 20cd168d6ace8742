"""What is stored, and the narrow interface that any store offers the engine."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple, Protocol

from crowdsort.money import ZERO


class Topic(NamedTuple):
    """One judge under one query. Items are numbered, and answers looked up, within a topic."""

    digest: str
    judge: str
    judge_name: str
    query: str | None
    paid: bool = True  # False for a composite, whose answers' cost is that of its members' answers


class Listing(NamedTuple):
    """An item's number within a topic, its content's digest, and a short name for people."""

    number: int
    digest: bytes
    label: str


@dataclass(slots=True, eq=False)
class Entry:
    """The answer in one of a pair's slots. `first` was shown first; `p` is None if set aside."""

    first: int
    second: int
    slot: int
    p: float | None
    cost: Decimal = ZERO
    labeller: str | None = None
    details: Mapping[str, Any] | None = None
    call: int = 0


class Charge(NamedTuple):
    """Money paid for an attempt that gave no answer."""

    first: int
    second: int
    cost: Decimal
    reason: str


class Ticket(NamedTuple):
    """A question that is out. `ticket` is None until its submission is confirmed."""

    first: int
    second: int
    slot: int
    question: str
    ticket: str | None
    held: Decimal
    since: float
    call: int


class Void(NamedTuple):
    """The end of a question's ticket."""

    question: str


class CallRecord(NamedTuple):
    """One ranking call and, once it has ended, its result.

    `items` are the input's item numbers, `order` holds indices into it, best first, and `used`
    the `slot_key`s of the answers behind that order.
    """

    id: int
    goal: Mapping[str, Any]
    items: Sequence[int]
    order: Sequence[int] | None = None
    used: Sequence[int] = ()
    rounds: int = 0
    complete: bool = False


Record = Listing | Entry | Charge | Ticket | Void | CallRecord


def slot_key(x: int, y: int, slot: int) -> int:
    """One integer for a slot of the pair of item numbers, whichever is named first."""
    return (x * (x - 1) // 2 + y if x > y else y * (y - 1) // 2 + x) + (slot << 48)


@dataclass(slots=True)
class History:
    """All that a store holds on one topic, oldest first."""

    listings: list[Listing] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    charges: list[Charge] = field(default_factory=list)
    tickets: list[Ticket] = field(default_factory=list)


class Spending(NamedTuple):
    """What a judge has been paid, what its open questions hold, and its dearest answer."""

    answers: int = 0
    cost: Decimal = ZERO
    open: int = 0
    held: Decimal = ZERO
    highest: Decimal = ZERO


class Store(Protocol):
    """Durable memory. One engine writes to a topic at a time; failures are `LedgerError`s."""

    def history(self, topic: Topic) -> History:
        """Everything recorded on the topic."""

    def call(self, topic: Topic, call: int) -> CallRecord | None:
        """The latest record of that call."""

    def judges(self) -> Mapping[str, str]:
        """The names of the judges on record, by digest."""

    def spending(self, judge: str) -> Spending:
        """The totals of the judge with that digest, over all its topics."""

    def tickets(self, judge: str) -> Collection[tuple[Topic, Ticket]]:
        """That judge's open questions."""

    def write(self, records: Sequence[tuple[Topic, Record]]) -> None:
        """Store all the records or none. When it returns, they survive the process's death."""

    def sync(self) -> None:
        """Make what has been written survive the machine's death too."""

    def close(self, unsaved: Sequence[tuple[Topic, Record]] = ()) -> None:
        """Let go of the store, making a last effort to keep records that `write` refused."""
