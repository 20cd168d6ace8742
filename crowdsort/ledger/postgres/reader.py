"""Reading a ledger in PostgreSQL."""

from __future__ import annotations

import contextlib
from collections.abc import Generator, Iterator
from itertools import count
from typing import Any

from crowdsort.errors import LedgerError
from crowdsort.ledger.places import Address
from crowdsort.ledger.postgres import schema
from crowdsort.ledger.postgres.connection import Connection, Database, explained
from crowdsort.ledger.reader import Reader
from crowdsort.ledger.records import Spending

_BEGIN = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
_cursors = count()


def exists(address: Address) -> bool:
    """Whether the database has a ledger of that name."""
    connection = Connection(address)
    try:
        return bool(connection.run("open", lambda db: schema.version(db, address)))
    finally:
        connection.drop()


class PostgresReader(Reader):
    """With `create`, a ledger that is not there is made. If the database restarts, it waits; a
    `snapshot` then goes on from a later moment, and a `stream` fails."""

    def __init__(self, address: Address, *, create: bool = False) -> None:
        self.address, self._snapshots = address, 0
        self.connection = Connection(address, self._on_connect)
        try:
            if create:
                self.connection.run("open", lambda db: schema.prepare(db, address))
            elif not self.connection.run("open", lambda db: schema.version(db, address)):
                raise LedgerError(f"there is no ledger at {address}")
            self.running = bool(self.select("SELECT 1 FROM workers WHERE alive(workers) LIMIT 1"))
        except BaseException:
            self.close()
            raise

    def _on_connect(self, db: Database) -> None:
        if self._snapshots:
            db.execute(_BEGIN)

    @property
    def format(self) -> int:
        return 3

    @property
    def abandoned(self) -> str:
        return "(NOT EXISTS (SELECT FROM workers WHERE id = worker AND alive(workers)))"

    def select(self, sql: str, *parameters: object) -> list[Any]:
        return self.connection.rows("read", sql, parameters)

    def stream(self, sql: str, *parameters: object) -> Generator[Any, None, None]:
        with (
            self.snapshot(),
            explained(self.address, "read"),
            self.connection.db.cursor(f"rows_{next(_cursors)}") as cursor,
        ):
            cursor.itersize = 2000
            yield from cursor.execute(sql.replace("?", "%s"), parameters)

    @contextlib.contextmanager
    def snapshot(self) -> Iterator[None]:
        if not self._snapshots:
            self.select(_BEGIN)
        self._snapshots += 1
        try:
            yield
        finally:
            self._snapshots -= 1
            if not self._snapshots:
                self.connection.end_reading()

    def _totals(self, judge: str) -> Spending:
        sql = (
            "SELECT sum(answers)::bigint, sum(cost), sum(open)::bigint, sum(held), max(highest), "
            "sum(unconfirmed), bool_or(answered) FROM totals WHERE judge = ? GROUP BY judge"
        )
        for *sums, answered in self.select(sql, judge):
            return Spending(*sums)._replace(answered=answered)
        return Spending()

    def close(self) -> None:
        self.connection.drop()
