"""A worker's part in a run: joining it, keeping up with it, and leaving or ending it."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Sequence
from typing import NamedTuple, Self

from crowdsort.errors import InputError
from crowdsort.jobs.workers.terms import differences
from crowdsort.ledger.postgres.connection import escaped, schema_of
from crowdsort.ledger.postgres.heartbeat import lost
from crowdsort.ledger.postgres.store import PostgresStore

_RETRY_SECONDS = 0.5


class News(NamedTuple):
    """How a run stands. `ending` is None until it has ended; then it says how the budget fell
    short, or is empty. `led` is whether its leader is still with it."""

    ending: str | None = None
    led: bool = True
    workers: Sequence[int] = ()
    done: int = 0
    failed: int = 0
    open: int = 0
    expected: float | None = None


class Run:
    """`began` is on this machine's steady clock. `news` is what was last heard."""

    def __init__(
        self, store: PostgresStore, id: int, leader: int, queue: str, age: float, ending: str | None
    ) -> None:
        self._store, self.id, self.leads = store, id, leader == store.worker
        self.queue = f"{schema_of(store.address)}/{id}/{queue}"
        self.began, self.news = time.monotonic() - age, News(ending)

    @classmethod
    async def join(cls, store: PostgresStore, terms: str, left: Run | None) -> Self:
        """The run that is going on, or a new one, or the one that was `left` if it has ended."""
        sql = (
            "SELECT job, id, leader, queue, date_part('epoch', clock_timestamp() - began), ending "
            "FROM join_run(?::integer, ?, ?::integer)"
        )
        while True:
            ((theirs, *run),) = await store.execute(sql, store.worker, terms, left and left.id)
            if theirs == terms:
                return cls(store, *run)
            # Those who have just been killed still count as workers, for some seconds.
            if await store.execute("SELECT 1 FROM workers WHERE run = ? AND connected(id)", run[0]):
                raise InputError(
                    f"other workers are running a different job on {store.address}: "
                    f"{'; '.join(differences(terms, theirs))}. Give this one their job file and "
                    "input. To change the job, stop them all first."
                )
            await asyncio.sleep(_RETRY_SECONDS)

    async def attend(
        self, done: int = 0, failed: int = 0, open: int | None = None, expected: float | None = None
    ) -> News:
        """Add to the queries done and failed, say how many questions this worker has open and how
        many answers are expected in all, and hear the `news`."""
        sql = f"SELECT * FROM attend({'?::integer, ' * 5}?::float8)"
        given = self._store.worker, self.id, done, failed, open, expected
        (row,) = await self._store.execute(sql, *given)
        self.news = News(*row)
        return self.news

    async def end(self, ending: str) -> None:
        """For the leader."""
        sql = (
            "UPDATE runs SET ending = ? "
            "WHERE id = ? AND EXISTS (SELECT FROM workers WHERE id = leader) RETURNING id"
        )
        if not await self._store.execute(sql, escaped(ending), self.id):
            raise lost(self._store.address)
        self.news = self.news._replace(ending=ending)

    async def leave(self) -> bool:
        """Have others take over this worker's tasks. True if there are any others."""
        await self._store.execute("UPDATE workers SET run = NULL WHERE id = ?", self._store.worker)
        sql = "SELECT 1 FROM workers WHERE run IS NOT NULL AND alive(workers) LIMIT 1"
        return bool(await self._store.execute(sql))
