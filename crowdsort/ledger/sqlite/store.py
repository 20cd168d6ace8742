"""A SQLite ledger as a `Store`. Nothing here waits: a local commit is quicker than a thread."""

from __future__ import annotations

import os
from collections.abc import Sequence

from crowdsort.errors import LedgerError
from crowdsort.ledger.records import CallRecord, History, Spending, Ticket, Topic, Voiding
from crowdsort.ledger.sqlite import handover
from crowdsort.ledger.sqlite.ledger import Ledger
from crowdsort.ledger.sqlite.reader import LedgerReader
from crowdsort.ledger.store import Records


class ReadOnlyStore:
    """Takes no lock, owns nothing, and drops what it is given to write."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._reader = LedgerReader(path)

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


class SQLiteStore(ReadOnlyStore):
    """The file's lock keeps every other writer out, so no topic can have another owner."""

    def __init__(self, path: str | os.PathLike[str], in_flight: int = 0) -> None:
        self._reader = self._ledger = Ledger(path, in_flight)
        self._owned: set[str] = set()

    async def claim(self, topic: Topic) -> History:
        self._owned.add(topic.digest)
        return self._ledger.history(topic)

    async def release(self, topic: Topic) -> None:
        self._owned.discard(topic.digest)

    async def write(self, records: Records) -> None:
        if not self._owned.issuperset([topic.digest for topic, _ in records]):
            raise LedgerError(f"cannot write to a topic of {self._ledger.path} without owning it")
        self._ledger.write(records)

    async def sync(self) -> None:
        self._ledger.sync()

    async def void(self, voidings: Sequence[Voiding]) -> None:
        self._ledger.void(voidings)

    async def voidings(self) -> list[Voiding]:
        handover.take(self._ledger)
        return self._ledger.voidings()

    async def close(self, unsaved: Records = ()) -> None:
        self._ledger.close(unsaved)
