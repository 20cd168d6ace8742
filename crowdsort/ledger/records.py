"""What a ledger holds. A mistake in it is corrected by a new record, never by an edit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, ClassVar, Literal, NamedTuple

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
    """The answer in one of a pair's slots. `first` was shown first; `p` is None if set aside.

    `given` is the Unix time at which its labeller gave it, if it has one.
    """

    first: int
    second: int
    slot: int
    p: float | None
    cost: Decimal = ZERO
    labeller: str | None = None
    details: Mapping[str, Any] | None = None
    call: int = 0
    given: float = 0.0
    #: What it adds to a count of comparisons.
    comparisons: ClassVar[int] = 1

    @property
    def reason(self) -> str:
        """Why the question was set aside."""
        return str((self.details or {}).get("reason", ""))


class FurtherEntry(Entry):
    """An answer that came with another, in one purchase. That one has the cost and the count."""

    __slots__ = ()
    comparisons = 0


Kind = Literal["failed", "unusable", "unconfirmed", "carried in", "carried out"]


class Charge(NamedTuple):
    """Money for an attempt that gave no answer.

    It `failed`, or its reply was `unusable`, at a cost that the judge stated; or it is in doubt,
    and charged its bound as `unconfirmed`. An unconfirmed charge below zero takes earlier ones
    back. `slot` is None if no later attempt can be a repeat of this one.

    An answer to a question that a job left open before it was changed counts against the changed
    job. Its cost and its count are `carried out` of its own topic, and `carried in` to another.
    """

    first: int
    second: int
    cost: Decimal
    reason: str
    slot: int | None = None
    kind: Kind = "failed"

    @property
    def comparisons(self) -> int:
        """What it adds to a count of comparisons."""
        return (self.kind == "carried in") - (self.kind == "carried out")


class Held(NamedTuple):
    """The most that one call in flight can cost. `slot` is as for a `Charge`."""

    first: int
    second: int
    slot: int | None
    amount: Decimal

    def abandoned(self) -> Charge:
        """What it is charged if its owner dies."""
        reason = "the job ended while the call was in flight"
        return Charge(self.first, self.second, self.amount, reason, self.slot, "unconfirmed")


class Block(NamedTuple):
    """The holds of all of a topic's calls in flight. It replaces the topic's last block."""

    holds: Sequence[Held]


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


class Voiding(NamedTuple):
    """A labeller's answers, those to come too, are void from the Unix time `since`; with None they
    count again. It was recorded `at`, and replaces the labeller's earlier ones.

    `judge` is the name of the judge whose back end has the same, or "" for the owner's command.
    """

    labeller: str
    since: float | None
    at: float
    judge: str = ""


class CallRecord(NamedTuple):
    """One ranking call and, once it has ended, its result.

    `items` are the input's item numbers, `order` holds indices into it, best first, and `used`
    the `slot_key`s of the answers behind that order. `unplaced` are the indices whose place
    in it is a guess; format 1 did not say, which reads as None.
    """

    id: int
    goal: Mapping[str, Any]
    items: Sequence[int]
    order: Sequence[int] | None = None
    used: Sequence[int] = ()
    rounds: int = 0
    complete: bool = False
    unplaced: Sequence[int] | None = ()


Record = Listing | Entry | Charge | Block | Ticket | Void | CallRecord


def slot_key(x: int, y: int, slot: int) -> int:
    """One integer for a slot of the pair of item numbers, whichever is named first."""
    return (x * (x - 1) // 2 + y if x > y else y * (y - 1) // 2 + x) + (slot << 48)


@dataclass(slots=True)
class History:
    """All that a store holds on one topic, oldest first. See `voids.sift` for the last two."""

    listings: list[Listing] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    charges: list[Charge] = field(default_factory=list)
    tickets: list[Ticket] = field(default_factory=list)
    voided: list[Entry] = field(default_factory=list)
    moved: list[Entry] = field(default_factory=list)


class Spending(NamedTuple):
    """What a judge has been paid, what its open questions hold, and its dearest answer.

    `unconfirmed` is the part of `cost` that is in doubt. `in_flight` is what the blocks of live
    owners hold, and no part of `cost`. `answered` says that not all of `answers` were set aside.
    """

    answers: int = 0
    cost: Decimal = ZERO
    open: int = 0
    held: Decimal = ZERO
    highest: Decimal = ZERO
    unconfirmed: Decimal = ZERO
    in_flight: Decimal = ZERO
    answered: bool = False


@dataclass(slots=True)
class Labeller:
    """One person's answers, the part of them that is voided, and when they gave the last."""

    answers: int = 0
    cost: Decimal = ZERO
    voided: int = 0
    voided_cost: Decimal = ZERO
    last: float = 0.0

    def add(self, count: int, cost: Decimal, given: float, voided: bool) -> None:
        self.answers += count
        self.cost += cost
        self.voided += count * voided
        self.voided_cost += cost * voided
        self.last = max(self.last, given)
