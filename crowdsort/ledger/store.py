"""All that the engine asks of storage. tests/ledger/test_contract.py holds every store to it."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Protocol

from crowdsort.ledger.records import CallRecord, History, Record, Spending, Ticket, Topic, Voiding

Records = Sequence[tuple[Topic, Record]]


class Store(Protocol):
    """One user's connection to a ledger. Any method may wait, and fails with `LedgerError`.

    A topic has one owner at a time, who alone writes to it. The owner holds money for its calls in
    flight by writing a `Block`, which every reader's `spending` shows from then on. If the owner
    dies or closes with a block in place, the block counts as unconfirmed charges.
    """

    async def claim(self, topic: Topic) -> History:
        """Become the topic's owner, and get all that is recorded on it. Fails if it has one."""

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
        """That judge's open questions."""
