"""Reading a ledger of any format, which is safe while a job writes to it."""

from __future__ import annotations

import os
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from math import inf
from pathlib import Path
from typing import Any, Self

from crowdsort.errors import LedgerError
from crowdsort.ledger.records import (
    CallRecord,
    Held,
    History,
    Labeller,
    Listing,
    Spending,
    Ticket,
    Topic,
    Voiding,
)
from crowdsort.ledger.sqlite import files, schema, wal
from crowdsort.ledger.voids import in_force, sift
from crowdsort.money import ZERO

_TOPIC = "digest, judge, judge_name, query, paid"
_OF_TOPIC = "topic = (SELECT id FROM topics WHERE digest = ?)"
_CARRIED = "(kind = 'carried in') - (kind = 'carried out')"
_OF_JUDGE = "topic IN (SELECT id FROM topics WHERE judge = ?)"


class LedgerReader:
    """An existing ledger, opened without its lock. Use it as a context manager.

    `running` says whether it had a writer then. If not, the blocks in it were left by one that
    died, and are read as the unconfirmed charges that they will become.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        if not self.path.exists():
            raise LedgerError(f"there is no ledger at {self.path}")
        with self.explained("open"), files.idle(self.path) as idle:
            self.running = not idle
            if idle:
                wal.check(self.path)
        self._connect(writing=False)
        if not self.version:
            self._db.close()
            raise LedgerError(f"{self.path} is empty, not a crowdsort ledger")

    def _connect(self, *, writing: bool) -> None:
        """Open the file and find its format's `version`, which is 0 if it is empty."""
        if self.path.is_dir():
            raise LedgerError(f"{self.path} is a folder; a ledger is a file")
        with self.explained("open"):
            # A connection that may write would move the write-ahead file in as it closed. With no
            # such file it is the better kind, since it leaves none behind.
            how = "mode=rwc"
            if not writing and wal.exists(self.path):
                how = "mode=ro"
            elif not (writing or self.running or os.access(self.path.resolve().parent, os.W_OK)):
                how = "immutable=1"
            self._db = files.connect(self.path, how)
        try:
            ((application,),) = self.select("PRAGMA application_id")
            ((self.version,),) = self.select("PRAGMA user_version")
            tables = self.select("SELECT name FROM sqlite_master")
            # SQLite takes any file of one byte for an empty database.
            used = application or self.version or tables or self.path.stat().st_size == 1
            if used and application != schema.APPLICATION_ID:
                raise self._foreign()
            if self.version > schema.VERSION:
                raise LedgerError(
                    f"{self.path} is from a newer crowdsort (ledger format {self.version}; this "
                    f"version reads up to {schema.VERSION}). It was left as it is: upgrade "
                    "crowdsort."
                )
        except BaseException:
            self._db.close()
            raise

    def _foreign(self) -> LedgerError:
        return LedgerError(
            f"{self.path} is not a crowdsort ledger. It was left as it is: choose another path."
        )

    @contextmanager
    def explained(self, verb: str) -> Iterator[None]:
        """Turn SQLite's and the system's errors into a `LedgerError` that says what to do."""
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

    def select(self, sql: str, *parameters: object) -> list[Any]:
        """The rows of a query."""
        with self.explained("read"):
            return self._db.execute(sql, parameters).fetchall()

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Within this, every read sees the ledger as it stood at the first."""
        self.select("SAVEPOINT reading")
        try:
            yield
        finally:
            self.select("RELEASE reading")

    def rows(self, table: str, topic: Topic) -> list[tuple[Any, ...]]:
        """A table's rows on the topic, oldest first, with the current format's columns."""
        order = {"items": "number", "tickets": "question"}.get(table, "rowid")
        return self._rows(table, f"{_OF_TOPIC} ORDER BY {order}", topic.digest)

    def _rows(self, table: str, where: str, *parameters: object) -> list[tuple[Any, ...]]:
        if table == "blocks" and self.version == 1:
            return []
        lacking = schema.LACKING[self.version].get(table, ())
        columns = schema.COLUMNS[table].split(", ")[: -len(lacking) or None] + ["?"] * len(lacking)
        sql = f"SELECT {', '.join(columns)} FROM {table} WHERE {where}"
        return self.select(sql, *lacking, *parameters)

    def topics(self) -> list[Topic]:
        """Every topic, oldest first."""
        return [Topic(*row) for row in self.select(f"SELECT {_TOPIC} FROM topics ORDER BY id")]

    def topic_with(self, judge: str, digests: Sequence[bytes]) -> Topic | None:
        """See `Store.topic_with`."""
        sql = (
            f"SELECT {_TOPIC} FROM topics WHERE judge = ? AND ? < 2 * (SELECT count(*) FROM items "
            f"WHERE topic = id AND items.digest IN ({', '.join('?' * len(digests))})) "
            "AND EXISTS (SELECT 1 FROM answers WHERE topic = topics.id) ORDER BY id DESC LIMIT 1"
        )
        return next((Topic(*row) for row in self.select(sql, judge, len(digests), *digests)), None)

    def judges(self) -> dict[str, str]:
        """See `Store.judges`."""
        return dict(self.select("SELECT judge, judge_name FROM topics WHERE paid ORDER BY id"))

    def _holds(self, where: str, *parameters: object) -> list[Held]:
        blocks = self._rows("blocks", where, *parameters)
        return [held for block in blocks for held in schema.holds_from(block)]

    def history(self, topic: Topic) -> History:
        """See `Store.history`."""
        with self.snapshot():
            if not (items := self.rows("items", topic)):
                return History()
            left = [] if self.running else self._holds(_OF_TOPIC, topic.digest)
            history = History(
                list(map(Listing._make, items)),
                list(map(schema.entry_from, self.rows("answers", topic))),
                [*map(schema.charge_from, self.rows("charges", topic)), *map(Held.abandoned, left)],
                list(map(schema.ticket_from, self.rows("tickets", topic))),
            )
            voidings = self.voidings() if topic.paid else ()
        return sift(history, in_force(voidings)) if voidings else history

    def voidings(self) -> list[Voiding]:
        """See `Store.voidings`."""
        sql = "SELECT labeller, since, at, judge FROM voidings ORDER BY rowid"
        return list(map(Voiding._make, self.select(sql))) if self.version > 2 else []

    def labellers(self, judges: Iterable[str] | None = None) -> dict[str, Labeller]:
        """By name, the work that these judges were paid for; by default, all that are paid."""
        given, counted = "coalesce(given, at)" if self.version > 2 else "at", "comparisons"
        sql = (
            f"SELECT labeller, cost, {given}, {counted if self.version > 1 else 1} FROM answers "
            f"WHERE labeller NOT NULL AND {_OF_JUDGE}"
        )
        found: defaultdict[str, Labeller] = defaultdict(Labeller)
        with self.snapshot():
            voids = in_force(self.voidings())
            for judge in self.judges() if judges is None else judges:
                for name, cost, at, count in self.select(sql, judge):
                    found[name].add(count, schema.amount(cost), at, at >= voids.get(name, inf))
        return dict(sorted(found.items()))

    def calls(self, topic: Topic) -> list[CallRecord]:
        """The topic's calls, the most recently written last."""
        return list(map(schema.call_from, self.rows("calls", topic)))

    def call(self, topic: Topic, call: int) -> CallRecord | None:
        """See `Store.call`."""
        rows = self._rows("calls", f"{_OF_TOPIC} AND id = ?", topic.digest, call)
        return next(map(schema.call_from, rows), None)

    def tickets(self, judge: str) -> list[tuple[Topic, Ticket]]:
        """See `Store.tickets`."""
        sql = (
            f"SELECT {_TOPIC}, {schema.COLUMNS['tickets']} "
            "FROM tickets JOIN topics ON topic = id WHERE judge = ?"
        )
        return [(Topic(*row[:5]), schema.ticket_from(row[5:])) for row in self.select(sql, judge)]

    def spending(self, judge: str) -> Spending:
        """See `Store.spending`."""

        def totals(table: str, money: str, counted: str = "1") -> list[tuple[Decimal, int, int]]:
            """Each amount, how many rows have it, and how many of those count."""
            sql = f"SELECT {money}, count(*), sum({counted}) FROM {table} WHERE {_OF_JUDGE}"
            rows = self.select(f"{sql} GROUP BY 1", judge)
            return [(schema.amount(row[0]), row[1], row[2]) for row in rows]

        with self.snapshot():
            new = self.version > 1
            answers = totals("answers", "cost", "comparisons" if new else "1")
            charges = totals("charges", "cost", "kind = 'unconfirmed'" if new else "0")
            carried = totals("charges", "cost", _CARRIED) if self.version > 2 else []
            tickets = totals("tickets", "held")
            sql = f"SELECT 1 FROM answers WHERE {_OF_JUDGE} AND p IS NOT NULL LIMIT 1"
            answered = bool(self.select(sql, judge))
            blocks = sum((held.amount for held in self._holds(_OF_JUDGE, judge)), ZERO)
        left = ZERO if self.running else blocks
        return Spending(
            answers=sum(counted for _, _, counted in answers + carried),
            cost=sum((price * rows for price, rows, _ in answers + charges), left),
            open=sum(rows for _, rows, _ in tickets),
            held=sum((price * rows for price, rows, _ in tickets), ZERO),
            highest=max((price for price, _, _ in answers), default=ZERO),
            unconfirmed=sum((price * counted for price, _, counted in charges), left),
            in_flight=blocks - left,
            answered=answered,
        )

    def mark(self) -> tuple[int, float]:
        """The last answer's row and time: they tell this ledger from others, and from its past."""
        found = self.select("SELECT rowid, at FROM answers ORDER BY rowid DESC LIMIT 1")
        return found[0] if found else (0, 0.0)

    def has_mark(self, answer: int, at: float) -> bool:
        """Whether this is the ledger that gave that `mark`, then or since."""
        sql = "SELECT 1 FROM answers WHERE rowid = ? AND at = ?"
        return not answer or bool(self.select(sql, answer, at))

    def follows(self, other: LedgerReader) -> bool:
        """Whether this ledger is a copy of that one, or its original, with all its answers."""
        mark, sql = other.mark(), "SELECT id FROM origin"
        if mark[0]:
            return self.has_mark(*mark)
        return min(self.version, other.version) > 1 and self.select(sql) == other.select(sql)

    def copy_to(self, other: sqlite3.Connection) -> None:
        """Copy the ledger, as it stands at one moment, over another database."""
        self._db.backup(other)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the file."""
        self._db.close()
