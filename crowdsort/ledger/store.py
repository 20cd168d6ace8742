"""All that the engine asks of storage. tests/ledger/test_contract.py holds every store to it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple, Protocol

from crowdsort.errors import CrowdsortError
from crowdsort.ledger.records import CallRecord, History, Record, Spending, Ticket, Topic, Voiding

Records = Sequence[tuple[Topic, Record]]


class Amounts(NamedTuple):
    """Comparisons, and money."""

    comparisons: Decimal | int
    money: Decimal | int


class Request(NamedTuple):
    """For an allowance: the most that this connection's own spending, holds included, may come to.

    Comparisons are the answers and open questions of the judge `top`, and money is what goes to
    the judges `paid`. If the `caps` leave `least` for it, in both, it is given all that they leave,
    up to `most`. If not it has `keep`, where None says that it holds nothing and wants nothing.
    It is `paying` if any of that money may yet come free. A panel's decision holds only a count.
    """

    top: str
    paid: Sequence[str]
    caps: tuple[int | None, Decimal | None]
    keep: Amounts | None = None
    least: Amounts | None = None
    most: Amounts | None = None
    paying: bool = False


class Allowed(NamedTuple):
    """The reply. `own` and `others` are what is recorded as spent, by this connection and by all
    others, with the part of each that is unconfirmed. `holding` counts the others who now have an
    allowance for any of these judges, and `paying` those of them who are paying or have been given
    more money. `highest` has each judge's dearest answer."""

    allowance: Amounts | None
    own: Amounts
    own_unconfirmed: Decimal
    others: Amounts
    others_unconfirmed: Decimal
    holding: int
    paying: int
    highest: Mapping[str, Decimal]


class Sharing(Protocol):
    """What a store adds if several processes may write to its ledger at once."""

    #: How many claims have yet to hear whether their topics are free.
    claiming: int

    def watch(self, on_failure: Callable[[CrowdsortError], None]) -> None:
        """Have this called if the connection loses its topics, or the ledger for good."""

    def stop_waiting(self, error: CrowdsortError) -> None:
        """Have every claim that is waiting for another owner, now or later, raise this."""

    async def allow(self, request: Request) -> Allowed:
        """Replace this connection's allowance. Spending and all allowances stay within the caps."""

    async def book(self, judge: str, spacing: float, count: int) -> float:
        """Take the judge's next free times to start a call, which are `spacing` seconds apart.
        Returns the seconds until the first."""

    def pause(self, judge: str, seconds: float) -> None:
        """Have all others start no call to the judge for so long."""

    def delay(self, judge: str) -> float:
        """0 if a call may start now, or else the seconds after which to ask again. It may not while
        the judge is paused, or while its answer might not be recorded."""


class Store(Protocol):
    """One user's connection to a ledger. Any method may wait, and fails with `LedgerError`.

    A topic has one owner at a time, who alone writes to it. The owner holds money for its calls in
    flight by writing a `Block`, which every reader's `spending` shows from then on. If the owner
    dies or closes with a block in place, the block counts as unconfirmed charges.
    """

    @property
    def sharing(self) -> Sharing | None:
        """None unless others may write to the ledger meanwhile."""

    async def claim(self, topic: Topic) -> History:
        """Become the topic's owner, and get all that is recorded on it. If it has one, this waits
        where the ledger is shared, and otherwise fails."""

    async def release(self, topic: Topic) -> None:
        """Let another own the topic."""

    async def write(self, records: Records) -> None:
        """Store all the records or none. When it returns, they survive the process's death."""

    async def sync(self) -> None:
        """Make what has been written survive the machine's death too."""

    async def void(self, voidings: Sequence[Voiding]) -> None:
        """Store them for good. They need no topic, and apply to every history read from then on."""

    async def voidings(self) -> Sequence[Voiding]:
        """Oldest first. Others may add to them at any time, so ask again now and then."""

    async def close(self, unsaved: Records = ()) -> None:
        """Release every topic, making a last effort to keep records that `write` refused."""

    async def history(self, topic: Topic) -> History:
        """All that is recorded on the topic, whoever owns it."""

    async def call(self, topic: Topic, call: int) -> CallRecord | None:
        """The latest record of that call."""

    async def judges(self) -> Mapping[str, str]:
        """The names of the judges that are paid themselves, by digest, oldest first."""

    async def topic_with(self, judge: str, digests: Sequence[bytes]) -> Topic | None:
        """That judge's newest topic that has answers, and more than half of these few items."""

    async def spending(self, judge: str) -> Spending:
        """That judge's totals, over all its topics. Voided answers are part of them."""

    async def labellers(self, judge: str) -> Collection[str]:
        """Those whom that judge's answers name."""

    async def tickets(self, judge: str) -> Collection[tuple[Topic, Ticket]]:
        """That judge's open questions, but for those on topics that another owns."""
