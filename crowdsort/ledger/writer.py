"""Group commit: the records made in one turn of the event loop share a transaction."""

from __future__ import annotations

import asyncio
from collections import defaultdict
from collections.abc import Callable

from crowdsort.errors import LeaseLost, LedgerError
from crowdsort.ledger.records import Block, Held, Record, Topic
from crowdsort.ledger.store import Store

SYNC_SECONDS = 1.0  # the most that a power cut can take; a killed process takes nothing


class Writer:
    """The way into a store. Without one it forgets what it is given.

    Nobody asks for a write: whatever is added is written in the next turn. After a failure,
    records are kept for `close`, and those who wait for them are let go.
    """

    def __init__(self, store: Store | None, on_failure: Callable[[LedgerError], None]) -> None:
        self.store = store
        self.failure: LedgerError | None = None
        #: Whether anything that was added has yet to be written.
        self.pending = False
        self._on_failure = on_failure
        self._remote = store is not None and store.sharing is not None
        self._records: list[tuple[Topic, Record]] = []
        self._callbacks: list[Callable[[], object]] = []
        self._waiters: list[asyncio.Future[None]] = []
        self._holds: defaultdict[Topic, dict[object, Held]] = defaultdict(dict)
        self._changed: set[Topic] = set()
        self._loop = asyncio.get_running_loop()
        self._work, self._writing = asyncio.Event(), asyncio.Lock()
        self._sync_timer: asyncio.TimerHandle | None = None
        self._begun = self._ended = 0  # writes
        self._due = self._sync_due = False  # a write, and a sync
        self._task = None if store is None else self._loop.create_task(self._serve(store))

    def add(self, topic: Topic, *records: Record, then: Callable[[], object] | None = None) -> None:
        """Queue records. `then` is called once they are written, or have failed to be."""
        if self.store is not None:
            for record in records:
                self._records.append((topic, record))
            if then is not None:
                self._callbacks.append(then)
            if not self._due:
                self._ask_for_write()

    def hold(self, topic: Topic, purchase: object, held: Held | None) -> None:
        """Put a purchase into its topic's block, or with None take it out. A block is written
        once a transaction, so a worker's next hold costs no write beyond that of its last answer.
        """
        if self.store is not None:
            if held is None:
                del self._holds[topic][purchase]
            else:
                self._holds[topic][purchase] = held
            self._changed.add(topic)
            if not self._due:
                self._ask_for_write()

    async def written(self) -> None:
        """Wait until all that has been added is written, or has failed to be."""
        if self.pending:
            needed = self._begun + self._due
            if not self._remote:  # it has written by the next turn, and a future costs one more
                await asyncio.sleep(0)
            while self._ended < needed and self.pending:
                self._waiters.append(waiter := self._loop.create_future())
                await waiter

    def _ask_for_write(self) -> None:
        self.pending = self._due = True
        self._work.set()

    async def _serve(self, store: Store) -> None:
        while True:
            await self._work.wait()
            self._work.clear()
            async with self._writing:
                await self._write(store)

    async def _write(self, store: Store) -> None:
        records, callbacks = self._records, self._callbacks
        self._records, self._callbacks, self._due = [], [], False
        self._begun += 1
        while self._changed:
            topic = self._changed.pop()
            records.append((topic, Block(list(self._holds[topic].values()))))
            if not self._holds[topic]:
                del self._holds[topic]
        try:
            if records and not self.failure:
                await store.write(records)
                records = []
                if self._sync_timer is None:
                    self._sync_timer = self._loop.call_later(SYNC_SECONDS, self._ask_for_sync)
            if self._sync_due and not self.failure:
                self._sync_due, self._sync_timer = False, None
                await store.sync()
        except Exception as error:
            known = isinstance(error, LedgerError)
            kind = LeaseLost if isinstance(error, LeaseLost) else LedgerError
            self.failure = kind(f"{'' if known else 'cannot write to the ledger: '}{error}")
            self.failure.__cause__ = error.__cause__ if known else error
            self._on_failure(self.failure)
        finally:
            if records:
                self._records = records + self._records
        self.pending = self._due
        self._ended, waiters, self._waiters = self._begun, self._waiters, []
        if not self._remote:
            _call_all(callbacks)
        for waiter in waiters:
            if not waiter.done():
                waiter.set_result(None)
        if self._remote:
            # The waiters' next write goes out first, so the database works while rounds are woken.
            self._loop.call_soon(self._loop.call_soon, _call_all, callbacks)

    def _ask_for_sync(self) -> None:
        self._sync_due = True
        self._work.set()

    async def close(self) -> None:
        """Write the rest, one way or another, and close the store."""
        store, self.store = self.store, None
        if store is None or self._task is None:
            return
        try:
            async with self._writing:
                self._task.cancel()
                await self._write(store)
        finally:
            self._task.cancel()
            self.pending = False
            if self._sync_timer is not None:
                self._sync_timer.cancel()
            try:
                await store.close(self._records)
            finally:
                await asyncio.wait([self._task])


def _call_all(callbacks: list[Callable[[], object]]) -> None:
    for callback in callbacks:
        callback()
