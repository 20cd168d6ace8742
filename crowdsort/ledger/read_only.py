"""A `Reader` as a `Store`."""

from __future__ import annotations

from collections.abc import Sequence

from crowdsort.ledger.reader import Reader
from crowdsort.ledger.records import CallRecord, History, Spending, Ticket, Topic, Voiding
from crowdsort.ledger.store import Records, Sharing


class ReadOnlyStore:
    """Takes no lock, owns nothing, and drops what it is given to write."""

    sharing: Sharing | None = None

    def __init__(self, reader: Reader) -> None:
        self._reader = reader

    async def claim(self, topic: Topic) -> History:
        return self._reader.history(topic)

    async def release(self, topic: Topic) -> None:
        pass

    async def write(self, records: Records) -> None:
        pass

    async def sync(self) -> None:
        pass

    async def void(self, voidings: Sequence[Voiding]) -> None:
        pass

    async def voidings(self) -> list[Voiding]:
        return self._reader.voidings()

    async def close(self, unsaved: Records = ()) -> None:
        self._reader.close()

    async def history(self, topic: Topic) -> History:
        return self._reader.history(topic)

    async def call(self, topic: Topic, call: int) -> CallRecord | None:
        return self._reader.call(topic, call)

    async def judges(self) -> dict[str, str]:
        return self._reader.judges()

    async def topic_with(self, judge: str, digests: Sequence[bytes]) -> Topic | None:
        return self._reader.topic_with(judge, digests)

    async def spending(self, judge: str) -> Spending:
        return self._reader.spending(judge)

    async def labellers(self, judge: str) -> list[str]:
        return list(self._reader.labellers([judge]))

    async def tickets(self, judge: str) -> list[tuple[Topic, Ticket]]:
        return self._reader.tickets(judge)
