"""A ledger in PostgreSQL as a `Store`, and its `Sharing`.

All that is written, claimed or released while one transaction is out goes in the next.
"""

from __future__ import annotations

import asyncio
import contextlib
import copy
import json
import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any, Self

from crowdsort.errors import CrowdsortError, Interrupted, LeaseLost, LedgerError, Revised
from crowdsort.ledger.places import Address
from crowdsort.ledger.postgres.connection import Database, be_patient
from crowdsort.ledger.postgres.heartbeat import Heartbeat, lost
from crowdsort.ledger.postgres.line import Line
from crowdsort.ledger.postgres.parcel import Owned, Parcel
from crowdsort.ledger.postgres.reader import PostgresReader
from crowdsort.ledger.records import CallRecord, Entry, History, Spending, Ticket, Topic, Voiding
from crowdsort.ledger.rows import storable
from crowdsort.ledger.store import Allowed, Amounts, Records, Request

log = logging.getLogger("crowdsort")

_RIDE_SECONDS = 0.01  # that a release waits for a transaction to go with
_CLAIM_SECONDS = 0.1  # between attempts on a topic that has an owner
_QUIET_SECONDS = 10.0  # of those, before the user is told
_UNSURE_SECONDS = 0.05
_EXCHANGE = "SELECT exchange(%s::integer, %s::bigint, %s::jsonb)"
_EXCHANGE_NOW = (_EXCHANGE % ("$1", "$2", "$3")).encode()

_Claimed = tuple[Owned, History]


