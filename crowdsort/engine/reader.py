"""Reading a ledger, which is safe while a job writes to it."""

from __future__ import annotations

import functools
import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any, Self

from crowdsort.engine import schema
from crowdsort.engine.records import (
    CallRecord,
    Charge,
    Entry,
    History,
    Listing,
    Spending,
    Ticket,
    Topic,
)
from crowdsort.errors import LedgerError
from crowdsort.money import ZERO

_amount = functools.lru_cache(maxsize=4096)(Decimal)
_OF_TOPIC = "topic = (SELECT id FROM topics WHERE digest = ?)"
_OF_JUDGE = "topic IN (SELECT id FROM topics WHERE judge = ?)"


class LedgerReader:
    """An existing ledger, opened without its lock. Use it as a context manager."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if not self.path.exists():
            raise LedgerError(f"there is no ledger at {self.path}")
        self._connect()
        if self._blank:
            self._db.close()
            raise LedgerError(f"{self.path} is empty, not a crowdsort ledger")

    def _connect(self) -> None:
        """Open the file and check its format, writing nothing."""
        if self.path.is_dir():
            raise LedgerError(f"{self.path} is a folder; a ledger is a file")
        with self._explained("open"):
            self._db = sqlite3.connect(self.path, isolation_level=None, timeout=10)
        try:
            ((application,),) = self._select("PRAGMA application_id")
            ((version,),) = self._select("PRAGMA user_version")
            tables = self._select("SELECT name FROM sqlite_master")
            # SQLite takes any file of one byte for an empty database.
            self._blank = not (application or version or tables or self.path.stat().st_size == 1)
            if not self._blank and application != schema.APPLICATION_ID:
                raise self._foreign()
            if version > schema.VERSION:
                raise LedgerError(
                    f"{self.path} is from a newer crowdsort (ledger format {version}; this version "
                    f"reads up to {schema.VERSION}). It was left as it is: upgrade crowdsort."
                )
        except BaseException:
            self._db.close()
            raise

    def _foreign(self) -> LedgerError:
        return LedgerError(
            f"{self.path} is not a crowdsort ledger. It was left as it is: choose another path."
        )

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code == sqlite3.SQLITE_NOTADB:
                raise self._foreign() from error
            hint = {
                sqlite3.SQLITE_FULL: ". Free some space and run the job again.",
                sqlite3.SQLITE_IOERR: ". If the disk is full, free some space and run it again.",
                sqlite3.SQLITE_CORRUPT: ". The file is damaged; sqlite3's .recover may save it.",
            }.get(code, "")
            raise LedgerError(f"cannot {verb} the ledger {self.path}: {error}{hint}") from error

    def _select(self, sql: str, *parameters: object) -> list[Any]:
        with self._explained("read"):
            return self._db.execute(sql, parameters).fetchall()

    def topics(self) -> list[Topic]:
        """Every topic, oldest first."""
        rows = self._select("SELECT digest, judge, judge_name, query, paid FROM topics ORDER BY id")
        return [Topic(*row) for row in rows]

    def judges(self, *, paid_only: bool = False) -> dict[str, str]:
        """The names of the judges on record, by digest, oldest first."""
        sql = "SELECT judge, judge_name FROM topics WHERE paid >= ? ORDER BY id"
        return dict(self._select(sql, paid_only))

    def history(self, topic: Topic) -> History:
        """Everything recorded on the topic."""

        def rows(table: str, columns: str, order: str) -> list[Any]:
            sql = f"SELECT {columns} FROM {table} WHERE {_OF_TOPIC} ORDER BY {order}"
            return self._select(sql, topic.digest)

        # Items last: a running job lists an item before it records anything about it.
        tickets = rows("tickets", schema.TICKET_COLUMNS, "question")
        answers = rows("answers", "first, second, slot, p, cost, labeller, details, call", "rowid")
        charges = rows("charges", "first, second, cost, reason", "rowid")
        return History(
            list(map(Listing._make, rows("items", "number, digest, label", "number"))),
            [
                Entry(x, y, slot, p, _amount(cost), who, details and json.loads(details), call)
                for x, y, slot, p, cost, who, details, call in answers
            ],
            [Charge(x, y, _amount(cost), reason) for x, y, cost, reason in charges],
            list(map(schema.ticket_from, tickets)),
        )

    def calls(self, topic: Topic) -> list[CallRecord]:
        """The topic's calls, the most recently written last."""
        sql = f"SELECT {schema.CALL_COLUMNS} FROM calls WHERE {_OF_TOPIC} ORDER BY rowid"
        return list(map(schema.call_from, self._select(sql, topic.digest)))

    def call(self, topic: Topic, call: int) -> CallRecord | None:
        """The latest record of that call."""
        sql = f"SELECT {schema.CALL_COLUMNS} FROM calls WHERE {_OF_TOPIC} AND id = ?"
        return next(map(schema.call_from, self._select(sql, topic.digest, call)), None)

    def tickets(self, judge: str) -> list[tuple[Topic, Ticket]]:
        """That judge's open questions."""
        sql = (
            f"SELECT digest, judge, judge_name, query, paid, {schema.TICKET_COLUMNS} "
            "FROM tickets JOIN topics ON topic = id WHERE judge = ?"
        )
        return [(Topic(*row[:5]), schema.ticket_from(row[5:])) for row in self._select(sql, judge)]

    def spending(self, judge: str) -> Spending:
        """The totals of the judge with that digest, over all its topics."""

        def totals(table: str, column: str) -> tuple[int, Decimal, Decimal]:
            sql = f"SELECT {column}, count(*) FROM {table} WHERE {_OF_JUDGE} GROUP BY 1"
            prices = [(_amount(price), count) for price, count in self._select(sql, judge)]
            return (
                sum(count for _, count in prices),
                sum((price * count for price, count in prices), ZERO),
                max((price for price, _ in prices), default=ZERO),
            )

        answers, paid, highest = totals("answers", "cost")
        open_, held, _ = totals("tickets", "held")
        return Spending(answers, paid + totals("charges", "cost")[1], open_, held, highest)

    def mark(self) -> tuple[int, float]:
        """The last answer's row and time: they tell this ledger from others, and from its past."""
        found = self._select("SELECT rowid, at FROM answers ORDER BY rowid DESC LIMIT 1")
        return found[0] if found else (0, 0.0)

    def has_mark(self, answer: int, at: float) -> bool:
        """Whether this is the ledger that gave that `mark`, then or since."""
        sql = "SELECT 1 FROM answers WHERE rowid = ? AND at = ?"
        return not answer or bool(self._select(sql, answer, at))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the file."""
        self._db.close()
