"""Reading a ledger file of any format."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any

from crowdsort.errors import LedgerError
from crowdsort.ledger.reader import OF_JUDGE, Reader
from crowdsort.ledger.records import Spending
from crowdsort.ledger.rows import COLUMNS, amount
from crowdsort.ledger.sqlite import files, schema, wal
from crowdsort.money import ZERO

_CARRIED = "(kind = 'carried in') - (kind = 'carried out')"


class LedgerReader(Reader):
    """An existing ledger file, opened without its lock."""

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
                raise files.foreign(self.path)
            if self.version > schema.VERSION:
                raise LedgerError(
                    f"{self.path} is from a newer crowdsort (ledger format {self.version}; this "
                    f"version reads up to {schema.VERSION}). It was left as it is: upgrade "
                    "crowdsort."
                )
        except BaseException:
            self._db.close()
            raise

    def explained(self, verb: str) -> AbstractContextManager[None]:
        """See `files.explained`."""
        return files.explained(self.path, verb)

    def select(self, sql: str, *parameters: object) -> list[Any]:
        with self.explained("read"):
            return self._db.execute(sql, parameters).fetchall()

    def stream(self, sql: str, *parameters: object) -> Generator[Any, None, None]:
        with self.explained("read"):
            yield from self._db.execute(sql, parameters)

    @property
    def format(self) -> int:
        return int(self.version)

    @property
    def abandoned(self) -> str:
        return "FALSE" if self.running else "TRUE"

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        self.select("SAVEPOINT reading")
        try:
            yield
        finally:
            self.select("RELEASE reading")

    def _rows(self, table: str, where: str, *parameters: object) -> list[tuple[Any, ...]]:
        if table == "blocks" and self.version == 1:
            return []
        lacking = schema.LACKING[self.version].get(table, ())
        columns = COLUMNS[table].split(", ")[: -len(lacking) or None] + ["?"] * len(lacking)
        sql = f"SELECT {', '.join(columns)} FROM {table} WHERE {where}"
        return self.select(sql, *lacking, *parameters)

    def _totals(self, judge: str) -> Spending:
        def totals(table: str, money: str, counted: str = "1") -> list[tuple[Decimal, int, int]]:
            """Each amount, how many rows have it, and how many of those count."""
            sql = f"SELECT {money}, count(*), sum({counted}) FROM {table} WHERE {OF_JUDGE}"
            rows = self.select(f"{sql} GROUP BY 1", judge)
            return [(amount(row[0]), row[1], row[2]) for row in rows]

        new = self.version > 1
        answers = totals("answers", "cost", "comparisons" if new else "1")
        charges = totals("charges", "cost", "kind = 'unconfirmed'" if new else "0")
        carried = totals("charges", "cost", _CARRIED) if self.version > 2 else []
        tickets = totals("tickets", "held")
        sql = f"SELECT 1 FROM answers WHERE {OF_JUDGE} AND p IS NOT NULL LIMIT 1"
        answered = bool(self.select(sql, judge))
        return Spending(
            answers=sum(counted for _, _, counted in answers + carried),
            cost=sum((price * rows for price, rows, _ in answers + charges), ZERO),
            open=sum(rows for _, rows, _ in tickets),
            held=sum((price * rows for price, rows, _ in tickets), ZERO),
            highest=max((price for price, _, _ in answers), default=ZERO),
            unconfirmed=sum((price * counted for price, _, counted in charges), ZERO),
            answered=answered,
        )

    def copy_to(self, other: sqlite3.Connection) -> None:
        """Copy the ledger, as it stands at one moment, over another database."""
        self._db.backup(other)

    def close(self) -> None:
        self._db.close()
