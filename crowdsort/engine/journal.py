"""Group commit: records made in one turn of the event loop share a transaction."""

from __future__ import annotations

import asyncio
from collections.abc import Callable

from crowdsort.engine.records import Record, Store, Topic
from crowdsort.errors import LedgerError

SYNC_SECONDS = 1.0  # the most that a power cut can take; a killed process takes nothing


class Journal:
    """The way into a store. Without a store it forgets what it is given."""

    def __init__(self, store: Store | None, on_failure: Callable[[LedgerError], None]) -> None:
        self.store = store
        self.failure: LedgerError | None = None
        self.transaction = 0  # the number of the one that queued records will go in
        self._on_failure = on_failure
        self._waiting: list[tuple[Topic, Record]] = []
        self._sync_timer: asyncio.TimerHandle | None = None

    def add(self, topic: Topic, record: Record) -> None:
        """Queue a record for the next `flush`."""
        if self.store is not None:
            self._waiting.append((topic, record))

    def flush(self) -> None:
        """Write what is queued. After a failure, records are held until `close`."""
        if self.store is None or not self._waiting or self.failure:
            return
        try:
            self.store.write(self._waiting)
        except LedgerError as error:
            self._fail(error)
            return
        self._waiting = []
        self.transaction += 1
        if self._sync_timer is None:
            self._sync_timer = asyncio.get_running_loop().call_later(SYNC_SECONDS, self._sync)

    def _sync(self) -> None:
        self._sync_timer = None
        try:
            if self.store is not None:
                self.store.sync()
        except LedgerError as error:
            self._fail(error)

    def _fail(self, error: LedgerError) -> None:
        self.failure = error
        self._on_failure(error)

    def close(self) -> None:
        """Write the rest, one way or another, and close the store."""
        self.flush()
        if self._sync_timer is not None:
            self._sync_timer.cancel()
        store, self.store = self.store, None
        if store is not None:
            store.close(self._waiting)