class PostgresStore:
    """One worker. Making it blocks; on an event loop, use `opened`."""

    def __init__(self, address: Address) -> None:
        self.address = address
        self._failure: LedgerError | None = None
        self._on_failure: Callable[[LedgerError], object] = lambda _: None
        self._refusal: CrowdsortError | None = None
        self._owned: dict[str, Owned] = {}
        self._claims: dict[Topic, list[asyncio.Future[History | None]]] = {}
        self._parcel, self._turn, self.claiming = Parcel(), 0, 0
        self._waiters: list[asyncio.Future[None]] = []
        self._taken: Records = ()
        self._sending: asyncio.Task[None] | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._offsets: deque[float] = deque(maxlen=8)
        self._told = False
        be_patient(address, True)
        self._reader = PostgresReader(address, create=True)
        try:
            self._heartbeat = Heartbeat(address, self._fail)
        except BaseException:
            self._reader.close()
            raise
        self.worker = self._heartbeat.id
        self._line = Line(self._reader.connection)

    @classmethod
    async def opened(cls, address: Address) -> Self:
        """If this is cancelled, the worker that it has made is left to die."""

        def abandon(made: asyncio.Future[Self]) -> None:
            if not made.cancelled() and made.exception() is None:
                made.result()._disconnect()

        opening = asyncio.get_running_loop().run_in_executor(None, cls, address)
        try:
            return await asyncio.shield(opening)
        except asyncio.CancelledError:
            be_patient(address, False)
            opening.add_done_callback(abandon)
            raise

    @property
    def sharing(self) -> Self:
        return self

    async def execute(self, sql: str, *parameters: object) -> list[Any]:
        """The rows of one statement, which may be repeated if the database restarts."""
        return await self._line.run(self._reader.connection.rows, "reach", sql, parameters)

    def _fail(self, error: LedgerError) -> None:
        """From any thread."""
        if self._failure is None:
            self._failure = error
            self._on_failure(error)

    # Transactions

    async def _sent(self) -> None:
        """Wait until the parcel as it stands is stored."""
        if self._failure:
            raise copy.copy(self._failure)
        self._waiters.append(waiter := asyncio.get_running_loop().create_future())
        self._send()
        await waiter

    def _send(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None
        if self._sending is None:
            self._sending = asyncio.create_task(self._serve())

    def _send_soon(self) -> None:
        if self._timer is None and not self._line.closed:
            self._timer = asyncio.get_running_loop().call_later(_RIDE_SECONDS, self._send)

    async def _serve(self) -> None:
        try:
            await self._send_parcel()
            while self._waiters or self._claims or self._parcel.releases or self._parcel.pauses:
                await self._send_parcel()
        finally:
            self._sending = None

    async def _send_parcel(self) -> None:
        parcel, waiters, claims = self._parcel, self._waiters, self._claims
        self._parcel, self._waiters, self._claims = Parcel(), [], {}
        for topic in sorted(claims, key=lambda topic: topic.digest):
            parcel.releases.pop(topic.digest, None)
            name, query = storable(topic.judge_name), topic.query and storable(topic.query)
            parcel.rows["claims"].append((*topic[:2], name, query, int(topic.paid)))
        found: dict[Topic, _Claimed] = {}
        try:
            if not self._failure:
                found = await self._exchange(parcel.text(), list(claims))
        except Exception as error:
            self._fail(error if isinstance(error, LedgerError) else _unwritten(error))
        replies: list[tuple[asyncio.Future[Any], History | None]] = [(w, None) for w in waiters]
        for topic, claimants in claims.items():
            owned, history = found.get(topic, (None, None))
            if owned is not None:
                self._owned.setdefault(topic.digest, owned)
                if all(each.done() for each in claimants):  # they have been cancelled
                    await self.release(topic)
            replies += [(each, history) for each in claimants]
        for waiter, reply in (each for each in replies if not each[0].done()):
            if self._failure:
                waiter.set_exception(copy.copy(self._failure))
            else:
                waiter.set_result(reply)

    async def _exchange(self, text: str, claims: Sequence[Topic]) -> dict[Topic, _Claimed]:
        def attempt(db: Database) -> Any:
            try:
                return db.execute(_EXCHANGE, given).fetchall()[0][0]
            except BaseException:
                self._heartbeat.doubt()
                raise

        self._turn += 1
        given, connection = (str(self.worker), str(self._turn), text), self._reader.connection
        if found := await self._line.try_now(_EXCHANGE_NOW, *(each.encode() for each in given)):
            reply = json.loads(found)
        elif (reply := await self._line.run(connection.run, "write to", attempt)) is None:
            raise lost(self.address)
        self._heartbeat.note_pauses(reply[1])
        numbers = {topic: reply[0][topic.digest] for topic in claims if topic.digest in reply[0]}
        claimed = {topic: (Owned(n), History()) for topic, (n, new) in numbers.items() if new}
        if begun := {topic: n for topic, (n, new) in numbers.items() if not new}:
            claimed |= await self._line.run(self._read_begun, begun)
        return claimed

    def _read_begun(self, numbers: dict[Topic, int]) -> dict[Topic, _Claimed]:
        found = {}
        for topic, number in numbers.items():
            history = self._reader.history(topic)
            tickets = {ticket.question: ticket.held for ticket in history.tickets}
            calls = self._reader.select("SELECT id FROM calls WHERE topic = ?", number)
            found[topic] = Owned(number, tickets, {call for (call,) in calls}), history
        return found

    # The store

    async def claim(self, topic: Topic) -> History:
        loop = asyncio.get_running_loop()
        patience = loop.time() + _QUIET_SECONDS
        self.claiming += 1
        try:
            history = await self._try_claim(topic)
        finally:
            self.claiming -= 1
        while history is None:
            if self._refusal is not None:
                raise copy.copy(self._refusal)
            if loop.time() > patience and not self._told:
                self._told, about = True, "" if topic.query is None else f" {topic.query!r:.60}"
                log.warning("waiting for another process, which is on the same query%s", about)
            await asyncio.sleep(_CLAIM_SECONDS)
            history = await self._try_claim(topic)
        return history

    def _try_claim(self, topic: Topic) -> asyncio.Future[History | None]:
        waiter: asyncio.Future[History | None] = asyncio.get_running_loop().create_future()
        self._claims.setdefault(topic, []).append(waiter)
        self._send()
        return waiter

    async def release(self, topic: Topic) -> None:
        if (owned := self._owned.pop(topic.digest, None)) is not None:
            self._parcel.releases[topic.digest] = owned.id
            self._send_soon()

    async def write(self, records: Records) -> None:
        if not all(topic.digest in self._owned for topic, _ in records):
            raise LedgerError(f"cannot write to a topic of {self.address} without owning it")
        self._parcel.add(records, self._owned)
        self._taken = records
        await self._sent()

    async def sync(self) -> None:
        """Every commit has done that."""

    async def void(self, voidings: Sequence[Voiding]) -> None:
        rows = [(storable(who), since, at, storable(judge)) for who, since, at, judge in voidings]
        self._parcel.rows["voidings"] += rows
        await self._sent()

    def keep_outcome(self, key: str, judge: str, outcome: str | None) -> None:
        """Store a job's outcome, or with None forget it, by the next `flush` at the latest."""
        self._parcel.rows["outcomes"].append((key, judge, outcome))

    async def flush(self) -> None:
        """Store all that is waiting for a transaction."""
        await self._sent()

    async def voidings(self) -> list[Voiding]:
        return await self._line.run(self._reader.voidings)

    async def close(self, unsaved: Records = ()) -> None:
        if self._line.closed:
            return
        taken = set() if self._failure else {id(record) for _, record in self._taken}
        unsaved = [each for each in unsaved if id(each[1]) not in taken]
        try:
            with contextlib.suppress(LeaseLost):
                if unsaved or not self._failure:
                    await self.write(unsaved)
                    await self.execute("SELECT remove(?::integer)", self.worker)
                    unsaved = []
        finally:
            self._disconnect()
            if answers := sum(isinstance(record, Entry) for _, record in unsaved):
                log.warning(
                    "%s answers that were in flight could not be stored, and will be asked for "
                    "again: %s",
                    *(f"{answers:,}", self._failure or "closing was cancelled"),
                )

    def _disconnect(self) -> None:
        self._on_failure = lambda _: None
        self._heartbeat.end()
        if self._timer is not None:
            self._timer.cancel()
        self._line.close()

    async def history(self, topic: Topic) -> History:
        return await self._line.run(self._reader.history, topic)

    async def call(self, topic: Topic, call: int) -> CallRecord | None:
        if topic.digest in self._owned and call not in self._owned[topic.digest].calls:
            return None
        return await self._line.run(self._reader.call, topic, call)

    async def judges(self) -> dict[str, str]:
        return await self._line.run(self._reader.judges)

    async def topic_with(self, judge: str, digests: Sequence[bytes]) -> Topic | None:
        return await self._line.run(self._reader.topic_with, judge, digests)

    async def spending(self, judge: str) -> Spending:
        return await self._line.run(self._reader.spending, judge)

    async def labellers(self, judge: str) -> list[str]:
        return list(await self._line.run(self._reader.labellers, [judge]))

    async def tickets(self, judge: str) -> list[tuple[Topic, Ticket]]:
        free = f"id NOT IN (SELECT topic FROM leases WHERE worker <> {self.worker})"
        return await self._line.run(self._reader.tickets, judge, free)

    # Sharing

    def watch(self, on_failure: Callable[[CrowdsortError], None]) -> None:
        loop = asyncio.get_running_loop()
        self._on_failure = lambda error: loop.call_soon_threadsafe(on_failure, error)
        if self._failure:
            self._on_failure(self._failure)

    def stop_waiting(self, error: CrowdsortError) -> None:
        self._refusal = self._refusal or error
        if isinstance(error, Interrupted) and not isinstance(error, Revised):
            be_patient(self.address, False)

    async def allow(self, request: Request) -> Allowed:
        pairs = [
            pair and [None if amount is None else Decimal(amount) for amount in pair]
            for pair in (request.caps, request.keep, request.least, request.most)
        ]
        sql = f"SELECT * FROM allow(?::integer, ?, ?::text[]{', ?::numeric[]' * 4}, ?)"
        asked = self.worker, request.top, [*request.paid], *pairs, request.paying
        for allowance, own, others, holding, paying, highest in await self.execute(sql, *asked):
            dearest = {judge: Decimal(cost) for judge, cost in (highest or {}).items()}
            spent = _amounts(own), own[2], _amounts(others), others[2]
            return Allowed(allowance and _amounts(allowance), *spent, holding, paying, dearest)
        self._fail(lost(self.address))
        raise lost(self.address)

    async def book(self, judge: str, spacing: float, count: int) -> float:
        """The quickest of the last few replies says best how the two clocks differ."""

        def ask() -> float:
            sql, connection = "SELECT * FROM book(?, ?)", self._reader.connection
            ((beginning, now),) = connection.rows("reach", sql, (judge, spacing * count))
            self._offsets.append(time.monotonic() - now)
            return float(beginning + min(self._offsets))

        return await self._line.run(ask) - time.monotonic()

    def pause(self, judge: str, seconds: float) -> None:
        self._parcel.pauses[judge] = max(seconds, self._parcel.pauses.get(judge, 0))
        self._send()

    def delay(self, judge: str) -> float:
        sure = self._heartbeat.sure and not self._failure
        return self._heartbeat.paused(judge) if sure else _UNSURE_SECONDS


def _amounts(row: Sequence[Decimal]) -> Amounts:
    return Amounts(int(row[0]), row[1])


def _unwritten(error: Exception) -> LedgerError:
    failure = LedgerError(f"cannot write to the ledger: {error}")
    failure.__cause__ = error
    return failure
