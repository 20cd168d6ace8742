"""A `Connection` as an event loop uses it, for one thing at a time."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import psycopg
from psycopg import pq

from crowdsort.errors import LedgerError
from crowdsort.ledger.postgres.connection import Connection

R = TypeVar("R")


class _Statement:
    """One that has been sent, whose reply the event loop watches for."""

    def __init__(self, link: pq.abc.PGconn, sql: bytes, parameters: Sequence[bytes]) -> None:
        self._loop, self._link = asyncio.get_running_loop(), link
        self._socket: int | None = link.socket
        self._found: bytes | None = None
        self._sending = False
        self.value: asyncio.Future[bytes | None] = self._loop.create_future()
        self._loop.add_reader(link.socket, self._go_on)
        try:
            link.send_query_params(sql, list(parameters))
            if link.flush():
                self._sending = True
                self._loop.add_writer(link.socket, self._go_on)
        except BaseException:
            self.end()  # or the loop would go on to read the thread's replies
            raise

    def _go_on(self) -> None:
        link = self._link
        try:
            link.consume_input()
            if self._sending and not link.flush():
                self._sending = False
                self._loop.remove_writer(link.socket)
            while not link.is_busy():
                if (result := link.get_result()) is None:
                    return self.end(self._found)
                is_rows = result.status == pq.ExecStatus.TUPLES_OK
                self._found = result.get_value(0, 0) if is_rows else None  # a commit can fail
        except psycopg.Error:
            self.end()

    def end(self, value: bytes | None = None) -> None:
        """At once, since a broken socket's number is free for others."""
        if self._socket is not None:
            if self._sending:
                self._loop.remove_writer(self._socket)
            self._loop.remove_reader(self._socket)
            self._socket = None
        if not self.value.done():
            self.value.set_result(value)


class Line:
    """A thread does whatever may block. `try_now` does without it, since handing a statement to a
    thread and back takes about as long as the database does, and keeps the loop from working."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._turn = connection, asyncio.Lock()
        self._thread = ThreadPoolExecutor(1, "crowdsort-ledger")
        self._given = self._ended = 0  # the numbers of the last work for the thread
        self._statement: _Statement | None = None
        self.closed = False

    async def run(self, work: Callable[..., R], *arguments: object) -> R:
        """On the thread."""

        def numbered(number: int) -> R:
            try:
                return work(*arguments)
            finally:
                self._ended = number

        async with self._turn:
            if self.closed:
                raise LedgerError(f"the ledger {self._connection.address} has been closed")
            self._given += 1
            result = asyncio.get_running_loop().run_in_executor(self._thread, numbered, self._given)
        return await result

    async def try_now(self, sql: bytes, *parameters: bytes) -> bytes | None:
        """The value that a statement selects. None if that is NULL, if the connection is not at
        hand, or if anything goes wrong: then `run` it, though it may have taken effect."""
        async with self._turn:
            db = self._connection.open_db
            if db is None or self.closed or self._ended != self._given:
                return None
            try:
                statement = self._statement = _Statement(db.pgconn, sql, parameters)
                return await statement.value
            except (NotImplementedError, psycopg.Error):  # Windows's loop watches no socket
                return None
            finally:
                if self._statement is not None:
                    self._statement.end()
                self._statement = None
                if self.closed or db.pgconn.transaction_status != pq.TransactionStatus.IDLE:
                    self._connection.drop()

    def close(self) -> None:
        """Disconnect, without waiting."""
        self.closed = self._connection.closing = True
        if self._statement is None:
            self._thread.submit(self._connection.drop)
        else:
            self._statement.end()
        self._thread.shutdown(wait=False)
