"""A SQLite ledger as a `Store`. Nothing here waits: a local commit is quicker than a thread."""

from __future__ import annotations

import os
from collections.abc import Sequence

from crowdsort.errors import LedgerError
from crowdsort.ledger.read_only import ReadOnlyStore
from crowdsort.ledger.records import History, Topic, Voiding
from crowdsort.ledger.sqlite import handover
from crowdsort.ledger.sqlite.ledger import Ledger
from crowdsort.ledger.store import Records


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
        self._ledger.forget(topic)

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
